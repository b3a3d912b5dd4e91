"""The guard's decisions, on a made-up clock."""

import numpy as np
import pytest
from fleets import robots_at, scenario
from hypothesis import given
from hypothesis import strategies as st

from formation_mabo.errors import InputError
from formation_mabo.estimation.latency import Arrival
from formation_mabo.geometry import STANDSTILL, Velocity
from formation_mabo.safety.guard import Guard
from formation_mabo.supervision.orders import Orders, Other, Status
from formation_mabo.supervision.schedule import Schedule


def guard_of(**changes):
    return Guard(scenario(robots_at([(0, 0, 0), (5, 0, 0)], [(0, 0), (5, 0)], **changes)).mission, "robot1", process=7)


def feed(guard, now, request=(0.2, 0.0), x=0.0, without=(), **orders):
    if "request" not in without:
        guard.on_request(Velocity(*request), now)
    if "orders" not in without:
        settings = {"sender": 1, "serial": round(now * 1000), "phase": "run", "admitted": guard.status(now).incarnation}
        guard.on_orders(Orders(**settings | orders), now)
    if "odometry" not in without:
        guard.localiser.odometry((x, 0.0, 0.0), STANDSTILL, Arrival(100 + now, 0.0, now))
    return guard.command(now)


@pytest.mark.parametrize(
    ("missing", "reason"), [("orders", "no orders"), ("odometry", "odometry stopped"), ("request", "silent")]
)
def test_guard_commands_zero_when_anything_goes_stale(missing, reason):
    guard = guard_of()
    assert feed(guard, 1.0) == (0.2, 0.0)
    assert feed(guard, 1.9, without=[missing]) == (0, 0) and reason in guard.fault(1.9).reason


@pytest.mark.parametrize(
    "changes",
    [{"phase": "hold"}, {"admitted": None}, {"admitted": (6, 1)}, {"stopped": True}, {"request": (np.nan, 0)}],
)
def test_guard_commands_zero_unless_told_to_move_by_a_number(changes):
    assert feed(guard_of(), 1.0, **changes) == (0, 0)


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.sampled_from(["turtlebot3_waffle", "turtlebot4"]))
def test_guard_keeps_to_the_speed_cap_and_the_bases_limits(speed, turn_rate, base):
    speed, turn_rate = feed(guard_of(base=base, safety={"speed_cap": 0.2}), 1.0, (speed, turn_rate))
    half_track, wheel, slowest = (0.1165, 0.306, 0) if base == "turtlebot4" else (0.1435, 0.267, -0.2)
    assert slowest <= speed <= 0.2 and abs(turn_rate) <= 1.5
    assert abs(speed) + abs(turn_rate) * half_track <= wheel + 1e-12


@pytest.mark.parametrize("hazard", ["robot", "obstacle", "arena"])
def test_guard_stops_a_reckless_controller_short_and_lets_it_back_away(hazard):
    safety = {"obstacle": {"obstacles": [[1.2, 0, 0.2]]}, "arena": {"arena": [[-1, 1], [-1, 1]]}}.get(hazard, {})
    guard, x, speeds = guard_of(safety=safety), 0.0, [0.0] * 6
    other = Other(pose=(1.105 if hazard == "robot" else 5, 0, 0), drives=True)
    for now in np.arange(1, 16, 0.05):
        guard.neighbours.on_status("robot2", Status(sender=1, serial=round(1000 * now), pose=other.pose), now)
        speeds.append(feed(guard, now, x=x, others={"robot2": other})[0])
        x += 0.05 * speeds[-6]
    assert 0.8 < x < 1 - 0.105
    assert feed(guard, 16, (-0.1, 0.0), x=x)[0] == -0.1


def test_emergency_stop_outlives_the_run_and_yields_only_to_a_release():
    guard = guard_of()
    feed(guard, 1.0, stopped=True)
    assert feed(guard, 1.1) == feed(guard, 5.0, sender=2) == (0, 0)
    assert feed(guard, 5.1, sender=2, releases=1)[0] > 0
    guard.stop()
    assert feed(guard, 5.2, sender=2, releases=2) == (0, 0)


