"""Goals on the in-memory bus: the time through a door while news keeps coming, and the memory over many goals."""

import gc
import mmap
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fleets import robots_at, scenario
from memory_fleet import TRACK_PERIOD, MemoryFleet

from formation_mabo.navigation.goals import GoalRequest
from formation_mabo.runtime import messages, topics
from formation_mabo.runtime.bus import Topic, latched
from formation_mabo.supervision.operator import State

PAIR = [(0.0, -0.3), (0.0, 0.3)]
BEYOND_THE_DOOR = (3.0, 0.8, 0.0)
MAP = Topic("/map", messages.OCCUPANCY_GRID, latched())
CELL = 0.05
STANDING = 0.02
"""m/s, of the fastest robot."""


class Drive(NamedTuple):
    status: str
    seconds: float
    stops: int
    goals: int


def waiting_fleet(slots=PAIR, changes=None, **options):
    """It stands on its slots, in a run without an end."""
    data = robots_at([(*slot, 0) for slot in slots], slots, reference={"speed": 0.14}, steps=50) | (changes or {})
    lab = MemoryFleet(scenario(data), **options)
    lab.begin(0, endless=True)
    lab.run(3, lambda: lab.operator.state is State.RUNNING)
    return lab


def two_rooms(serial=0, door=(-0.3, 0.3)):
    """x from -1 to 5 and y from -2 to 2, with a wall at x = 1.5. Each `serial` has another cell in a far corner."""
    cells = np.zeros((80, 120), dtype=np.int8)
    cells[:, 50:52] = 100
    cells[round((door[0] + 2) / CELL) : round((door[1] + 2) / CELL), 50:52] = 0
    cells[0, 100 + serial % 20] = 100
    return grid_of(cells)


def grid_of(cells):
    return messages.OccupancyGrid("map", (-1.0, -2.0, 0.0), CELL, cells.shape[1], cells.shape[0], cells.ravel())


def stops_in(places):
    """How often the whole fleet stood, between its first and its last motion."""
    moves = np.linalg.norm(np.diff(places, axis=0), axis=2).max(axis=1) > STANDING * TRACK_PERIOD
    return max(int(np.count_nonzero(np.diff(moves.astype(int), prepend=0) == 1)) - 1, 0)


def through_the_door(map_period=None, goal_period=None, planning_time=0.0):
    lab = waiting_fleet(planning_time=planning_time)
    maps, poses = lab.user.advertise(MAP), lab.user.advertise(topics.GOAL_POSE)
    goal, serials, goals = messages.StampedPose(0.0, "map", BEYOND_THE_DOOR), iter(range(10**6)), lab.operator.goals
    maps.publish(two_rooms(next(serials)))
    lab.run(1)
    if map_period:
        lab.user.every(map_period, lambda: maps.publish(two_rooms(next(serials))))
    if goal_period:
        lab.user.every(goal_period, lambda: poses.publish(goal))
    began = lab.now
    poses.publish(goal)
    lab.run(120, lambda: goals.latest and goals.latest.status.ended)
    seconds, places = lab.now - began, lab.places()
    lab.run(3)
    on_the_way = np.abs(places[:, :, 0].mean(axis=1) - BEYOND_THE_DOOR[0] / 2) < BEYOND_THE_DOOR[0] / 2 - 0.1
    return Drive(goals.latest.status.value, seconds, stops_in(places[on_the_way]), goals.accepted)


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def memory_over(count, every):
    """Rows of goals sent, goals arrived, resident MB and Python objects. Each tenth replaces one that is under way."""
    lab, arrived = waiting_fleet([(0.0, 0.0)]), 0
    for number in range(1, count + 1):
        if number % 10 == 0:
            lab.operator.submit(GoalRequest(poses=[(0.01 * number + 1, 0.0, 0.0)]), lab.now)
            lab.run(0.4)
        goal = lab.operator.submit(GoalRequest(poses=[(0.01 * number, 0.0, 0.0)]), lab.now)
        lab.run(60, lambda: not lab.operator.goals.current)
        arrived += lab.operator.goals.get(goal.id).status == "arrived"
        # These are the test bench's own records.
        for record in (lab.track, *lab.bases.moved_at.values()):
            record.clear()
        if number % every == 0:
            gc.collect()
            yield number, arrived, resident_megabytes(), len(gc.get_objects())


def main(parts):
    if "door" in parts:
        print("| news | planning | result | time | over no news | stops | goals |")
        cases = {"a map every 1 s": (1.0, None), "a map every 0.5 s": (0.5, None), "the goal every 1 s": (None, 1.0)}
        for planning in (0.0, 0.6):
            quiet = through_the_door(planning_time=planning)
            for name, periods in ({"none": None} | cases).items():
                drive = through_the_door(*periods, planning) if periods else quiet
                times = f"{drive.seconds:.1f} s | {drive.seconds / quiet.seconds:.2f}"
                print(f"| {name} | {planning:g} s | {drive.status} | {times} | {drive.stops} | {drive.goals} |")
    if "memory" in parts:
        print("| goals | arrived | resident MB | objects |")
        for sent, arrived, megabytes, objects in memory_over(1000, 100):
            print(f"| {sent} | {arrived} | {megabytes:.1f} | {objects} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["door", "memory"])
