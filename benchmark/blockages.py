"""Blocked doors and uncertain poses. Usage: blockages.py [door] [detour] [amcl] [--seeds N ...] [--dds]"""

import argparse

import numpy as np
from fleets import crossing, distances, robots_at, scenario
from memory_fleet import MemoryFleet
from rehearsal import rehearse

SLOTS = [(0.3, 0.0), (-0.15, 0.3), (-0.15, -0.3)]
WALL, THICKNESS, DOOR_WIDTH, GOAL = 2.5, 0.1, 0.8, 4.5
BLOCKED_FOR = 25.0
ON_ITS_WAY = 0.05
"""Metres that the formation's centre must have come nearer to the door."""
POSE_ERROR = 0.08


def rooms(seed, doors=(0.0,), blocked_for=BLOCKED_FOR):
    """Somebody stands in the first door from the start, and then walks off into the far room."""
    random = np.random.default_rng(seed)
    edges = np.reshape(
        [-3.0, *(door + side * DOOR_WIDTH / 2 for door in sorted(doors) for side in (-1, 1)), 3.0], (-1, 2)
    )
    walls = [[(WALL, a), (WALL + THICKNESS, a), (WALL + THICKNESS, b), (WALL, b)] for a, b in edges.tolist()]
    aside, x, y = random.uniform(-1, 1, 3) * (0.6, 0.03, 0.03)
    data = robots_at(
        [(ahead, float(left + aside), 0.0) for ahead, left in SLOTS],
        SLOTS,
        reference={"pose": [0.0, float(aside), 0.0], "waypoints": [[GOAL, 0.0, 0.0]], "speed": 0.15},
        safety={"polygons": np.array(walls).tolist(), "arena": [[-1.0, 6.0], [-3.0, 3.0]]},
        robots={"localisation": "mocap"},
        steps=450,
    )
    for agent in data["agents"].values():
        agent["truth"] = {"delay": 0.1, "lag": 0.1, "noise": [0.002, 0.002, 0.01]}
    path = [[float(WALL + x), float(doors[0] + y), blocked_for], [WALL + 0.8, doors[0]], [WALL + 1.0, 2.7]]
    return data | {"truth": {"people": [{"path": path}]}}


def centre(lab):
    return complex(*lab.poses[:, :2].mean(axis=0))


def arrives(lab):
    return lab.run(90, lambda: abs(centre(lab) - GOAL) < 0.05) and not lab.bases.contacts.any()


def door(seed):
    """The clock starts as the person begins to walk."""
    lab = MemoryFleet(scenario(rooms(seed)), seed, physics=True, planning_time=0.3)
    lab.run(BLOCKED_FOR)
    waited_at, before = centre(lab), lab.places()[-10].mean(axis=0) @ [1, 1j]
    lab.run(30, lambda: abs(centre(lab) - WALL) < abs(waited_at - WALL) - ON_ITS_WAY)
    delay = lab.now - BLOCKED_FOR
    print(
        f"door {seed}: waits {abs(waited_at - WALL):.2f} m from it, at {abs(waited_at - before):.3f} m/s;",
        f"on its way after {delay:.1f} s; arrives: {arrives(lab)}, at {lab.now:.1f} s",
    )


def detour(seed):
    """There is a second door 2.4 m aside, and the first one is free again after 6 s."""
    lab = MemoryFleet(scenario(rooms(seed, (0.0, 2.4), blocked_for=6.0)), seed, physics=True, planning_time=0.3)
    arrived, centres = arrives(lab), lab.places().mean(axis=1)
    through = centres[np.abs(centres[:, 0] - WALL).argmin(), 1]
    print(f"detour {seed}: passes the wall at y = {through:.2f} m; arrives: {arrived}, at {lab.now:.1f} s")


def amcl(seed):
    """Four robots swap places across a circle. Each believes itself 8 cm off, in a direction of its own."""
    data = crossing(4, steps=200, robots={"localisation": "amcl"})
    lab = MemoryFleet(scenario(data), seed)
    for base, angle in zip(lab.bases.bases.values(), np.random.default_rng(seed).uniform(0, 2 * np.pi, 4), strict=True):
        base.quirks.offset = POSE_ERROR * np.exp(1j * angle)
    lab.run(45, lambda: lab.finished)
    gap = distances(lab.places()).min() - 2 * lab.fleet.members["robot1"].base.radius
    off = np.linalg.norm(lab.poses[:, :2] - [agent["slot"] for agent in data["agents"].values()], axis=1).max()
    print(f"amcl {seed}: least true gap {gap:.3f} m; ends {off:.2f} m from its slots")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (door, detour, amcl)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", nargs="*", type=int, default=list(range(10, 15)))
    parser.add_argument("--dds", action="store_true", help="rehearse the door's first seed, with processes and DDS")
    arguments = parser.parse_args()
    if arguments.dds:
        rehearse(rooms(arguments.seeds[0]))
    else:
        for name in arguments.parts:
            for each in arguments.seeds:
                parts[name](each)
