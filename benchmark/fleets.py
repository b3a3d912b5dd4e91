"""Seeded scenarios beyond the shipped ones, so that no result rests on three files; and measures of a track."""

import copy
import math
from itertools import pairwise

import numpy as np
import yaml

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


def shipped(name, **changes):
    """A shipped scenario as plain data, with some top-level keys replaced."""
    return copy.deepcopy(read_scenario(name).document.data) | changes


def scenario(data):
    return scenario_from(Document("test.yaml", data), "test")


def saved(data, folder, name="scenario.yaml"):
    path = folder / name
    path.write_text(yaml.safe_dump(data, sort_keys=False, default_flow_style=None))
    return path


def robots_at(starts, slots, base="turtlebot3_burger", **changes):
    """A scenario whose frame stands at the origin, so that slots are places on the floor."""
    agents = {
        f"robot{i + 1}": {"start": list(a), "slot": list(b)} for i, (a, b) in enumerate(zip(starts, slots, strict=True))
    }
    return shipped("convoy", base=base, agents=agents, graph="ring", reference={"pose": [0, 0, 0]}) | changes


def crossing(count, radius=1.0, **changes):
    """Robots on a circle, each facing its slot on the far side."""
    angles = [2 * math.pi * i / count for i in range(count)]
    starts = [(radius * math.cos(a), radius * math.sin(a), a + math.pi) for a in angles]
    return robots_at(starts, [(-x, -y) for x, y, _ in starts], **changes)


def burgers_in_line(speed=0.1, **changes):
    slots = [(0.46, 0.0), (-0.23, 0.4), (-0.23, -0.4)]
    return robots_at([(*slot, 0.0) for slot in slots], slots, reference={"velocity": [speed, 0]}) | changes


def distances(places):
    """(time, pair), from (time, robot, xy)."""
    first, second = np.triu_indices(places.shape[1], 1)
    return np.linalg.norm(places[:, first] - places[:, second], axis=2)


def shape_error(data, places):
    """At each time, the largest error of a distance between two robots."""
    slots = np.array([[agent["slot"] for agent in data["agents"].values()]])
    return np.abs(distances(places) - distances(slots)).max(axis=1)
