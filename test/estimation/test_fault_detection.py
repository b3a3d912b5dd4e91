"""Which motion is a fault, which is not, and who may clear it."""

import math
import random

import pytest
from rig import Rig, moved

from formation_mabo.estimation.latency import IN_BURSTS
from formation_mabo.faults import Kind
from formation_mabo.safety.consistency import ASKEW, FROZEN, SIDEWAYS, SLIPS
from formation_mabo.safety.fault_detection import BACKWARDS, MISTURNS, STALLED, TOO_FAST

MODES = ("odometry", "mocap", "amcl", "tf")
AHEAD, BACK, SPIN, ARC, STAND = (0.15, 0.0), (-0.15, 0.0), (0.0, 0.8), (0.15, -0.5), (0.0, 0.0)
WORN = {"delay": 0.15, "lag": 0.15}


@pytest.mark.parametrize("seed", range(16))
def test_healthy_base_raises_no_alarm_and_no_warning(seed):
    draw = random.Random(seed)
    slow, share = draw.choice([0.6, draw.uniform(0, 0.6)]), draw.choice([0, 1, draw.random()])
    rig = Rig(
        MODES[seed % 4],
        gain=[draw.choice([0.25, 4, draw.uniform(0.25, 4)]) for _ in range(2)],
        delay=slow * share,
        lag=slow * (1 - share),
        veer=draw.uniform(-1, 1),
        grip=(draw.uniform(0.85, 1), draw.uniform(0.85, 1)),
        noise=draw.choice([0, 0.003]),
    )
    assert rig.wander(seed, 12) is None and not rig.localiser.warning


@pytest.mark.parametrize(
    ("flaws", "command", "fault", "seconds"),
    [
        ({"gain": (0, 0)}, AHEAD, STALLED, 2.5),
        ({"gain": (0, 0)}, BACK, STALLED, 2.5),
        ({"gain": (0, 0)}, SPIN, STALLED, 4),
        ({"gain": (0.1, 1)}, AHEAD, STALLED, 5),
        ({"gain": (-1, 1)}, AHEAD, BACKWARDS, 1.5),
        ({"gain": (-1, 1)}, BACK, BACKWARDS, 1.5),
        ({"gain": (1, -1)}, SPIN, MISTURNS, 1.5),
        ({"gain": (1, 0)}, (0.05, 1.0), MISTURNS, 6),
        ({"gain": (0.5, 1), "veer": 12}, AHEAD, MISTURNS, 1.5),
        ({"gain": (6, 1)}, AHEAD, TOO_FAST, 2),
        ({"gain": (6, 1)}, (-0.02, 0), TOO_FAST, 3.5),
        ({"gain": (1, 6)}, (0, 0.3), TOO_FAST, 2.5),
    ],
)
@pytest.mark.parametrize("mode", ["odometry", "mocap"])
def test_base_that_does_not_obey_is_found_and_named(mode, flaws, command, fault, seconds):
    assert Rig(mode, **WORN, **flaws).drive(command, seconds) is fault


@pytest.mark.parametrize(("gain", "fault"), [(4, None), (6, TOO_FAST)])
def test_gain_is_judged_while_the_commands_oscillate(gain, fault):
    rig = Rig(gain=(gain, 1), **WORN)
    found = [rig.drive((sign * 0.1, 0), 0.8) for sign in (1, -1) * 4]
    assert found[-1] is fault


@pytest.mark.parametrize(
    ("flaws", "command", "fault"),
    [
        ({"skid": 0.7}, AHEAD, SIDEWAYS),
        ({"skid": -0.7}, BACK, SIDEWAYS),
        ({"marker": lambda pose: moved(pose, turn=0.65)}, AHEAD, SIDEWAYS),
        ({"grip": (0, 0)}, AHEAD, FROZEN),
        ({"grip": (0, 0)}, BACK, FROZEN),
        ({"grip": (0, 0)}, SPIN, FROZEN),
        ({"grip": (2, 1)}, AHEAD, SLIPS),
        ({"grip": (1, 2.2)}, SPIN, ASKEW),
    ],
)
@pytest.mark.parametrize("mode", ["mocap", "amcl", "tf"])
def test_pose_that_disagrees_with_the_wheels_is_found_and_named(mode, flaws, command, fault):
    assert Rig(mode, **flaws).drive(command, 3 if mode == "mocap" else 7) is fault


@pytest.mark.parametrize("period", [0.05, 0.1, 1.0, 3.0])
@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_corrections_at_any_rate_raise_no_alarm_until_the_wheels_spin(period, noise):
    rig = Rig("tf", start=(0.0, 0.0, 0.0), correction_period=period, noise=noise, grip=(0.95, 0.95), **WORN)
    assert rig.drive(STAND, 1) is None and rig.drive(ARC, 5) is None
    rig.grip = (0, 0)
    assert rig.drive(AHEAD, 5 + period) in (FROZEN, SLIPS)


@pytest.mark.parametrize("mode", ["amcl", "tf"])
@pytest.mark.parametrize("step", [{"ahead": -0.45}, {"left": 0.45}, {"turn": 0.65}])
def test_loop_closures_are_no_slip(mode, step):
    rig = Rig(mode)
    for _ in range(2):
        assert rig.drive((0.2, 0), 1) is None
        rig.truth = moved(rig.truth, **step)
        assert rig.drive((0.2, 0), 7) is None


