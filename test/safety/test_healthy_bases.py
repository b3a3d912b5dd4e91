"""Every healthy base stops short, under a controller that never slows down."""

import cmath
import math
import os
from collections import deque

import numpy as np
import pytest
from guard_bench import BURGER_RADIUS, WALL_CLOCK, Bench, TrueBase, mission_of, scan_of

from formation_mabo.geometry import Velocity
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.supervision.orders import Other

RADIUS = 0.2
SEEDS = range(int(os.environ.get("BRAKING_SEEDS", "10")))
"""Raise it for a wider search after a change to braking."""


class Robot:
    """Poses at 20 Hz and scans at 5 Hz, both late; commands at the slowest that a guard sends them."""

    def __init__(self, mission, name, base, request, pose_age=0.0, scan_age=0.0, sees=None):
        self.name, self.base, self.request = name, base, Velocity(*request)
        self.bench = Bench(mission, name)
        self.guard = self.bench.guard
        self._pose_age, self._scan_age, self._sees = pose_age, scan_age, sees
        self._past = deque([(base.pose, (0.0, 0.0))] * 100, maxlen=100)
        self.command = (0.0, 0.0)

    def _ago(self, seconds):
        steps = round(seconds / TrueBase.STEP)
        return *self._past[-1 - steps], steps * TrueBase.STEP

    def step(self, tick, now, others):
        if tick % 5 == 0:
            self.bench.sense(now, *self._ago(self._pose_age))
        if tick % 10 == 0:
            self.guard.on_request(self.request, now)
            self.bench.order(now, others=others)
        if tick % 20 == 0 and self._sees is not None:
            (x, y, yaw), _, age = self._ago(self._scan_age)
            scan = scan_of((self._sees - complex(x, y)) * cmath.rect(1, -yaw))
            self.guard.on_scan(scan, age, now, WALL_CLOCK + now - age)
        if tick % 6 == 0:
            self.command = self.guard.command(now)
        self.base.step(self.command)
        self._past.append((self.base.pose, (self.base.speed, self.base.turn_rate)))


def drive(robots, seconds, since=0.0, latency=0.05):
    """(time, robot): the true places. Statuses take `latency` to a guard, and a period more through the operator."""
    places, statuses = [], deque()
    reported = relayed = {robot.name: Other(pose=robot.base.pose, drives=True) for robot in robots}
    for tick in range(round(seconds / TrueBase.STEP)):
        now = 1 + since + tick * TrueBase.STEP
        if tick % 10 == 0:
            relayed = dict(reported)
        for robot in robots:
            robot.step(tick, now, {name: other for name, other in relayed.items() if name != robot.name})
            if tick % 10 == 0 and len(robots) > 1:
                statuses.append((now + latency, robot.name, robot.guard.status(now)))
        while statuses and statuses[0][0] <= now:
            _, name, status = statuses.popleft()
            reported = reported | {
                name: Other(pose=status.pose, drives=True, stopping_distance=max(status.stopping_distances))
            }
            for robot in robots:
                robot.guard.neighbours.on_status(name, status, now)
        places.append([robot.base.place for robot in robots])
    return np.array(places)


def extreme(random, low, high):
    """Either end as often as anything between."""
    return float(random.choice([low, high, random.uniform(low, high)]))


def healthy(random):
    """What safety.md calls healthy: a base's settings, and its true behaviour."""
    response, delayed = extreme(random, 0, 0.6), extreme(random, 0, 1)
    settings = {"speed": extreme(random, 0.15, 1.0), "turn_rate": 2.0, "radius": RADIUS}
    truth = {
        "gain": float(random.choice([0.25, 1, 4, math.exp(random.uniform(-1.38, 1.38))])),
        "delay": response * delayed,
        "lag": response * (1 - delayed),
        "dead_band": extreme(random, 0, 0.03),
        "ramps_first": bool(random.integers(2)),
    }
    if random.integers(3):
        settings["acceleration"] = truth["acceleration"] = extreme(random, 0.3, 2.0)
    return settings, truth


def lone_robot(random, direction, turn_rate=0.0, sees=None):
    settings, truth = healthy(random)
    mission = mission_of(base=settings, input_limits=[1.0, 2.0])
    ages = extreme(random, 0, 0.4), extreme(random, 0, 0.7)
    return Robot(mission, "robot1", TrueBase((0, 0, 0), **truth), (direction, turn_rate), *ages, sees=sees)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("hazard", ["circle", "arena", "lidar"])
