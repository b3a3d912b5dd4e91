"""The scenario contract and the centralised problem, written from their equations in NumPy and SciPy alone."""

from itertools import combinations

import numpy as np
from scipy.optimize import least_squares, minimize


def edges(data):
    names = list(data["agents"])
    if data["graph"] == "complete":
        return list(combinations(range(len(names)), 2))
    if data["graph"] == "ring":
        return [(i, (i + 1) % len(names)) for i in range(len(names))]
    return [(names.index(a), names.index(b)) for a, b in data["graph"]]


def arc(pose, speed, turn_rate, time):
    """The exact motion of a unicycle. Arguments may be arrays."""
    x, y, yaw = pose
    chord, course = speed * time * np.sinc(turn_rate * time / (2 * np.pi)), yaw + turn_rate * time / 2
    return np.array([x + chord * np.cos(course), y + chord * np.sin(course), yaw + turn_rate * time])


def errors_of(data, states):
    """(step, agent, coupling) from (step, agent, state), and the heading errors of a unicycle."""
    slots = np.array([agent["slot"] for agent in data["agents"].values()])
    if data["plant"] == "lti":
        return states[:, :, :1] - slots, None
    reference = data["reference"]
    x, y, yaw = arc(reference["pose"], *reference.get("velocity", (0, 0)), np.arange(len(states)) * data["dt"])
    targets = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * (slots[:, 0] + 1j * slots[:, 1])
    return states[:, :, :2] - np.stack([targets.real, targets.imag], axis=2), states[:, :, 2] - yaw[:, None]


def agent_costs(data, states, commands):
    states, weights = states[: len(commands)], data["cost"]
    errors, headings = errors_of(data, states)
    cost = (np.array(weights["input"]) * commands**2).sum(axis=2)
    for i, j in edges(data):
        cost[:, [i, j]] += weights["formation"] * ((errors[:, i] - errors[:, j]) ** 2).sum(axis=1)[:, None]
    if data["plant"] == "lti":
        low, high = np.array([agent["bounds"] for agent in data["agents"].values()]).T
        outside = np.maximum(low - states[:, :, 0], 0) + np.maximum(states[:, :, 0] - high, 0)
        cost += weights["state"][0] * errors[:, :, 0] ** 2 + weights["state"][1] * states[:, :, 1] ** 2
        return (cost + weights["violation"] * outside).mean(axis=0)
    cost += weights["position"] * (errors**2).sum(axis=2) + weights["heading"] * (2 - 2 * np.cos(headings))
    return cost.mean(axis=0)


def predict(data, commands):
    agents = list(data["agents"].values())
    states = [np.array([agent["start"] for agent in agents], dtype=float)]
    if data["plant"] == "lti":
        a, b = (np.array([agent["model"][key] for agent in agents]) for key in "AB")
        for command in commands:
            states.append(np.einsum("aij,aj->ai", a, states[-1]) + b[:, :, 0] * command)
    else:
        gains = np.array([agent.get("model", {}).get("input_gain", (1, 1)) for agent in agents])
        for command in commands:
            states.append(arc(states[-1].T, *(gains * command).T, data["dt"]).T)
    return np.array(states)


def centralised_plan(data, discount, smoothing):
    """The first step's optimal commands, (stage, agent, input), with the smoothing term on every copy."""
    settings, weights, count = data["controller"], data["cost"], len(data["agents"])
    shape = (settings["horizon"], count, len(data["input_limits"]))
    running = np.sqrt(discount ** np.arange(shape[0]))[:, None, None]
    stages = np.vstack([running, [[[np.sqrt(settings["terminal"] * discount ** shape[0])]]]])
    first, second = np.array(edges(data)).T
    copies = np.bincount([*first, *second])[:, None]

    def residuals(flat):
        commands = flat.reshape(shape)
        states = predict(data, commands)
        errors, headings = errors_of(data, states)
        parts = [
            stages * np.sqrt(2 * weights["formation"]) * (errors[:, first] - errors[:, second]),
            running * np.sqrt(weights["input"]) * commands,
            running * np.sqrt(smoothing * copies) * np.diff(errors, axis=0),
        ]
        if headings is None:
            parts += [stages * np.sqrt(weights["state"]) * np.concatenate([errors, states[:, :, 1:]], axis=2)]
        else:
            parts += [stages * np.sqrt(weights["position"]) * errors]
            parts += [stages * np.sqrt(weights["heading"]) * 2 * np.sin(headings[:, :, None] / 2)]
        return np.concatenate([part.ravel() for part in parts])

    limits = np.broadcast_to(data["input_limits"], shape).ravel()
    if data["plant"] != "lti":
        tight = {"ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-10}
        return least_squares(residuals, 0.1 * limits, bounds=(-limits, limits), **tight).x.reshape(shape)

    # A quadratic programme in the commands and one slack for each stage and agent.
    def affine(function):
        offset = function(np.zeros(limits.size))
        return np.array([function(unit) - offset for unit in np.eye(limits.size)]).T, offset

    a, b = affine(residuals)
    c, d = affine(lambda flat: predict(data, flat.reshape(shape))[1:, :, 0].ravel())
    low, high = np.tile(np.array([agent["bounds"] for agent in data["agents"].values()]).T, shape[0])
    multipliers = weights["violation"] * np.repeat(discount ** np.arange(1, shape[0] + 1), count)
    rows = np.block([[c, np.eye(len(d))], [-c, np.eye(len(d))]])
    size = limits.size

    def cost(z):
        residual = a @ z[:size] + b
        return 1e-2 * (residual @ residual + multipliers @ z[size:]), 1e-2 * np.r_[2 * a.T @ residual, multipliers]

    best = minimize(
        cost,
        np.zeros(size + len(d)),
        jac=True,
        method="SLSQP",
        bounds=[*zip(-limits, limits, strict=True), *[(0, None)] * len(d)],
        constraints={
            "type": "ineq",
            "fun": lambda z: rows @ z + np.r_[d - low, high - d],
            "jac": lambda z: rows,
        },
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return best.x[:size].reshape(shape)