@pytest.mark.parametrize("mode", MODES)
def test_robot_may_be_pushed_while_it_stands_and_carried_while_it_is_not_armed(mode):
    rig = Rig(mode)
    rig.drive(AHEAD, 1)
    rig.drive(STAND, 1)
    rig.push = (0.4, 0.0)
    assert rig.drive(STAND, 2) is None
    rig.push, rig.grip, rig.skid = (0.3, 0.5), (0.2, -1), 1.0
    assert rig.wait(2) is None
    rig.push, rig.grip, rig.skid = STAND, (1, 1), 0.0
    rig.wait(0.5)
    assert rig.drive(AHEAD, 2) is None


@pytest.mark.parametrize(
    ("flaws", "needs_a_person"),
    [
        ({"gain": (0, 0)}, False),
        ({"gain": (-1, 1)}, True),
        ({"gain": (6, 1)}, True),
        ({"veer": 12}, True),
        ({"skid": 0.7}, True),
        ({"grip": (2, 1)}, True),
        ({"twirl": 8}, True),
    ],
)
def test_wrong_motion_stays_a_fault_until_a_person_arms_the_robot(flaws, needs_a_person):
    rig = Rig("mocap", **flaws)
    fault = rig.drive(AHEAD, 3)
    assert fault and rig.wait(1) is fault
    rig.localiser.reset_faults(by_a_person=False)
    assert rig.fault is (fault if needs_a_person else None)
    rig.localiser.reset_faults(by_a_person=True)
    assert rig.fault is None


def test_frozen_pose_is_retried_only_once_it_moves():
    rig = Rig("mocap", grip=(0, 0))
    assert rig.drive(AHEAD, 1) is FROZEN
    rig.wait(0.2)
    rig.localiser.reset_faults(by_a_person=False)
    assert rig.fault is FROZEN
    rig.truth, rig.grip = moved(rig.truth, 0.01), (1, 1)
    rig.wait(0.2)
    rig.localiser.reset_faults(by_a_person=False)
    assert rig.drive(AHEAD, 1) is None


JUMP, FLIP = {"ahead": 0.8}, {"turn": math.pi}


@pytest.mark.parametrize(
    ("mode", "steps", "kind", "words"),
    [
        ("tf", [JUMP], Kind.POSE_JUMPED, "TF jumped by 0.80 m, 0.0 rad"),
        ("tf", [JUMP, {"ahead": 0.9}], Kind.POSE_JUMPED, "TF jumped by 0.80 m, 0.0 rad"),
        ("tf", [{"turn": -0.8}], Kind.DISAGREEMENT, "TF jumped by 0.00 m, 0.8 rad"),
        ("tf", [FLIP, JUMP], Kind.DISAGREEMENT, "TF jumped by 0.00 m, 3.1 rad"),
        ("tf", [JUMP, FLIP], Kind.DISAGREEMENT, "TF jumped by 0.00 m, 3.1 rad"),
        ("tf", [FLIP, {"turn": 1}], Kind.DISAGREEMENT, "TF jumped by 0.00 m, 3.1 rad"),
        ("amcl", [{"left": 0.55}], Kind.DISAGREEMENT, "the pose from AMCL jumped by 0.55 m, 0.0 rad"),
        ("amcl", [FLIP, "reset"], Kind.DISAGREEMENT, "the pose from AMCL jumped by 0.00 m, 3.1 rad"),
        ("mocap", [{"left": 0.15}], Kind.POSE_JUMPED, "motion capture jumped by 0.15 m, 0.0 rad"),
        ("mocap", [{"turn": -0.7}], Kind.POSE_JUMPED, "motion capture jumped by 0.00 m, 0.7 rad"),
        ("odometry", ["reset"], Kind.POSE_JUMPED, "odometry was reset"),
    ],
)
def test_latch_only_grows_more_severe_and_learning_clears_only_a_jump(mode, steps, kind, words):
    rig = Rig(mode)
    rig.drive(AHEAD, 1)
    for step in steps:
        if step == "reset":
            rig.wheels = (0.0, 0.0, 0.0)
        else:
            rig.truth = moved(rig.truth, **step)
        rig.wait(0.6)
    assert (rig.fault.kind, rig.fault.reason) == (kind, words)
    rig.localiser.reset_faults(by_a_person=False)
    assert bool(rig.fault) == (kind is Kind.DISAGREEMENT)
    rig.localiser.reset_faults(by_a_person=True)
    assert rig.drive(AHEAD, 1) is None


def test_motion_just_after_a_stall_of_either_source_stops_the_robot_without_blaming_it():
    rig = Rig("mocap")
    rig.drive(AHEAD, 1)
    odometry, rig.localiser.odometry = rig.localiser.odometry, lambda *report: False
    rig.drive(AHEAD, 0.3)
    rig.localiser.odometry, rig.gain = odometry, (-1, 1)
    assert rig.drive(AHEAD, 2) is IN_BURSTS and rig.wait(3) is None
    assert rig.drive(AHEAD, 2) is BACKWARDS