@pytest.mark.parametrize(("odometry", "moves"), [(2.0, True), (0.0, False)])
def test_restarted_guard_takes_up_its_frame_unless_the_base_restarted_too(odometry, moves):
    guard = guard_of()
    command = feed(guard, 1.0, x=odometry, anchor=(1, 0, 0), last_pose=(3, 0, 0))
    assert bool(command[0]) == moves and guard.localiser.pose == pytest.approx((3, 0, 0))


def test_robot_that_only_the_operator_still_hears_is_avoided_where_it_is_now():
    guard = guard_of()
    for now in (0.0, 0.1):
        feed(guard, now, others={"robot2": Other(pose=(0.65, 0, 0), drives=True)})
    guard.neighbours.on_status("robot2", Status(sender=1, serial=1, pose=(0.65, 0, 0)), 0.1)
    assert guard.neighbours.watched["robot2"].latest
    assert feed(guard, 2.0, others={"robot2": Other(pose=(0.3, 0, 0), drives=True)})[0] == 0


def test_one_stamp_from_the_future_is_forgotten_with_a_reset():
    guard = guard_of()
    guard.localiser.odometry((0, 0, 0), STANDSTILL, Arrival(105.0, -4.1, 0.9))
    assert feed(guard, 1.0) == (0, 0) and feed(guard, 1.1, armings=1)[0] > 0


def test_second_operator_and_late_orders_are_ignored():
    guard = guard_of()
    feed(guard, 1.0, phase="hold")
    assert feed(guard, 1.1, sender=2) == feed(guard, 1.2, serial=5) == (0, 0)


def test_jump_holds_the_robot_until_it_is_reset_and_leaves_its_pose_unbroken():
    guard = guard_of()
    feed(guard, 1.0)
    assert feed(guard, 1.05, x=3.0) == feed(guard, 1.1, x=3.0) == (0, 0)
    assert feed(guard, 1.2, x=3.01, armings=1)[0] > 0
    assert guard.localiser.pose == pytest.approx((0.01, 0, 0))


def test_timeouts_and_braking_are_settings_that_are_checked():
    patient = guard_of(safety={"link_timeout": 2.0, "controller_timeout": 2.0})
    feed(patient, 1.0)
    assert feed(patient, 2.5, without=["orders", "request"]) == (0.2, 0.0)
    careful = guard_of(safety={"arena": [[-1, 1], [-1, 1]], "braking_time": 2.0, "stop_gap": 0.695})
    assert feed(careful, 1.0)[0] == pytest.approx((1 - 0.105 - 0.695) / 2.0)
    for safety, message in (({"link_timeout": 0.1}, "link_timeout"), ({"reaction_time": 0.5}, "at least twice")):
        with pytest.raises(InputError, match=message):
            guard_of(safety=safety)


@pytest.mark.parametrize(
    "key", ["controller_timeout", "link_timeout", "pose_timeout", "scan_timeout", "stop_gap", "scan_gap"]
)
@pytest.mark.parametrize("value", [-1, 50])
def test_safety_setting_outside_its_range_is_refused(key, value):
    with pytest.raises(InputError, match=f"safety.{key}"):
        guard_of(safety={key: value})


def test_late_step_ends_the_next_rounds_earlier_until_the_computer_has_caught_up():
    schedule = Schedule(scenario(robots_at([(0, 0, 0)], [(0, 0)])).mission)
    schedule.receive(Orders(sender=1), 0.0)
    shortly_before = schedule.due(5) - 0.02
    assert schedule.leaves_a_round(5, shortly_before)
    schedule.adapt(late=True)
    assert not schedule.leaves_a_round(5, shortly_before)
    for _ in range(100):
        schedule.adapt(late=False)
    assert schedule.leaves_a_round(5, shortly_before)
