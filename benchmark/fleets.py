"""Seeded scenarios beyond the shipped ones, so that no result rests on three files; and measures of a track."""

import copy
import json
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


def worn_fleet(seed, task, count=None):
    """Three to five worn Burgers on a ring, which drive a metre and park, or follow an arc."""
    random = np.random.default_rng([seed, 7])
    count = count or int(random.integers(3, 6))
    radius, agents = 0.4 / math.sin(math.pi / count), {}
    for index in range(count):
        slot = [radius * f(2 * math.pi * index / count) for f in (math.cos, math.sin)]
        off = random.uniform(-1, 1, 3) * (0.021, 0.021, 0.15)
        truth = {
            "input_gain": random.uniform(0.7, 1.25, 2).tolist(),
            "delay": random.uniform(0.05, 0.3),
            "lag": random.uniform(0.1, 0.4),
            "dead_band": (random.uniform(0, 1, 2) * (0.02, 0.12)).tolist(),
            "turn_bias": random.uniform(-0.4, 0.4),
            "noise": [0.002, 0.002, 0.01],
        }
        agents[f"robot{index + 1}"] = {"start": (off + np.array([*slot, 0])).tolist(), "slot": slot, "truth": truth}
    data = shipped("turtlebots", agents=agents, graph="ring")
    speed, side = random.uniform(0.06, 0.09), random.choice([-1, 1])
    if task == "arc":
        data["reference"] = {"velocity": [speed, side * speed * random.uniform(0.15, 0.4)]}
    elif task == "tight arc":
        data["reference"] = {"velocity": [speed, side * random.uniform(0.03, 0.06)]}
    return json.loads(json.dumps(data))


def burger_grid(count, spacing=0.8, **changes):
    """Burgers in rows, with neighbours on a ring, which follow a wide arc."""
    columns = math.ceil(math.sqrt(count))
    slots = [(spacing * (index // columns), spacing * (index % columns - (columns - 1) / 2)) for index in range(count)]
    data = robots_at([(*slot, 0) for slot in slots], slots, reference={"velocity": [0.1, 0.005]}, **changes)
    for agent in data["agents"].values():
        agent["truth"] = {"delay": 0.1, "lag": 0.1, "noise": [0.002, 0.002, 0.01]}
    return data
