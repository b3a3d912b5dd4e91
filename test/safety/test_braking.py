"""Braking for known obstacles and for other robots, one command at a time."""

import cmath
import math

import pytest
from guard_bench import mission_of

from formation_mabo.arrays import NO_POINTS
from formation_mabo.geometry import Velocity
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.safety.collision_monitor import CollisionMonitor
from formation_mabo.safety.neighbours import Neighbours
from formation_mabo.safety.stopping import StoppingModel
from formation_mabo.scenario.bases import base_of
from formation_mabo.supervision.orders import Orders, Other, Status

RADIUS, OTHERS_RADIUS, STOP_GAP = 0.2, 0.3, 0.02
HERE, YAW = 3 - 2j, 0.5
POSE = (HERE.real, HERE.imag, YAW)
NOW = 10.0


class Surroundings(Neighbours):
    """A collision monitor without a lidar, and what its guard knows of the other robots."""

    def __init__(self, mission, name, model):
        super().__init__(mission, name)
        self.monitor = CollisionMonitor(mission, name, model)

    def brake(self, pose, command, others, now):
        return self.monitor.limit(pose, command, self.states(others, now), NO_POINTS, now)


def surroundings_of(space=None, moving=(0.0, 0.0), gain=1.0, **safety):
    """Of a robot of 0.5 m/s that stops at once. The other drives 0.4 m/s, and brakes at 0.8 m/s²."""
    agents = {
        "robot1": {"start": [0, 0, 0], "slot": [0, 0], "base": {"speed": 0.5, "turn_rate": 2, "radius": RADIUS}},
        "robot2": {
            "start": [5, 0, 0],
            "slot": [5, 0],
            "base": {"speed": 0.9, "turn_rate": 2, "radius": OTHERS_RADIUS, "acceleration": 0.8},
        },
    }
    mission = mission_of(agents=agents, input_limits=[0.4, 2.0], safety=safety)
    model = StoppingModel(base_of(mission, "robot1"), mission.safety)
    model.gain = gain
    model.on_pose(POSE, Velocity(*moving), NOW, True)
    surroundings = Surroundings(mission, "robot1", model)
    surroundings.monitor.space = space or FreeSpace()
    return surroundings


def place(distance, bearing=0.0):
    return HERE + cmath.rect(distance, YAW + bearing)


def posts(*gaps_and_bearings):
    centres = [place(RADIUS + gap + 0.01, bearing) for gap, bearing in gaps_and_bearings]
    return FreeSpace(circles=[(centre.real, centre.imag, 0.01) for centre in centres])


def brake(surroundings, speed, turn_rate=0.0, others=None, now=NOW):
    return surroundings.brake(POSE, Velocity(speed, turn_rate), others or {}, now)


def other_at(gap, bearing=0.0, facing=math.pi):
    centre = place(RADIUS + OTHERS_RADIUS + gap, bearing)
    return centre.real, centre.imag, YAW + facing


def meeting(gap, age=0.0, facing=math.pi, surroundings=None, **status):
    surroundings = surroundings or surroundings_of()
    others = {"robot2": Other(pose=other_at(gap, facing=facing), drives=True)}
    surroundings.watch(POSE, 0.0, others)
    surroundings.on_status("robot2", Status(sender=1, pose=others["robot2"].pose, **status), NOW - age)
    return brake(surroundings, 0.9, others=others)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("off_course", [0.0, 0.9, -0.9])
def test_robot_at_rest_closes_at_the_gap_over_the_braking_time(direction, off_course):
    surroundings = surroundings_of(posts((0.1, off_course + (direction < 0) * math.pi)))
    command, cause = brake(surroundings, 0.4 * direction, 0.3)
    assert command == pytest.approx((direction * 0.08 / 0.8 / math.cos(off_course), 0.3))
    assert cause.startswith("the obstacle at")
    assert brake(surroundings, 0.05 * direction) == ((0.05 * direction, 0), "")
    assert brake(surroundings, -0.4 * direction) == ((-0.4 * direction, 0), "")


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("gap", "allowed"), [(0.01, 0), (0.25, 0), (0.27, 0.05), (0.3, 0.2)])
def test_moving_robot_gets_only_what_is_left_after_its_stopping_distance(gap, allowed, direction):
    surroundings = surroundings_of(posts((gap, (direction < 0) * math.pi)), moving=(0.4 * direction, 0), gain=2)
    assert brake(surroundings, 0.25 * direction)[0].speed == pytest.approx(direction * allowed)


