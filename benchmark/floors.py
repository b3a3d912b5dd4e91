"""Formations on floors. Usage: floors.py FOLDER [PART ...] [--maps MAP.yaml ...] [--first SEED] [--count N]

FOLDER holds scenarios, and `--maps` names ROS maps to draw tasks on. Neither is part of this project.
"""

import argparse
import tempfile
import time
from pathlib import Path

import joblib
import numpy as np
from floor_tasks import box_world, judged, maze, task_on
from limits import episodes_of

from formation_mabo import load
from formation_mabo.arrays import points_of
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.requests import RequestBuilder
from formation_mabo.planning.planner import plan
from formation_mabo.scenario.floor import free_space


def verdict(case):
    (episode,) = episodes_of(case)
    return judged(case, episode)


def verdicts(cases, options):
    found = []
    for case, result in zip(
        cases, joblib.Parallel(options.jobs, return_as="generator")(map(joblib.delayed(verdict), cases)), strict=True
    ):
        print(f"{case.name:24} {result}", flush=True)
        found.append(result)
    print(
        f"{sum(one.solved for one in found)} of {len(found)} solved; {sum(one.gap < 0 for one in found)} with a contact"
    )
    return found


def given(options):
    verdicts([load(file) for file in sorted(options.folder.glob(options.only + "*.yaml"))], options)


def drawn(options):
    """Half on the maps, half in box worlds."""
    seeds = range(options.first, options.first + options.count)
    maps = options.maps
    verdicts(
        [task_on(maps[seed // 2 % len(maps)], seed) if maps and seed % 2 else box_world(seed) for seed in seeds],
        options,
    )


def planning_time(case):
    mission = case.mission
    formation, starts = FormationReference(mission), np.array([agent.start for agent in mission.agents.values()])
    everyone = np.ones(len(starts), dtype=bool)
    task = RequestBuilder(mission).build(
        free_space(mission), starts, points_of(formation.slots), formation.waypoints[0].goal, 0.15, everyone
    )
    began = time.perf_counter()
    trajectory = plan(task)
    assert not trajectory.shortfall
    return time.perf_counter() - began, np.abs(np.diff(trajectory.positions.mean(axis=1))).sum()


def timing(options):
    times = [planning_time(load(file))[0] for file in sorted(options.folder.glob("depot_*.yaml"))]
    print(f"depot: {max(times):.2f} s at most")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(3):
            print("2,000 by 2,000 cells: {:.1f} s for {:.0f} m".format(*planning_time(maze(Path(folder), seed))))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (given, drawn, timing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--only", default="", help="the start of the scenarios' names")
    parser.add_argument("--maps", nargs="*", type=Path, default=[])
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)
