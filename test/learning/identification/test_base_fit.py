"""The robust fit of a base's model, on logs from an independent simulation."""

import numpy as np
import pytest
from fleets import shipped
from recordings import DT, drive, handled, random_commands
from support import fleet_of

from formation_mabo.learning.identification.base_fit import DELAY, LAG, RESOLUTION, fit_base
from formation_mabo.plants.actuator import GAINS

SLOWING = "model.turn_slowing"
BAND = "model.dead_band_omega"


def fit_of(rows, believed=(), more=()):
    fleet = fleet_of(shipped("turtlebots") | {"dt": DT})
    belief = fleet.defaults()["robot1"] | {LAG: 0.0, RESOLUTION: 0.0} | dict(believed)
    names = [*GAINS, DELAY, LAG, SLOWING, "model.turn_bias", *more]
    return fit_base(fleet, "robot1", [(rows[:, 1:4], rows[:-1, 4:])], belief, names)


@pytest.mark.parametrize("seed", range(3))
def test_truth_lies_within_the_stated_uncertainty(seed):
    fit = fit_of(drive(random_commands(seed), seed, gains=(0.7, 1.2), delay=0.14, lag=0.25))
    for name, truth in zip((*GAINS, DELAY, LAG), (0.7, 1.2, 0.14, 0.25), strict=True):
        assert abs(fit.values[name] - truth) < 3 * fit.uncertainties[name] < 0.03


def test_straight_line_leaves_the_turn_gain_as_it_was():
    fit = fit_of(drive(random_commands(0) * (1, 0)), {GAINS[1]: 1.1})
    assert fit.values[GAINS[1]] == 1.1 and GAINS[1] in fit.unexcited
    assert fit.values[GAINS[0]] == pytest.approx(0.9, abs=0.005)


def test_unneeded_terms_stay_out():
    fit = fit_of(drive(random_commands(0)))
    assert {SLOWING, "model.turn_bias"} <= set(fit.unneeded)
    assert [fit.values[name] for name in (SLOWING, "model.turn_bias", LAG)] == [0, 0, 0]
    assert fit.values[DELAY] == pytest.approx(0.2, abs=0.003)


def test_slowing_in_turns_is_found():
    fit = fit_of(drive(random_commands(0), slowing=lambda turn: 1 - 0.2 * abs(turn)))
    assert fit.values[SLOWING] > 5 * fit.uncertainties[SLOWING]


def fit_with_band(turns, band, seed):
    """The turn commands are drawn from these sizes."""
    commands, random = random_commands(seed), np.random.default_rng(seed)
    commands[:, 1] = np.repeat(random.choice(turns, 60) * random.choice([-1, 1], 60), 5)
    rows = drive(np.where(np.abs(commands) < (0, band), 0, commands), seed)
    rows[:, 4:] = commands
    return fit_of(rows, more=[BAND])


@pytest.mark.parametrize("seed", range(3))
def test_commands_just_outside_the_dead_band_do_not_bias_the_gain(seed):
    fit = fit_with_band([0.05, 0.095, 0.104], 0.1, seed)
    assert 0.095 < fit.values[BAND] <= fit.widest_bands[BAND] <= 0.104
    assert fit.values[GAINS[1]] == pytest.approx(0.85, abs=0.015)


def test_widest_dead_band_lies_just_below_the_least_command_obeyed():
    fit = fit_with_band([0.04, 0.1, 0.5], 0.08, 0)
    assert 0.08 < fit.widest_bands[BAND] <= 0.1


def test_dead_band_that_no_command_probes_stays_as_it_was():
    fit = fit_with_band([0.3, 0.6], 0.1, 0)
    assert fit.values[BAND] == 0 and BAND in fit.unexcited and not fit.widest_bands


def test_handling_is_left_out_and_named():
    fit = fit_of(handled(drive(random_commands(0)), 10, 15))
    [(log, start, end)] = fit.left_out
    assert log == 0 and 8 <= start <= 10 and 15 <= end <= 17
    assert [fit.values[name] for name in GAINS] == pytest.approx([0.9, 0.85], abs=0.005)


@pytest.mark.parametrize("gain", [0.01, 8.0])
def test_absurd_belief_in_the_gains_is_overcome(gain):
    fit = fit_of(drive(random_commands(0)), dict.fromkeys(GAINS, gain))
    assert [fit.values[name] for name in GAINS] == pytest.approx([0.9, 0.85], abs=0.005)