def test_slanting_approach_uses_only_its_share_of_the_gap():
    surroundings = surroundings_of(posts((0.15, math.pi / 3)), moving=(0.4, 0))
    assert brake(surroundings, 0.4)[0].speed == pytest.approx((0.13 / 0.5 - 0.24) / 0.1)


def test_robot_drives_along_a_wall_that_it_almost_touches():
    assert brake(surroundings_of(posts((0.001, math.pi / 2)), moving=(0.4, 0)), 0.4) == ((0.4, 0), "")


def test_things_beside_and_behind_hide_nothing_ahead():
    crowd = posts((0.03, 1.6), (0.03, -1.6), (0.03, 2.6), (0.03, -2.6), (0.2, 0))
    assert brake(surroundings_of(crowd), 0.4)[0].speed == pytest.approx(0.18 / 0.8)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("speed", [0.4, 0.0])
def test_rolling_robot_may_turn_away_from_a_wall_but_not_into_it(side, speed):
    wall = posts((0.05, side * math.pi / 2))
    assert brake(surroundings_of(wall, moving=(0.4, 0)), speed, -2 * side) == ((speed, -2 * side), "")
    assert brake(surroundings_of(wall, moving=(0.4, 0)), speed, 2 * side)[0] == (0, 0)
    assert brake(surroundings_of(wall, moving=(0.4, 0)), speed, 0.5 * side)[0] == (speed, 0.5 * side)
    assert brake(surroundings_of(wall, moving=(0.4, side)), speed, 0.0)[0] == (0, 0)


def test_robot_that_stands_may_turn_whichever_way_however_its_speed_wavers():
    assert brake(surroundings_of(posts((0.0, 1.0)), moving=(0.01, 0)), 0.1, 1.0)[0] == (0, 1.0)


def test_new_map_counts_at_once_and_an_obstacle_is_not_missed_on_the_way_to_it():
    surroundings = surroundings_of(posts((2.1, 0)))
    for step in range(41):
        here = place(0.05 * step)
        command, _ = surroundings.brake((here.real, here.imag, YAW), Velocity(0.4, 0.0), {}, NOW)
        assert command.speed == pytest.approx(min(0.4, (2.08 - 0.05 * step) / 0.8))
    surroundings = surroundings_of(posts((9, 0)))
    assert brake(surroundings, 0.4)[0].speed == 0.4
    surroundings.monitor.space = posts((0.02, 0))
    assert brake(surroundings, 0.4)[0].speed == pytest.approx(0)


def test_another_robots_stopping_distance_is_left_to_it():
    assert meeting(0.42) == ((pytest.approx(0.5), 0), "robot2")
    assert meeting(0.42, stopping_distances=(0.1, 0.3))[0].speed == pytest.approx(0.3 / 0.8)
    assert meeting(0.42, facing=0, stopping_distances=(0.1, 0.3))[0].speed == pytest.approx(0.1 / 0.8)
    slanting = meeting(0.42, age=0.2, facing=2 * math.pi / 3, speed=0.3, stopping_distances=(0.2, 0))
    assert slanting[0].speed == pytest.approx((0.4 - 0.5 * (0.2 + 0.3 * 0.2)) / 0.8)


@pytest.mark.parametrize(("speed", "hold"), [(0.3, 0.1), (0.03, 0.1), (0.01, 0.4), (0.0, 0.4)])
def test_room_is_taken_slowly_unless_the_other_robot_drives_away(speed, hold):
    moving = surroundings_of(moving=(0.4, 0))
    assert meeting(0.28, 0.1, 0, moving, speed=speed, stopping_distances=(0.6 * speed, 0))[0].speed == pytest.approx(
        0.02 / hold
    )


@pytest.mark.parametrize(("age", "driven"), [(0.29, 0), (0.31, 0.4 * 0.31 + 0.1), (5, 0.4 * 0.8 + 0.1)])
def test_silent_robot_may_have_driven_on_until_its_guard_stopped_it(age, driven):
    assert meeting(0.6, age)[0].speed == pytest.approx((0.58 - driven) / 0.8)


