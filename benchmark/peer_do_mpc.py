"""do-mpc (centralised, IPOPT) for a fleet of wheeled bases. It runs in an environment with the full CasADi.

Reads lines of JSON: first the problem, then each step's data. Answers each step with a plan and its processor time.
"""

import json
import sys
import time
import warnings

import casadi as ca
import numpy as np

warnings.simplefilter("ignore", FutureWarning)
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import do_mpc

STATES, INPUTS = 5, 2
"""x, y, yaw and the motors' two speeds; speed and turn rate."""
ROUNDED_CORNER = 0.03
WARM_START = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-6,
    "ipopt.warm_start_slack_bound_push": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-6,
    "ipopt.mu_init": 1e-4,
    "ipopt.tol": 1e-4,
}


def following(state, command, believed, dt):
    gain_v, gain_omega, lag, turn_bias, turn_slowing = ca.vertsplit(believed)
    left, gap = ca.exp(-dt / lag), state[3:] - command
    mean = command + gap * lag / dt * (1 - left)
    speed = gain_v * mean[0]
    turn_rate = gain_omega * mean[1] + turn_bias * speed
    speed *= ca.exp(-turn_slowing * (ca.sqrt(turn_rate**2 + ROUNDED_CORNER**2) - ROUNDED_CORNER))
    yaw, turn = state[2], turn_rate * dt
    moved = [speed * dt * (f(yaw) + 4 * f(yaw + turn / 2) + f(yaw + turn)) / 6 for f in (ca.cos, ca.sin)]
    return ca.vertcat(state[:3] + ca.vertcat(*moved, turn), command + gap * left)


def controller(problem):
    """With the template of its time-varying parameters: the discount, then each robot's target, model and walls."""
    count, weights = problem["count"], problem["cost"]
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (STATES * count, 1)), model.set_variable("_u", "u", (INPUTS * count, 1))
    discount = model.set_variable("_tvp", "discount")
    given = model.set_variable("_tvp", "given", (8 + 3 * problem["walls"], count))
    states, commands = ca.vertsplit(x, STATES), ca.vertsplit(u, INPUTS)
    errors, rhs, wheels, intrusions, of_state, of_input = [], [], [], [], 0, 0
    for state, command, own in zip(states, commands, ca.horzsplit(given), strict=True):
        target, believed, walls = own[:3], own[3:8], own[8:]
        rhs.append(following(state, command, believed, problem["dt"]))
        errors.append(state[:2] - target[:2])
        of_state += weights["position"] * ca.sumsqr(errors[-1])
        of_state += weights["heading"] * (2 - 2 * ca.cos(state[2] - target[2]))
        of_input += ca.dot(ca.DM(weights["input"]), command**2)
        of_input += ca.dot(ca.DM(problem["caution"]), (command - state[3:]) ** 2)
        wheels += [command[0] + side * problem["wheel_separation"] * command[1] for side in (-0.5, 0.5)]
        intrusions += [wall[2] - ca.dot(wall[:2], state[:2]) for wall in ca.vertsplit(walls, 3)]
    of_state += sum(weights["formation"] * ca.sumsqr(errors[i] - errors[j]) for i, j in problem["neighbours"])
    apart = problem["apart"]
    intrusions += [(apart**2 - ca.sumsqr(states[i][:2] - states[j][:2])) / (2 * apart) for i, j in problem["pairs"]]
    model.set_rhs("x", ca.vertcat(*rhs))
    model.set_expression("running", discount * (of_state + of_input))
    model.set_expression("terminal", discount * problem["terminal"] * of_state)
    model.set_expression("wheels", ca.vertcat(*wheels, *(-speed for speed in wheels)))
    model.set_expression("intrusions", ca.vertcat(*intrusions))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = problem["horizon"], problem["dt"]
    mpc.settings.store_lagr_multiplier = False
    mpc.settings.nlpsol_opts = dict(WARM_START)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=model.aux["running"], mterm=model.aux["terminal"])
    mpc.set_rterm(u=0)
    limits = np.tile(problem["input_limits"], count)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -limits, limits
    mpc.set_nl_cons("wheels", model.aux["wheels"], ub=problem["wheel_speed"])
    # Soft, like ours: noise can put a robot inside its clearance.
    mpc.set_nl_cons("clear", model.aux["intrusions"], ub=0, soft_constraint=True, penalty_term_cons=problem["penalty"])
    template = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda now: template)
    mpc.setup()
    return mpc, template


def serve(problem, steps):
    mpc, template = controller(problem)
    horizon = problem["horizon"]
    states = np.array([mpc.opt_x.f["_x", stage, 0, -1] for stage in range(horizon + 1)])
    inputs = np.array([mpc.opt_x.f["_u", stage, 0] for stage in range(horizon)])
    for number, step in enumerate(steps):
        template.master = ca.DM(np.ravel(step["parameters"]))
        start = np.ravel(step["start"])
        if number == 0:
            mpc.x0 = start
            mpc.set_initial_guess()
        began = time.process_time()
        mpc.make_step(start)
        seconds = time.process_time() - began
        solution = mpc.opt_x_num.master.full().ravel()
        plan = {"states": solution[states].tolist(), "inputs": solution[inputs].tolist()}
        effort = {"seconds": seconds, "iterations": mpc.solver_stats["iter_count"]}
        print(json.dumps(plan | effort | {"solved": mpc.solver_stats["success"]}), flush=True)
        # do-mpc would start from the last plan as it is. One stage on is the better guess.
        for indices in (states, inputs):
            solution[indices[:-1]] = solution[indices[1:]]
        mpc.opt_x_num.master = ca.DM(solution)


if __name__ == "__main__":
    lines = map(json.loads, sys.stdin)
    serve(next(lines), lines)
