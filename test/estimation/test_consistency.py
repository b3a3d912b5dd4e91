"""The limits within which wheels, pose and corrections may disagree, on either side of each."""

import math

import pytest
from rig import START, along_arc, moved

from formation_mabo.estimation.motion_history import MotionHistory, Travel
from formation_mabo.safety.consistency import ASKEW, FROZEN, SIDEWAYS, SLIPS, ConsistencyCheck, CorrectionMonitor
from formation_mabo.safety.fault_detection import STALLED

STEP = 0.1


def arc(speed=0.0, turn_rate=0.0, skid=0.0):
    return lambda time: along_arc(START, speed * time, turn_rate * time, skid * time)


def first_fault(wheels, pose, seconds=3.2, delays=(0.0, 0.0), broken=None):
    """Both are functions of the time, and None while silent. Nothing is commanded, so only they are compared."""
    consistency = ConsistencyCheck(0.3, MotionHistory(), MotionHistory())
    consistency.wheels.delay, consistency.absolute.delay = delays
    for step in range(round(seconds / STEP) + 1):
        time = step * STEP
        for name, source in (("wheels", wheels), ("absolute", pose)):
            if source(time):
                getattr(consistency, name).add(time, source(time), continuous=(name, step) != broken)
        consistency.evaluate()
        if consistency.fault:
            return consistency.fault, time
    return None, math.inf


@pytest.mark.parametrize(
    ("wheels", "pose", "fault"),
    [
        (arc(0.4), arc(0.27), None),
        (arc(0.4), arc(0.25), SLIPS),
        (arc(-0.27), arc(-0.4), None),
        (arc(-0.25), arc(-0.4), SLIPS),
        (arc(0.4), arc(0.4, skid=0.09), None),
        (arc(0.4), arc(0.4, skid=-0.11), SIDEWAYS),
        (arc(0, 1), arc(0.15, 1, 0.11), None),
        (arc(0, 1), arc(0, 1, 0.13), SIDEWAYS),
        (arc(0, 1), arc(0, 0.55), None),
        (arc(0, 1), arc(0, 0.48), ASKEW),
        (arc(0.4), arc(0.4, 0.75), None),
        (arc(0.4), arc(0.4, 0.83), ASKEW),
        (arc(0.01, 0.1), arc(), None),
        (arc(0.016), arc(), FROZEN),
        (arc(0, -0.16), arc(), FROZEN),
    ],
)
def test_steady_disagreement(wheels, pose, fault):
    assert first_fault(wheels, pose)[0] is fault


def test_gross_slip_after_a_long_healthy_drive_is_found_within_half_a_second():
    fault, time = first_fault(arc(0.4), lambda time: arc(0.4)(min(time, 3 + (time - 3) / 100)), 5)
    assert fault is SLIPS and time == pytest.approx(3.5)


@pytest.mark.parametrize("rates", [(1.0, 0.0), (0.0, 3.0)])
@pytest.mark.parametrize(("delays", "excused"), [((0.4, 0), True), ((0, 0.4), True), ((0, 0), False)])
def test_pose_may_trail_the_wheels_by_as_much_as_either_seems_late(rates, delays, excused):
    def wheels(time):
        return arc(*rates)(min(max(time - 0.5, 0), 1.5))

    fault, _ = first_fault(wheels, lambda time: moved(wheels(time - 0.4), 1e-6 * time), 5, delays)
    assert (fault is None) == excused


@pytest.mark.parametrize("source", ["wheels", "absolute"])
def test_nothing_is_compared_across_a_jump(source):
    assert first_fault(arc(1.5), arc(1.5), 1, broken=(source, 2))[0] is None
    assert first_fault(arc(1.5), arc(0.5), 1, broken=(source, 1))[0] is SLIPS


def test_noisy_pose_and_silent_wheels_are_no_fault():
    assert (
        first_fault(arc(), lambda time: moved(START, left=0.08 * math.sin(25 * time) * min(time, 3) / 3), 5)[0] is None
    )
    assert first_fault(lambda time: time < 1 and arc(0.4)(time), arc(0.4))[0] is None


def test_stall_is_judged_from_when_the_robot_may_drive_and_not_across_a_long_gap():
    consistency = ConsistencyCheck(0.3, MotionHistory(), None)
    consistency.fault_detector.command(-9.0, (0.2, 0.0))

    def stand(start, steps):
        for step in range(steps):
            consistency.wheels.add(start + step * STEP, START, continuous=True)
            consistency.evaluate()
        return consistency.fault

    assert stand(0.0, 8) is None
    consistency.rest()
    assert stand(2.5, 8) is None and stand(7.0, 1) is None
    assert stand(7.1, 6) is STALLED


@pytest.mark.parametrize(
    ("rolled", "correction", "fault", "count"),
    [
        ((0.25, 0, 0), (-0.07, 0.045, 0.35), None, 30),
        ((0, 0, 1.0), (0.09, -0.09, -0.28), None, 30),
        ((0.001, 0, 0.01), (0.1, 0.1, 0.1), None, 30),
        ((0.4, 0, 0), (-0.4, 0, 0), FROZEN, 2),
        ((0.03, 0, 0), (-0.03, 0, 0), FROZEN, 16),
        ((0, 0, 0.2), (0, 0, -0.2), FROZEN, 9),
        ((0.25, 0, 0), (-0.11, 0, 0), SLIPS, 7),
        ((0.25, 0, 0), (-0.14, 0, 0), FROZEN, 5),
        ((0.25, 0, 0.4), (-0.25, 0, 0), SLIPS, 3),
        ((-0.25, 0, 0), (0, 0.11, 0), SIDEWAYS, 5),
        ((0, 0, 1.0), (0, 0, -0.45), ASKEW, 6),
        ((0, 0, 1.0), (0, 0, -0.55), FROZEN, 4),
    ],
)
def test_corrections_that_keep_undoing_the_odometry(rolled, correction, fault, count):
    odometry = Travel(5.0, 1.0, -2.0)
    monitor, found = CorrectionMonitor(odometry), []
    for _ in range(count):
        odometry = odometry.plus(Travel(*rolled))
        found.append(monitor.update(Travel(*correction), odometry))
    assert found == [None] * (count - 1) + [fault]


def test_each_fault_says_what_to_do():
    assert all("then arm the fleet again" in fault.remedy for fault in (FROZEN, SLIPS, SIDEWAYS, ASKEW))


def test_fault_stays_when_the_motion_is_right_again():
    consistency = ConsistencyCheck(0.3, MotionHistory(), MotionHistory())
    for step in range(60):
        consistency.wheels.add(step * STEP, arc(0.4)(step * STEP), continuous=True)
        consistency.absolute.add(step * STEP, arc(0.4)(max(step - 5, 0) * STEP), continuous=True)
        consistency.evaluate()
    assert consistency.fault is FROZEN


def test_commands_are_compared_with_every_other_pose_until_the_robot_is_suspect():
    consistency, judged = ConsistencyCheck(0.3, MotionHistory(), None), []
    evaluate = consistency.fault_detector.evaluate
    consistency.fault_detector.evaluate = lambda start, end, *seen: (
        judged.append(end - start) or evaluate(start, end, *seen)
    )
    consistency.fault_detector.command(-9.0, (0.1, 0.0))
    for step in range(10):
        consistency.wheels.add(step * STEP, arc(0.1)(min(step, 4) * STEP), continuous=True)
        consistency.evaluate()
    assert judged == pytest.approx([0.2, 0.2, 0.2, 0.1, 0.1, 0.1])