def test_robot_that_fell_silent_at_speed_keeps_its_stopping_distance():
    command, _ = meeting(0.7, 0.5, speed=0.4, stopping_distances=(0.4, 0))
    assert command.speed == pytest.approx((0.68 - 0.4 - 0.2) / 0.8)


def test_robot_that_was_never_heard_is_given_its_whole_reach():
    command, cause = brake(surroundings_of(), 0.4, others={"robot2": Other(pose=other_at(0.6), drives=False)})
    assert (command.speed, cause) == (pytest.approx((0.58 - 0.42) / 0.8), "robot2")


def test_robot_that_the_operator_reports_at_speed_is_given_more():
    others = {"robot2": Other(pose=other_at(1.1), drives=True, stopping_distance=0.6)}
    assert brake(surroundings_of(), 0.4, others=others)[0].speed == pytest.approx((1.08 - 0.9) / 0.8)


@pytest.mark.parametrize(("own", "theirs", "reaches"), [(0, 0, 0.32 + 0.42), (1, 0, 1.5 + 0.42), (0.1, 2, 0.32 + 3)])
def test_robots_are_watched_from_before_they_matter_until_well_after(own, theirs, reaches):
    surroundings = surroundings_of()
    for beyond, watched in ((0.16, False), (0.14, True), (0.29, True), (0.31, False)):
        other = Other(pose=other_at(STOP_GAP + reaches + beyond), drives=True, stopping_distance=theirs)
        surroundings.watch(POSE, own, {"robot2": other})
        assert ("robot2" in surroundings.watched) == watched


@pytest.mark.parametrize(("age", "drives", "own_word"), [(0.1, True, True), (2, False, True), (2, True, False)])
def test_robots_own_word_holds_unless_only_the_operator_hears_it_drive(age, drives, own_word):
    surroundings, said, reported = surroundings_of(), other_at(0.2), other_at(0.3)
    orders = Orders(sender=1, others={"robot2": Other(pose=reported, drives=drives)}, screened={"robot1": (7, 8)})
    surroundings.on_status("robot2", Status(sender=1, pose=(0, 0, 0)), NOW - 9)
    surroundings.watch(POSE, 0.0, orders.others)
    surroundings.on_status("robot2", Status(sender=1, serial=1, pose=said), NOW - age)
    surroundings.on_status("robot2", Status(sender=1, serial=2), NOW)
    surroundings.watch(POSE, 0.0, orders.others)
    expected = complex(*(said if own_word else reported)[:2])
    assert surroundings.footprints(orders, NOW) == [(7 + 8j, RADIUS), (expected, OTHERS_RADIUS)]


def test_robot_that_claims_the_same_place_breaks_nothing():
    assert math.isfinite(brake(surroundings_of(), 0.4, others={"robot2": Other(pose=POSE, drives=True)})[0].speed)


def test_long_braking_time_looks_that_far_ahead():
    assert brake(surroundings_of(posts((1.0, 0)), braking_time=4), 0.4)[0].speed == pytest.approx(0.98 / 4)


def test_turn_under_way_never_makes_something_ahead_look_less_close():
    surroundings = surroundings_of(posts((0.28, 0.1)), moving=(0.4, 1.5))
    assert brake(surroundings, 0.4)[0].speed == pytest.approx((0.26 - 0.24) / 0.1)


@pytest.mark.parametrize(
    ("bearing", "turning", "command", "allowed"),
    [
        (1.5, 1.0, (0.4, -2.0), (0.0, -2.0)),
        (1.5, 1.0, (-0.4, 2.0), (-0.4, 0.0)),
        (0.15, 0.0, (0.4, 1.0), (0.0, 0.0)),
        (0.1, 1.0, (0.4, 1.0), (0.0, 1.0)),
    ],
    ids=["steers back", "told to reverse", "turns to face it", "turns past it"],
)
def test_robot_that_cannot_stop_in_time_keeps_any_turn_that_does_not_make_it_worse(bearing, turning, command, allowed):
    assert brake(surroundings_of(posts((0.11, bearing)), moving=(0.4, turning)), *command)[0] == allowed


def test_room_that_was_measured_elsewhere_does_not_count():
    surroundings = surroundings_of(posts((0.02, 0)))
    assert surroundings.brake((-POSE[0], -POSE[1], YAW), Velocity(0.4, 0.0), {}, NOW)[0].speed == 0.4
    assert brake(surroundings, 0.4)[0].speed == pytest.approx(0)
