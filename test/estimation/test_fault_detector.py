"""The limits of a healthy base's response, on either side of each."""

import math
import random

import pytest

from formation_mabo.estimation.motion_history import Travel
from formation_mabo.safety.fault_detection import BACKWARDS, MISTURNS, STALLED, TOO_FAST, FaultDetector

STEP = 0.2
REACTION_TIME = 0.3


def first_fault(commands, travel, seconds, noise=0.0):
    """`commands` are (time, command) pairs, and `travel` gives the way and the turn until a time."""
    fault_detector, waiting = FaultDetector(REACTION_TIME), list(commands)
    for step in range(round(seconds / STEP)):
        start, end = step * STEP, (step + 1) * STEP
        while waiting and waiting[0][0] < end:
            fault_detector.command(*waiting.pop(0))
        way, turn = (late - early for early, late in zip(travel(start), travel(end), strict=True))
        if fault := fault_detector.evaluate(start, end, Travel(way, 0.0, turn), noise):
            return fault, end
    return None, math.inf


def response(commands, gain, delay, lag):
    """The sum of a first-order lag's responses to each step of the command."""

    def travel(time):
        totals, last = [0.0, 0.0], (0.0, 0.0)
        for since, command in commands:
            elapsed = max(time - since - delay, 0.0)
            ramp = elapsed - (lag * (1 - math.exp(-elapsed / lag)) if lag else 0.0)
            totals = [total + gain * (new - old) * ramp for total, new, old in zip(totals, command, last, strict=True)]
            last = command
        return totals

    return travel


def steady(command, rates, seconds=6.0, noise=0.0):
    """Told long ago, so that every model has settled within a few steps."""
    return first_fault([(-9.0, command)], lambda time: (rates[0] * time, rates[1] * time), seconds, noise)


@pytest.mark.parametrize(
    ("command", "rates", "fault"),
    [
        ((0.03, 0.2), (0, 0), None),
        ((0.07, 0), (0, 0), STALLED),
        ((0, 0.7), (0, 0), STALLED),
        ((0.4, 0), (0.095, 0), None),
        ((0.4, 0), (0.07, 0), STALLED),
        ((0.4, 0), (-0.01, 0), STALLED),
        ((0.4, 0), (-0.2, 0), BACKWARDS),
        ((0, 2), (0, 0.45), None),
        ((0, 2), (0, 0.3), MISTURNS),
        ((0, 2), (0.02, 0.1), STALLED),
        ((0.04, 2), (0.04, 0.1), MISTURNS),
        # An iRobot Create slows down in a turn.
        ((0.4, 1), (0.03, 1), None),
        ((0.4, 1), (0.01, 1), STALLED),
        # Unequal wheels add to the turn, or take from it.
        ((0.4, 0), (0.4, 0.58), None),
        ((0.4, 0), (0.4, -0.75), MISTURNS),
        ((0.4, 0.1), (0.4, 0.98), None),
        ((0.4, 0.1), (0.4, 1.15), MISTURNS),
        ((0.4, 0.6), (0.4, -0.48), None),
        ((0.4, 0.6), (0.4, -0.65), MISTURNS),
        ((0.2, 0), (0.8, 0), None),
        ((0.2, 0), (0.9, 0), TOO_FAST),
        ((0, -0.5), (0, -2), None),
        ((0, -0.5), (0, -2.3), TOO_FAST),
        ((0.2, 0.25), (0.2, 1.25), None),
        # A marker off the axle moves in a turn, and a robot that is told next to nothing may be pushed.
        ((0.01, 1.5), (0.17, 1.5), None),
        ((0.004, 0.02), (0.5, 2), None),
        ((0.006, 0), (0.035, 0), None),
        ((0.006, 0), (0.1, 0), TOO_FAST),
        ((0, 0.04), (0, 0.5), TOO_FAST),
    ],
)
def test_steady_motion(command, rates, fault):
    assert steady(command, rates)[0] is fault


@pytest.mark.parametrize("gain", [0.25, 4])
@pytest.mark.parametrize(
    ("delay", "lag"), [(0, 0), (0.15, 0), (0.3, 0), (0.45, 0), (0.6, 0), (0.75, 0), (0.2, 0.2), (0.4, 0.2), (0, 0.6)]
)
def test_any_healthy_base_may_reverse_again_and_again(gain, delay, lag):
    draw = random.Random(0)
    commands = [(0.7 * index + draw.uniform(0, 0.3), (0.5 * (-1) ** index, 0.0)) for index in range(8)]
    assert first_fault(commands, response(commands, gain, delay, lag), 6)[0] is None


