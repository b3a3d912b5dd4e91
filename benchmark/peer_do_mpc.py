"""do-mpc (centralised, IPOPT) on a ring with the true model. It runs in an environment with the full CasADi.

Reads a scenario as JSON, and prints its figures as JSON.
"""

import json
import resource
import sys
import time
import warnings

import casadi as ca
import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import do_mpc


def main(data):
    agents, weights, settings, dt = list(data["agents"].values()), data["cost"], data["controller"], data["dt"]
    count, (x0, y0, yaw0) = len(agents), data["reference"]["pose"]
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (3 * count, 1)), model.set_variable("_u", "u", (2 * count, 1))
    following, errors, of_state, of_input = [], [], 0, 0
    for i, agent in enumerate(agents):
        yaw, command = x[3 * i + 2], u[2 * i : 2 * i + 2]
        length, turn = command[0] * dt, command[1] * dt
        moved = [length * (f(yaw) + 4 * f(yaw + turn / 2) + f(yaw + turn)) / 6 for f in (ca.cos, ca.sin)]
        following.append(x[3 * i : 3 * i + 3] + ca.vertcat(*moved, turn))
        target = complex(x0, y0) + np.exp(1j * yaw0) * complex(*agent["slot"])
        errors.append(x[3 * i : 3 * i + 2] - ca.DM([target.real, target.imag]))
        of_state += weights["position"] * ca.sumsqr(errors[i]) + weights["heading"] * (2 - 2 * ca.cos(yaw - yaw0))
        of_input += ca.dot(ca.DM(weights["input"]), command**2)
    of_state += sum(2 * weights["formation"] * ca.sumsqr(errors[i] - errors[i - 1]) for i in range(count))
    plant = ca.Function("plant", [x, u], [ca.vertcat(*following), of_state + of_input])
    model.set_rhs("x", ca.vertcat(*following))
    model.set_expression("of_state", of_state)
    model.set_expression("of_input", of_input)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = settings["horizon"], dt
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(
        lterm=model.aux["of_state"] + model.aux["of_input"], mterm=settings["terminal"] * model.aux["of_state"]
    )
    mpc.set_rterm(u=0)
    limits = np.tile(data["input_limits"], count)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -limits, limits
    mpc.setup()
    mpc.x0 = state = np.concatenate([agent["start"] for agent in agents])
    mpc.set_initial_guess()

    seconds, cost = [], 0.0
    for _ in range(data["steps"]):
        start = time.perf_counter()
        command = mpc.make_step(state)
        seconds.append(time.perf_counter() - start)
        state, stage = (value.full() for value in plant(state, command))
        cost += stage.item() / data["steps"]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"cost": cost, "mean": np.mean(seconds), "p99": np.percentile(seconds, 99), "memory": memory}))


if __name__ == "__main__":
    main(json.load(sys.stdin))
