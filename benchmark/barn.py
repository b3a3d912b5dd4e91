"""The BARN challenge's worlds, by lidar alone. Usage: barn.py FOLDER [disc] [wedge] [--worlds N ...] [--dds]

FOLDER is a checkout of github.com/Daffan/the-barn-challenge, which is not part of this project. The start, the goal,
the time limit and the score are those of its run.py, and the fifty test worlds those of its test.sh.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import joblib
import numpy as np
from fleets import distances, scenario
from memory_fleet import MemoryFleet
from rehearsal import rehearse

WORLDS = Path("jackal_helper/worlds/BARN")
TEST_WORLDS = range(0, 300, 6)
START, GOAL, YAW = -2.25 + 3j, -2.25 + 13j, 1.57
GOAL_RADIUS, SET_OFF = 1.0, 0.1
"""Metres. The clock runs from `SET_OFF` beyond the start until `GOAL_RADIUS` from the goal."""
TIME_LIMIT, OPTIMAL_SPEED = 100.0, 2.0
PATH_CELL, PATH_ORIGIN = 0.15, -4.575 + 5.075j
LONGEST_START = 20.0
PLANNING_TIME = 0.3
"""Seconds of the virtual clock that each plan takes."""

DISC = {
    "base": {"speed": 2.0, "turn_rate": 2.0, "radius": 0.267, "wheel_separation": 0.37, "acceleration": 3.0},
    "input_limits": [1.25, 1.57],
    "safety": {"reaction_time": 0.05},
}
WEDGE = {"base": "turtlebot3_burger", "input_limits": [0.21, 1.5], "graph": "complete"}
FLEETS = {"disc": (DISC, 1.0, [0j]), "wedge": (WEDGE, 0.16, [0.3 + 0j, -0.15 + 0.3j, -0.15 - 0.3j])}
"""The keys that differ, the reference's speed, and the slots."""


class Result(NamedTuple):
    fleet: str
    world: int
    solved: bool
    contact: bool
    seconds: float
    score: float
    gap: float
    """The least between a footprint and a cylinder or another footprint, m."""
    processor_seconds: float


def cylinders(folder, world):
    """Rows of x, y and radius."""
    models = ElementTree.parse(folder / WORLDS / f"world_{world}.world").getroot().findall("world/model")
    return [
        [*map(float, model.findtext("pose").split()[:2]), float(radius)]
        for model in models
        if (radius := model.findtext("link/collision/geometry/cylinder/radius"))
    ]


def optimal_time(folder, world):
    cells = np.load(folder / WORLDS / "path_files" / f"path_{world}.npy")
    path = np.r_[START, PATH_ORIGIN + PATH_CELL * (cells @ [1, 1j]), GOAL]
    return float(np.abs(np.diff(path)).sum() / OPTIMAL_SPEED)


def task(fleet, obstacles):
    """The same for every world, but for `truth.obstacles`, which only the physics reads."""
    keys, speed, slots = FLEETS[fleet]
    starts = (START + np.exp(1j * YAW) * np.array(slots)).tolist()
    agents = {
        f"robot{index + 1}": {
            "start": [start.real, start.imag, YAW],
            "slot": [slot.real, slot.imag],
            "truth": {"delay": 0.05, "lag": 0.05},
        }
        for index, (start, slot) in enumerate(zip(starts, slots, strict=True))
    }
    return keys | {
        "version": 1,
        "plant": "unicycle",
        "dt": 0.2,
        "steps": 600,
        "reference": {"pose": [START.real, START.imag, YAW], "waypoints": [[GOAL.real, GOAL.imag]], "speed": speed},
        "cost": {"formation": 10.0, "position": 1.0, "heading": 0.1, "input": [0.05, 0.01]},
        "robots": {"localisation": "mocap"},
        "agents": agents,
        "truth": {"obstacles": obstacles},
    }


def drive(folder, fleet, world, watch=lambda lab: None):
    """A formation has arrived when every robot is within the goal's radius."""
    began, obstacles = time.process_time(), np.array(cylinders(folder, world))
    lab = MemoryFleet(scenario(task(fleet, obstacles.tolist())), seed=world, physics=True, planning_time=PLANNING_TIME)

    def ended():
        watch(lab)
        return lab.bases.contacts.any() or np.abs(lab.poses[:, :2] @ [1, 1j] - GOAL).max() <= GOAL_RADIUS

    lab.run(LONGEST_START, lambda: ended() or abs(lab.poses[:, :2].mean(axis=0) @ [1, 1j] - START) >= SET_OFF)
    set_off = lab.now
    in_time = lab.run(TIME_LIMIT, ended)
    places, radius = lab.places(), lab.fleet.members["robot1"].base.radius
    to_cylinders = np.linalg.norm(places[:, :, None] - obstacles[:, :2], axis=3) - obstacles[:, 2]
    gap = float(min(to_cylinders.min() - radius, distances(places).min(initial=np.inf) - 2 * radius))
    contact = bool(lab.bases.contacts.any() or gap <= 0)
    solved, seconds, optimal = in_time and not contact, lab.now - set_off, optimal_time(folder, world)
    score = solved * optimal / float(np.clip(seconds, 2 * optimal, 8 * optimal))
    return Result(fleet, world, solved, contact, seconds, score, gap, time.process_time() - began)


def measure(fleet, options):
    """Worlds that the results' file holds already are not driven again."""
    lines = options.results.read_text().splitlines() if options.results.exists() else []
    results = [one for line in lines if (one := Result(*json.loads(line))).fleet == fleet]
    results = [one for one in results if one.world in options.worlds]
    left = [world for world in options.worlds if world not in {one.world for one in results}]
    jobs = (joblib.delayed(drive)(options.folder, fleet, world) for world in left)
    for one in joblib.Parallel(options.jobs, return_as="generator")(jobs):
        results.append(one)
        with options.results.open("a") as file:
            print(json.dumps(one), file=file)
        ending = "solved" if one.solved else "contact" if one.contact else "timeout"
        print(
            f"{fleet} {one.world:3} {ending} {one.seconds:5.1f} s, score {one.score:.3f}, gap {one.gap:.3f} m",
            flush=True,
        )
    solved = [one.seconds for one in results if one.solved]
    print(
        f"{fleet}: {len(solved)} of {len(results)} solved, in {np.mean(solved or np.nan):.1f} s on average;",
        f"{sum(one.contact for one in results)} with a contact; score {np.mean([one.score for one in results]):.3f};",
        f"least gap {min(one.gap for one in results):.3f} m;",
        f"{sum(one.processor_seconds for one in results):.0f} s of processor time",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("fleets", nargs="*", default=list(FLEETS))
    parser.add_argument("--worlds", nargs="*", type=int, default=list(TEST_WORLDS))
    parser.add_argument("--results", type=Path, help="a file to add the results to, so that a run can be continued")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--dds", action="store_true", help="rehearse the first of the worlds, with processes and DDS")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        arguments.results = arguments.results or Path(scratch, "results.jsonl")
        for name in arguments.fleets:
            if arguments.dds:
                rehearse(task(name, cylinders(arguments.folder, arguments.worlds[0])))
            else:
                measure(name, arguments)