def test_base_that_answers_after_twice_the_longest_healthy_delay_is_a_fault():
    commands = [(0.0, (0.2, 0.0))]
    assert first_fault(commands, response(commands, 1, 1.8, 0), 3)[0] is STALLED


@pytest.mark.parametrize(("command", "noise"), [((0.1, 0), 0), ((0.1, 0), 0.02), ((0.5, 0), 0), ((0, 1.0), 0)])
def test_stall_is_found_once_the_missing_motion_outgrows_its_allowance(command, noise):
    commands = [(0.0, command)]
    driving = response(commands, 1, 0, 0)
    fault, found_at = first_fault(commands, lambda time: driving(min(time, 3.0)), 8, noise)
    speed, turn_rate = command
    if speed:
        due = (0.015 + 0.1 * speed + noise) / (0.25 * (speed - 0.03) - 0.003)
    else:
        due = (0.3 + 0.1 * turn_rate) / (0.25 * (turn_rate - 0.2) - 0.02)
    assert fault is STALLED and due < found_at - 3.0 < due + 1.1 * STEP


def test_commands_at_the_guards_rate_are_remembered_for_the_longest_delay():
    commands = [(index / 25, (0.4 * math.sin(index / 5), 0.0)) for index in range(100)]
    assert first_fault(commands, response(commands, 1, 0.75, 0), 4)[0] is None


def test_shove_and_noise_are_no_gain():
    assert steady((0.02, 0), (1.0, 0), seconds=0.8)[0] is None
    assert steady((0.02, 0), (1.0, 0), seconds=1.4)[0] is TOO_FAST
    assert steady((0.01, 0), (0.1, 0), noise=0.06)[0] is None
    assert steady((0.01, 0), (0.2, 0), noise=0.06)[0] is TOO_FAST


@pytest.mark.parametrize(("speed", "steps"), [(0.0, 5), (2.0, 4)])
def test_rest_forgets_what_was_seen(speed, steps):
    fault_detector = FaultDetector(REACTION_TIME)
    fault_detector.command(-9.0, (0.15, 0.0))
    for step in range(20):
        assert fault_detector.evaluate(step * STEP, (step + 1) * STEP, Travel(speed * STEP), 0.0) is None
        assert fault_detector.suspicious == (speed == 0) or step == 0
        if step % steps == steps - 1:
            fault_detector.forget()
            assert not fault_detector.suspicious


def test_each_fault_says_what_to_do():
    assert all("then arm the fleet again" in fault.remedy for fault in (STALLED, BACKWARDS, MISTURNS, TOO_FAST))


def test_robot_that_was_never_commanded_may_stand():
    assert first_fault([], lambda time: (0.0, 0.0), 4)[0] is None


@pytest.mark.parametrize(("speed", "fault"), [(-0.03, BACKWARDS), (0.0, STALLED)])
def test_fault_after_a_long_healthy_drive_is_named_by_what_came_after(speed, fault):
    def travel(time):
        return 0.1 * min(time, 5) + speed * max(time - 5, 0), 0.0

    assert first_fault([(-9.0, (0.1, 0.0))], travel, 8)[0] is fault


def test_gain_is_averaged_over_seconds():
    def travel(time):
        return 0.3 * time + 0.2 * max(time - 9, 0), 0.0

    # The averages have gone the share s of their way when (9 + 16 s) / (3 + 2 s) = 4.2: s = 0.47, after 1.9 s.
    fault, time = first_fault([(-9.0, (0.1, 0.0))], travel, 14)
    assert fault is TOO_FAST and time == pytest.approx(9 + 1.9 + 1, abs=0.3)


@pytest.mark.parametrize("half_period", [0.3, 0.5])
@pytest.mark.parametrize("delay", [0.15, 0.3, 0.45])
def test_weakest_base_may_be_shaken_whatever_its_delay(half_period, delay):
    commands = [(half_period * index, ((-1.0) ** index, 0.0)) for index in range(30)]
    assert first_fault(commands, response(commands, 0.25, delay, 0), 30 * half_period)[0] is None


@pytest.mark.parametrize("command", [(0.2, 0.0), (0.0, 0.5)], ids=["speed", "turn rate"])
@pytest.mark.parametrize(("gain", "fault"), [(4, None), (6, TOO_FAST)])
def test_gain_is_found_in_a_quick_oscillation_of_a_lagging_base(command, gain, fault):
    commands = [(0.6 * index, tuple((-1) ** index * part for part in command)) for index in range(10)]
    assert first_fault(commands, response(commands, gain, 0.15, 0.15), 2.5 if fault else 6)[0] is fault
