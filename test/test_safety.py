"""The guard's decisions, on a made-up clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import robots_at, scenario

from formation_mabo.estimation.localisation import Localiser, compose, origin
from formation_mabo.supervision.guard import Guard
from formation_mabo.supervision.orders import Orders, Status

poses = st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-3, 3))


def guard_of(**changes):
    return Guard(scenario(robots_at([(0, 0, 0), (5, 0, 0)], [(0, 0), (5, 0)], **changes)).mission, "robot1")


def feed(guard, now, request=(0.2, 0.0), x=0.0, without=(), **orders):
    if "orders" not in without:
        settings = {"run": 1, "serial": round(now * 1000), "phase": "run", "active": ["robot1"]} | orders
        guard.hear_orders(Orders(**settings), now)
    if "odometry" not in without:
        guard.localiser.odometry((x, 0.0, 0.0), (0.0, 0.0), 100 + now, 100 + now, now)
    if "request" not in without:
        guard.hear_request(*request, now)
    return guard.command(now)


@pytest.mark.parametrize(
    ("missing", "reason"), [("orders", "no orders"), ("odometry", "odometry stopped"), ("request", "silent")]
)
def test_guard_commands_zero_when_anything_goes_stale(missing, reason):
    guard = guard_of()
    assert feed(guard, 1.0) == (0.2, 0.0)
    assert feed(guard, 1.9, without=[missing]) == (0, 0) and reason in guard.fault(1.9)


@pytest.mark.parametrize("changes", [{"phase": "hold"}, {"active": []}, {"stopped": True}, {"request": (np.nan, 0)}])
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
    for now in np.arange(1, 16, 0.05):
        guard.hear_status("robot2", Status(pose=(1.105 if hazard == "robot" else 5, 0, 0)), now)
        speeds.append(feed(guard, now, x=x)[0])
        x += 0.05 * speeds[-6]
    assert 0.8 < x < 1 - 0.105
    assert feed(guard, 16, (-0.1, 0.0), x=x)[0] == -0.1


def test_emergency_stop_outlives_the_run_and_yields_only_to_a_release():
    guard = guard_of()
    feed(guard, 1.0, stopped=True)
    assert feed(guard, 1.1) == feed(guard, 5.0, run=2) == (0, 0)
    assert feed(guard, 5.1, run=2, releases=1)[0] > 0
    guard.stop()
    assert feed(guard, 5.2, run=2, releases=2) == (0, 0)


@pytest.mark.parametrize(("odometry", "moves"), [(2.0, True), (0.0, False)])
def test_restarted_guard_takes_up_its_frame_unless_the_base_restarted_too(odometry, moves):
    guard = guard_of()
    command = feed(guard, 1.0, x=odometry, anchors={"robot1": (1, 0, 0)}, places={"robot1": (3, 0, 0)})
    assert bool(command[0]) == moves and guard.localiser.pose == pytest.approx((3, 0, 0))


def test_robot_that_only_the_operator_still_hears_is_avoided_where_it_is_now():
    guard = guard_of()
    guard.hear_status("robot2", Status(pose=(5, 0, 0)), 0.0)
    assert feed(guard, 2.0, active=["robot1", "robot2"], places={"robot2": (0.3, 0, 0)})[0] == 0


def test_one_stamp_from_the_future_is_forgotten_with_a_pardon():
    guard = guard_of()
    guard.localiser.odometry((0, 0, 0), (0, 0), 105.0, 100.9, 0.9)
    assert feed(guard, 1.0) == (0, 0) and feed(guard, 1.1, pardons=1)[0] > 0


def test_second_operator_and_late_orders_are_ignored():
    guard = guard_of()
    feed(guard, 1.0, phase="hold")
    assert feed(guard, 1.1, run=2) == feed(guard, 1.2, serial=5) == (0, 0)


def test_jump_holds_the_robot_until_pardoned_and_leaves_its_pose_unbroken():
    guard = guard_of()
    feed(guard, 1.0)
    assert feed(guard, 1.05, x=3.0) == feed(guard, 1.1, x=3.0) == (0, 0)
    assert feed(guard, 1.2, x=3.01, pardons=1)[0] > 0
    assert guard.localiser.pose == pytest.approx((0.01, 0, 0))


@given(poses, poses)
def test_origin_undoes_compose(world, local):
    assert compose(origin(world, local), local) == pytest.approx(world, abs=1e-9)


def test_amcl_corrects_the_odometry_of_its_own_moment():
    localiser = Localiser("amcl", (0, 0, 0), 0.2, 1.0)
    for step in range(11):
        localiser.odometry((0.02 * step, 0, 0), (0.2, 0), 50 + step / 10, 50 + step / 10, step / 10)
    assert "AMCL" in localiser.fault(1.0)
    localiser.absolute((3.0, 4.0, np.pi / 2), 50.5, 51.0, 1.0)
    assert localiser.pose == pytest.approx((3.0, 4.1, np.pi / 2)) and not localiser.fault(1.0)
    for step in range(11, 70):
        localiser.odometry((0.02 * step, 0, 0), (0.2, 0), 50 + step / 10, 50 + step / 10, step / 10)
    assert "AMCL has been silent" in localiser.fault(6.9)


@pytest.mark.parametrize("offset", [-30.0, 0.0, 30.0])
def test_late_data_are_noticed_whatever_the_clock(offset):
    localiser = Localiser("odometry", (0, 0, 0), 0.2, 1.0)
    for now, delay, late in [(0, 0.02, False), (0.1, 0.03, False), (0.2, 0.6, True), (0.3, 0.02, False)]:
        localiser.odometry((0, 0, 0), (0, 0), 1000 + now + offset - delay, 1000 + now, now)
        assert ("late" in localiser.fault(now)) == late


def test_motion_capture_rides_out_a_short_occlusion_but_not_a_long_one():
    localiser = Localiser("mocap", (0, 0, 0), 0.2, 1.0)
    for now, yaw, fault in [(0, 0.5, ""), (0.1, np.nan, ""), (0.6, np.nan, "motion capture is NaN")]:
        localiser.absolute((1, 2, yaw), 9 + now, 9 + now, now)
        assert localiser.fault(now) == fault and localiser.pose == (1, 2, 0.5)
