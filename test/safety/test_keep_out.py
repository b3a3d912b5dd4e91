"""A robot that is inside a keep-out zone, and faces out, may always drive out."""

import cmath
import json
import math

import numpy as np
import pytest
from fleets import robots_at, scenario
from floor_plans import saved_map
from guard_bench import BURGER_RADIUS, Bench, TrueBase, mission_of
from memory_fleet import MemoryFleet

from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.maps.occupancy import OccupancyMap

DEPTHS = {"footprint": 0.02 - BURGER_RADIUS, "nearly its centre": -0.003, "centre": 0.02, "deep": 0.12}
"""Of the robot's centre, behind the zone's edge."""
ZONES = ["circle", "polygon", "map", "slanted map", "arena"]


def zone(kind, edge, shift=0.0):
    """It covers what is left of x = `edge`, around y = 0."""
    if kind == "circle":
        return FreeSpace(circles=[(edge - 0.5, 0, 0.5)])
    if kind == "polygon":
        return FreeSpace(
            polygons=[[(edge - 1, shift - 1), (edge, shift - 1), (edge, 1 + shift), (edge - 1, 1 + shift)]]
        )
    if kind == "arena":
        return FreeSpace(arena=((edge, 5), (-3, 3)))
    rows, columns = np.indices((120, 120)) - 59.5
    turn, blocked = (0.0, columns < 0) if kind == "map" else (-math.pi / 4, columns + rows < 0)
    corner = complex(edge, shift) - cmath.rect(1, turn) * (3 + 3j)
    return FreeSpace(occupancy=OccupancyMap(blocked, 0.05, (corner.real, corner.imag, turn)))


@pytest.mark.parametrize("depth", DEPTHS)
@pytest.mark.parametrize("kind", ZONES)
def test_guard_lets_a_robot_out_and_no_further_in(kind, depth):
    for shift in (0.0, 0.007, 0.031):
        space = zone(kind, DEPTHS[depth], shift)
        for yaw in (0.0, -0.7, 0.7):
            for heading, speed, allowed in ((0, 0.1, 1), (math.pi, -0.1, 1), (math.pi, 0.1, 0), (0, -0.1, 0)):
                bench = Bench(mission_of())
                bench.guard.pipeline.collision_monitor.space = space
                command = bench.step(1.0, (speed, 0.0), pose=(0.0, 0.0, yaw + heading))
                assert 0.5 < command.speed / speed <= 1 if allowed else command.speed == 0, (shift, yaw, heading, speed)


def test_way_out_leads_neither_through_a_thin_wall_nor_into_something_else():
    thin = FreeSpace(polygons=[[(0.02, -1), (0.03, -1), (0.03, 1), (0.02, 1)]])
    between = FreeSpace(circles=[(-0.585, 0, 0.5), (0.62, 0, 0.5)])
    for space in (thin, between):
        bench = Bench(mission_of())
        bench.guard.pipeline.collision_monitor.space = space
        assert bench.step(1.0).speed == 0


def test_way_out_of_a_thin_wall_is_braked_for_what_stands_beyond():
    wall = [(-0.013, -1.007), (-0.003, -1.007), (-0.003, 1), (-0.013, 1)]
    bench = Bench(mission_of())
    post = cmath.rect(BURGER_RADIUS + 0.12 + 0.02, 0.7)
    bench.guard.pipeline.collision_monitor.space = FreeSpace([(post.real, post.imag, 0.02)], [wall])
    base, command = TrueBase((0.0, 0.0, 0.7), delay=0.3), None
    for tick in range(400):
        if tick % 5 == 0:
            command = bench.step(1 + tick * base.STEP, pose=base.pose, velocity=(base.speed, 0.0))
        base.step(command)
    assert 0.03 < abs(base.place) < 0.12


def test_way_along_a_wall_that_leads_slightly_further_in_is_no_way_out():
    bench = Bench(mission_of())
    bench.guard.pipeline.collision_monitor.space = zone("arena", DEPTHS["footprint"])
    assert bench.step(1.0, pose=(0.0, 0.0, math.pi / 2 + 0.05)).speed == 0


@pytest.mark.parametrize("way", ["straight", "planned"])
@pytest.mark.parametrize("depth", ["footprint", "centre"])
@pytest.mark.parametrize("kind", ZONES)
def test_fleet_drives_a_robot_out_to_its_goal(kind, depth, way, tmp_path):
    """The robot is pushed there, since no scenario may start in a zone."""
    space, goal = zone(kind, DEPTHS[depth], 0.007), (0.6, 0.1) if way == "straight" else (1.2, 0.0)
    safety = {"obstacles": space.circles.tolist(), "polygons": space.polygons, "arena": space.arena}
    if space.occupancy:
        pixels = np.where(space.occupancy.blocked, 0, 254)[::-1]
        safety["map"] = str(saved_map(tmp_path, pixels, origin=list(space.occupancy.origin)))
    if way == "planned":
        safety["obstacles"].append([0.8, 0.0, 0.05])
    data = robots_at([(0.45, 0, 0)], [goal], steps=120, safety=safety, robots={"localisation": "mocap", "timeout": 2})
    lab = MemoryFleet(scenario(json.loads(json.dumps(data))))
    lab.bases.plant.states[0] = (0.0, 0.0, 0.3)
    assert lab.run(22, lambda: math.dist(lab.poses[0, :2], goal) < 0.1), (lab.poses, lab.notices)
    assert lab.places()[:, 0, 0].min() == pytest.approx(0, abs=0.01)
