"""Poses in the wrong axes, units or place."""

import math
from functools import cache

import pytest
from fleets import robots_at, scenario

from formation_mabo.estimation.plausibility import ON_THE_FLOOR, Attitude, misplaced, misread

START = (3.0, -4.0, 1.0)
Y_UP = "mocap seems to be Y-up, or the robot lies on its side"


def tilted(degrees):
    return Attitude(uprightness=math.cos(math.radians(degrees)))


@pytest.mark.parametrize(
    ("place", "attitude", "start", "reason"),
    [
        ((3, -4), ON_THE_FLOOR, START, None),
        ((30, 9), ON_THE_FLOOR, START, None),
        ((3000, -4000), ON_THE_FLOOR, START, "mocap seems to be in millimetres"),
        ((3000, 150), Attitude(4000), START, "mocap seems to be in millimetres"),
        ((300, -400), ON_THE_FLOOR, START, "mocap seems to be in centimetres"),
        ((118, -157), ON_THE_FLOOR, START, "mocap seems to be in inches"),
        ((4200, -4000), ON_THE_FLOOR, START, "mocap seems to be in millimetres"),
        ((4300, -4000), ON_THE_FLOOR, START, None),
        ((3000, -4000), ON_THE_FLOOR, None, None),
        ((250, 0), ON_THE_FLOOR, (0.25, 0, 0), "mocap seems to be in millimetres"),
        ((150, 0), ON_THE_FLOOR, (0.15, 0, 1), None),
        ((0.5, 0.1), Attitude(0.6), (0.5, -0.6, 0), Y_UP),
        ((-0.6, 0.1), Attitude(0.5), (0.5, -0.6, 0), Y_UP),
        ((0.5, 0.1), ON_THE_FLOOR, (0.5, -1.0, 0), None),
        ((0.2, 0.1), Attitude(0.2), (0.2, -0.2, 0), None),
        ((0.5, -0.6), Attitude(0.6), (0.5, -0.6, 0), None),
        ((2.0, 2.0), Attitude(0.6), (0.5, -0.6, 0), None),
        ((3, -4), tilted(29.5), None, None),
        ((3, -4), tilted(30.5), None, Y_UP),
        ((3, -4), Attitude(2.4), None, None),
        ((3, -4), Attitude(-2.7), None, "mocap has the robot 3 m off the floor, so it is Y-up or not in metres"),
    ],
)
def test_wrong_axes_and_units_are_named(place, attitude, start, reason):
    fault = misread("mocap", (*place, 0.0), attitude, start)
    assert (fault and fault.reason) == reason


@cache
def two_burgers(arena):
    return scenario(robots_at([(0, 0, 0), (1, 0, 0)], [(0, 0), (1, 0)], safety={"arena": arena})).mission


@pytest.mark.parametrize("arena", [None, ((-1, 2), (-3, 4))])
@pytest.mark.parametrize(
    ("place", "overlaps", "outside"),
    [
        ((0.14, 0), True, False),
        ((0, 0.15), False, False),
        ((-1, 4), False, False),
        ((2, -3), False, False),
        ((-1.2, 0), False, True),
        ((2.2, 0), False, True),
        ((0, -3.2), False, True),
        ((0, 4.2), False, True),
    ],
)
def test_robots_that_overlap_or_stand_outside_the_arena_are_named(arena, place, overlaps, outside):
    faults = misplaced(two_burgers(arena), {"robot1": (0, 0, 0), "robot2": (*place, 0)})
    expected = {}
    if overlaps:
        expected = {"robot2": "its pose overlaps that of robot1"}
    if outside and arena:
        expected = {"robot2": f"its pose ({place[0]:.1f}, {place[1]:.1f}) is outside the arena"}
    assert {name: fault.reason for name, fault in faults.items()} == expected
    assert all("the world frame must be in metres" in fault.remedy for fault in faults.values())