def test_healthy_base_stops_short_of_what_stands_in_its_way(hazard, seed):
    random = np.random.default_rng([seed, len(hazard), ord(hazard[0])])
    gap, direction = math.exp(random.uniform(math.log(0.1), math.log(6))), random.choice([-1.0, 1.0])
    edge = direction * (gap + RADIUS)
    robot = lone_robot(random, direction, sees=edge if hazard == "lidar" else None)
    robot.guard.pipeline.collision_monitor.space = {
        "circle": FreeSpace(circles=[(edge + direction * 0.3, 0, 0.3)]),
        "arena": FreeSpace(arena=((-abs(edge), abs(edge)), (-9, 9))),
        "lidar": FreeSpace(),
    }[hazard]
    driven = np.abs(drive([robot], 14)).max()
    promised = 0.08 if hazard == "lidar" else 0.02
    assert gap - driven > promised - 0.01
    assert driven > min(gap - 0.3, 0.3), "it must get going, or stopping proves nothing"


@pytest.mark.parametrize("seed", SEEDS)
def test_healthy_base_that_steers_at_a_wall_stays_inside(seed):
    random = np.random.default_rng([seed, 1])
    robot, width = lone_robot(random, 1.0, turn_rate=random.uniform(-1, 1)), random.uniform(0.1, 1.0)
    robot.guard.pipeline.collision_monitor.space = FreeSpace(arena=((-9, 9), (-width - RADIUS, width + RADIUS)))
    assert np.abs(drive([robot], 10).imag).max() < width


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("meeting", ["head on", "crossing", "from behind"])
def test_two_healthy_bases_never_touch(meeting, seed):
    random = np.random.default_rng([seed, len(meeting)])
    (first, first_truth), (second, second_truth) = healthy(random), healthy(random)
    apart = 2 * RADIUS + math.exp(random.uniform(math.log(0.1), math.log(6)))
    start = {"head on": (apart, 0, math.pi), "crossing": (apart, -apart, math.pi / 2), "from behind": (apart, 0, 0)}
    starts = [(0, 0, 0), start[meeting]]
    agents = {
        name: {"start": list(pose), "slot": list(pose[:2]), "base": base}
        for name, pose, base in zip(("robot1", "robot2"), starts, (first, second), strict=True)
    }
    mission = mission_of(agents=agents, input_limits=[1.0, 2.0])
    robots = [
        Robot(mission, name, TrueBase(pose, **truth), (1.0, 0.0), extreme(random, 0, 0.4))
        for name, pose, truth in zip(agents, starts, (first_truth, second_truth), strict=True)
    ]
    places = drive(robots, 5)
    if meeting == "from behind":
        robots[1].request = Velocity(random.choice([0.0, -1.0]), 0.0)
    places = np.vstack([places, drive(robots, 9, since=5)])
    assert np.abs(places[:, 0] - places[:, 1]).min() > 2 * RADIUS


@pytest.mark.parametrize(
    ("base", "radius", "truth"),
    [
        ({"speed": 1.0, "turn_rate": 2.0, "radius": RADIUS, "acceleration": 0.5}, RADIUS, {"acceleration": 0.5}),
        ("turtlebot3_burger", BURGER_RADIUS, {"delay": 0.3, "lag": 0.3}),
    ],
    ids=["heavy", "sluggish"],
)
def test_base_reaches_its_top_speed_and_ends_at_the_stop_gap(base, radius, truth):
    top = 1.0 if radius == RADIUS else 0.211
    mission = mission_of(base=base, input_limits=[1.0, 2.0], safety={"obstacles": [[12 * top + radius + 0.3, 0, 0.3]]})
    way = drive([Robot(mission, "robot1", TrueBase((0, 0, 0), **truth), (1.0, 0.0))], 24)[:, 0].real
    assert np.diff(way).max() / TrueBase.STEP == pytest.approx(top, rel=0.01)
    assert 12 * top - way.max() == pytest.approx(0.02, abs=0.005)


def test_burger_is_not_slowed_in_a_door_or_close_behind_another():
    door = {"polygons": [[[1, side * 0.19], [1.1, side * 0.19], [1.1, side], [1, side]] for side in (-1, 1)]}
    mission = mission_of([(0, 0, 0), (0.41, 0, 0)], safety=door)
    robots = [
        Robot(mission, name, TrueBase(agent.start, delay=0.1, lag=0.15), (0.15, 0.0), pose_age=0.02)
        for name, agent in mission.agents.items()
    ]
    speeds = np.diff(drive(robots, 10).real, axis=0) / TrueBase.STEP
    assert speeds[300:] == pytest.approx(0.15, abs=0.001)
