"""The stopping distance and the bound on a base's gain, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from guard_bench import TrueBase

from formation_mabo.geometry import Velocity
from formation_mabo.safety.stopping import Stop, StoppingModel
from formation_mabo.scenario.bases import BASES
from formation_mabo.scenario.schema import SafetySettings


def model_of(acceleration=math.inf, **safety):
    base = replace(BASES["turtlebot3_burger"], acceleration=acceleration)
    return StoppingModel(base, SafetySettings(**safety))


def drive(model, base, speed, seconds, since=0.0, may_drive=True):
    gains = []
    for tick in range(round(seconds / base.STEP)):
        now = since + tick * base.STEP
        if tick % 5 == 0:
            model.on_pose(base.pose, Velocity(base.speed, base.turn_rate), now, may_drive)
            model.on_command(Velocity(speed, 0.0), now)
            gains.append(model.gain)
        base.step((speed, 0.0))
    return np.array(gains)


@pytest.mark.parametrize(("gain", "speed"), [(1, 0.5), (2, 0.4), (1, -0.3)])
def test_steady_stopping_distance_is_the_textbooks(gain, speed):
    model = model_of(acceleration=0.8, reaction_time=0.2)
    drive(model, TrueBase((0, 0, 1), gain=gain, acceleration=0.8), speed, 8.01)
    true, direction = gain * abs(speed), math.copysign(1, speed)
    assert model.stop(direction, 8.15).distance == pytest.approx(true * (0.4 + 0.15) + true**2 / 1.6)
    assert model.stop(-direction, 8.15).distance == 0


def test_commands_under_way_count_at_the_worst_gain_and_measured_speed_counts_without_any():
    model = model_of()
    model.on_pose((0, 0, 0), Velocity(0.0, 0.0), 1.0, True)
    model.on_command(Velocity(0.1, -0.5), 1.0)
    model.on_command(Velocity(0.0, 0.0), 1.2)
    assert model.stop(1, 1.3) == pytest.approx((4 * 0.1 * 0.2, 0.4, math.inf, 0.9, 4))
    assert (model.turn(-1, 1.3), model.turn(1, 1.3)) == pytest.approx((0.1, 0))
    model.on_pose((0, 0, 0), Velocity(0.3, 0.0), 2.0, True)
    assert model.stop(1, 2.0).distance == pytest.approx(0.3 * 0.6)


@pytest.mark.parametrize("deceleration", [0.5, math.inf])
@pytest.mark.parametrize("room", [0.45, 1.0, 5.0])
def test_fastest_command_uses_the_room_and_no_more(room, deceleration):
    stop = Stop(0.3, 0.3, deceleration, latency=0.7, gain=2.0)
    speed = 2 * stop.max_command(room, 0.1)
    once = 0.3 + 0.1 * speed + max(speed, 0.3) ** 2 / (2 * deceleration)
    kept_up = 0.8 * speed + speed**2 / (2 * deceleration) if deceleration < math.inf else 0
    assert max(once, kept_up) == pytest.approx(room)
    assert stop.distance_after(speed / 2, 0.1) == pytest.approx(once)
    assert stop.max_command(stop.distance - 0.01, 0.1) == 0


@pytest.mark.parametrize("acceleration", [0.5, math.inf])
@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0.6, 0), (0.3, 0.3), (0, 0.6)])
@pytest.mark.parametrize("gain", [0.25, 1, 2.5, 4])
def test_gain_comes_down_to_the_true_one_and_never_below(gain, delay, lag, acceleration):
    base = TrueBase((1, 2, 2), gain, delay, lag, acceleration)
    gains = drive(model_of(acceleration), base, 0.15, 6)
    assert gains.min() >= 0.98 * max(gain, 1)
    assert gains[-1] == pytest.approx(max(gain, 1), rel=0.02)


def test_gain_rises_again_and_neither_a_dead_band_nor_being_carried_moves_it():
    model = model_of()
    assert drive(model, TrueBase((0, 0, 0), gain=4, dead_band=0.03), 0.03, 4)[-1] == 4
    assert drive(model, TrueBase((0, 0, 0)), 0.1, 4, since=4)[-1] == pytest.approx(1)
    assert drive(model, TrueBase((0.4, 0, 0), gain=3), 0.1, 4, since=8, may_drive=False)[-1] == pytest.approx(1)
    assert drive(model, TrueBase((1.6, 0, 0), gain=3), 0.1, 4, since=12)[-1] == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("acceleration", [0.5, math.inf])
@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0.6, 0), (0.3, 0.3), (0, 0.6)])
def test_gain_holds_through_stops_starts_and_reversals(delay, lag, acceleration):
    model, base = model_of(acceleration), TrueBase((0, 0, 0), 2, delay, lag, acceleration, ramps_first=True)
    drive(model, base, 0.2, 7)
    now = 7
    for speed, seconds in ((0, 3), (0.2, 1), (-0.2, 3), (0.05, 2), (0.2, 0.5), (0, 1), (0.1, 3)):
        assert drive(model, base, speed, seconds, since=now) == pytest.approx(2, rel=0.1), now
        now += seconds


def test_ideal_base_is_believed_after_a_moment_but_not_before_the_slowest_would_have_moved():
    gains = drive(model_of(), TrueBase((0, 0, 0)), 0.1, 3.01)
    at = {seconds: gains[round(seconds / 0.05)] for seconds in (0.85, 1.1, 1.9, 3.0)}
    # Driving t of the t - 0.6 that the most delayed base has been told, it may have that ratio as its gain.
    assert at[0.85] == 4 and 1.1 / 0.5 <= at[1.1] <= 0.9 / 0.3 and 1.9 / 1.3 <= at[1.9] <= 1.7 / 1.1
    assert at[3.0] == pytest.approx(1)


def test_pose_at_a_time_is_interpolated_and_beyond_the_latest_only_turned():
    model = model_of()
    for time, x, velocity in ((1.0, 0.0, (0.5, 0)), (1.2, 0.1, (0.2, 0)), (1.4, 0.14, (0.2, 1.0))):
        model.on_pose((x, 0, 0), Velocity(*velocity), time, True)
    assert model.pose_at(1.25) == pytest.approx((0.11, 0, 0))
    assert model.pose_at(1.7) == pytest.approx((0.14, 0, 0.3))
    assert model.stop(1, 1.5).latency == pytest.approx(0.6 + 0.1)


def test_pose_from_before_the_latest_begins_the_record_anew():
    model = model_of()
    for time in (1.0, 1.4, 1.2):
        model.on_pose((time, 0, 0), Velocity(0.0, 0.0), time, True)
    assert model.pose_at(1.0) == model.pose_at(1.4) == (1.2, 0, 0)


def test_a_few_millimetres_say_nothing_of_the_gain():
    model, stuck = model_of(), TrueBase((0, 0, 0), gain=0)
    drive(model, stuck, 0.0, 1)
    drive(model, stuck, 0.05, 0.2, since=1)
    assert drive(model, stuck, 0.0, 3, since=1.2).min() == 4


def test_short_move_backwards_at_the_start_delays_the_gain_by_no_more_than_the_response_time():
    model, base = model_of(), TrueBase((0, 0, 0))
    drive(model, base, -0.08, 0.2)
    assert 1 <= drive(model, base, 0.1, 1.3, since=0.2)[-1] < 1.5
