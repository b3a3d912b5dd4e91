"""Seeded scenarios beyond the shipped ones, so that no result rests on three files."""

from itertools import pairwise

import numpy as np

from formation_mabo.scenario.document import Document
from formation_mabo.scenario.loading import read_scenario, scenario_from


def random_fleet(like, count, graph, seed, wrong=None, origin=(0.0, 0.0), dt=None, steps=None):
    """`count` robots on a circle, with the task and weights of the shipped scenario `like`.

    `wrong` is `model` or `truth`: where gains of 0.3 to 2.5 go.
    """
    random, data = np.random.default_rng(seed), dict(read_scenario(like).document.data)
    names, radius = [f"robot{i + 1}" for i in range(count)], 0.5 / np.sin(np.pi / count)
    data["agents"] = {}
    for name, angle in zip(names, np.arange(count) * 2 * np.pi / count, strict=True):
        slot = radius * np.array([np.cos(angle), np.sin(angle)])
        start = [*(slot + origin + random.uniform(-0.15, 0.15, 2)).tolist(), random.uniform(-0.5, 0.5)]
        gains = np.exp(random.uniform(np.log(0.3), np.log(2.5), 2)).tolist()
        data["agents"][name] = {"start": start, "slot": slot.tolist()} | (
            {wrong: {"input_gain": gains}} if wrong else {}
        )
    x, y, yaw = data["reference"]["pose"]
    data["reference"] = data["reference"] | {"pose": [x + origin[0], y + origin[1], yaw]}
    if count > 6 and "velocity" in data["reference"]:
        # A large ring turns more slowly, or its outer slots would outrun the robots.
        speed, turn_rate = data["reference"]["velocity"]
        data["reference"]["velocity"] = [speed, float(turn_rate / radius)]
    data["graph"] = [list(pair) for pair in pairwise(names)] if graph == "chain" else graph
    if dt:
        data["steps"], data["dt"] = round(data["steps"] * data["dt"] / dt), dt
    data["steps"] = steps or data["steps"]
    name = f"{like}_{graph}{count}" + (f"_{wrong}" if wrong else "") + (f"_dt{dt}" if dt else "")
    name += "_far" if any(origin) else ""
    return scenario_from(Document(name, data), name)
