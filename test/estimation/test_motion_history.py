"""Travel in a robot's own frame, against motion in closed form."""

import math

import pytest
from rig import START, along_arc, moved

from formation_mabo.estimation.motion_history import MotionHistory, Travel, step_between


@pytest.mark.parametrize("heading", [0.0, 1.0, 3.1, -2.0])
@pytest.mark.parametrize("step", [(0.1, 0.0, 0.0), (-0.1, 0.03, 0.1), (0.0, -0.2, -0.1)])
def test_step_along_an_arc_is_its_way_skid_and_turn(heading, step):
    pose, (ahead, left, turn) = (3.0, -2.0, heading), step
    assert step_between(pose, along_arc(pose, ahead, turn, left)) == pytest.approx(step, abs=1e-4)


def test_travel_is_interpolated_within_three_seconds_and_held_outside():
    trail, rates = MotionHistory(), Travel(0.2, -0.05, 0.1)
    assert trail.at(0.0) == (0, 0, 0)
    for step in range(21):
        time = step / 4
        trail.add(10 + time, along_arc(START, rates.ahead * time, rates.turn * time, rates.left * time), True)
        assert step > 1 or trail.at(9.0) == (0, 0, 0)
    for time, seconds in [(13.1, 3.1), (14.9, 4.9), (11.9, 1.9), (15.0, 5.0), (99.0, 5.0), (10.5, 1.75)]:
        assert trail.at(time) == pytest.approx([rate * seconds for rate in rates], abs=1e-4)
    assert trail.at(14.0).since(trail.at(13.0)) == pytest.approx(rates, abs=1e-4)


def test_jumps_and_corrections_are_no_travel_and_time_never_runs_back():
    trail = MotionHistory()
    trail.add(1.0, (0, 0, 0), True)
    assert trail.whole_since < 0 and trail.delay == 0
    trail.add(2.0, (5, 0, 0), False)
    trail.correct((7, 0, 0))
    trail.add(3.0, (8, 0, 0), True)
    trail.add(4.0, (8, 0, 0), True)
    trail.add(3.5, (8, 0, 0), True)
    assert (trail.total, trail.whole_since, trail.changed_at, trail.time) == ((1, 0, 0), 2.0, 3.0, 4.0)


@pytest.mark.parametrize(("skid", "noise"), [(0.0, 0.0), (0.01, 0.0), (0.01, 0.002)])
def test_jitter_is_the_second_difference_sideways_whatever_the_skid(skid, noise):
    trail = MotionHistory()
    for step in range(150):
        trail.add(step / 20, moved(START, 0.01 * step, skid * step + noise * math.cos(math.pi * step)), True)
        assert trail.jitter < 0.001 or step > 2
    assert trail.jitter == pytest.approx(4 * noise, abs=2e-5)


def test_travel_is_interpolated_between_the_two_nearest_poses():
    trail = MotionHistory()
    for time in range(4):
        trail.add(time, (time**2, 0, 0), True)
    assert trail.at(2.5).ahead == pytest.approx((4 + 9) / 2)
