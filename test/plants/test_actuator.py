"""The actuator model, against SciPy's integrators and exact decimal arithmetic."""

import subprocess
import sys
from decimal import Decimal
from math import inf

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from formation_mabo.plants.actuator import Actuators, CommandHistory, lagged, truncated
from formation_mabo.symbolic import ca


@pytest.mark.parametrize("lag", [0.02, 0.15, 3.0])
def test_the_lag_solves_its_differential_equation_for_numbers_and_symbols(lag):
    solved = solve_ivp(lambda _, y: [y[1], (0.2 - y[1]) / lag], (0, 0.1), [0.0, -0.05], rtol=1e-10, atol=1e-12)
    symbol = ca.SX.sym("lag")
    symbolic = ca.Function("lagged", [symbol], [ca.vertcat(*lagged(-0.05, 0.2, symbol, 0.1, ca))])
    assert lagged(-0.05, 0.2, lag, 0.1) == pytest.approx(solved.y[:, -1])
    assert symbolic(lag).full().ravel() == pytest.approx(solved.y[:, -1])


def test_without_a_lag_the_speed_is_the_command():
    assert lagged(-0.05, 0.2, 0.0, 0.1) == pytest.approx((0.02, 0.2))


def test_truncation_agrees_with_decimal_arithmetic():
    for thousandths in range(-400, 401):
        exact = Decimal(thousandths) / 1000 // Decimal("0.01") * Decimal("0.01")
        assert truncated(thousandths / 1000, 0.01) == pytest.approx(float(exact))


def test_delayed_commands_agree_with_a_fine_sampling():
    random = np.random.default_rng(0)
    times, commands = np.sort(random.uniform(0, 2, 12)), random.normal(size=(12, 2))
    history = CommandHistory()
    for time, command in zip(times, commands, strict=True):
        history.add(time, tuple(command))
    delays, moments = np.array([0.0, 0.33, 1.4, 5.0]), np.linspace(1.2, 2.2, 100_001)
    for delay, integral in zip(delays, history.integrals(1.2, 2.2, delays), strict=True):
        sampled = np.vstack([(0, 0), commands])[np.searchsorted([-inf, *times], moments - delay) - 1].mean(axis=0)
        summed = sum(np.multiply(*segment) for segment in history.segments(1.2, 2.2, delay))
        assert integral == pytest.approx(sampled, abs=1e-4)
        assert summed == pytest.approx(sampled, abs=1e-4)


def test_the_model_is_imported_without_casadi():
    program = "import sys, formation_mabo.plants.actuator; sys.exit('casadi' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.15), (0.13, 0.05), (0.3, 0.4), (0.57, 0.2)])
def test_simulated_actuators_follow_the_sum_of_their_step_responses(delay, lag):
    dt, band = 0.1, 0.3
    commands = np.random.default_rng(1).uniform(-1, 1, 20)
    actuators = Actuators((1, 1), dt, delay, continuous=True)
    actuators.configure([[band]], [delay], [lag])
    travel = dt * np.cumsum([actuators.drive(np.array([[command]])).item() for command in commands])
    jumps = np.diff(np.where(np.abs(commands) < band, 0, commands), prepend=0)
    ages = np.maximum(dt * np.subtract.outer(np.arange(1, 21), np.arange(20)) - delay, 0)
    assert travel == pytest.approx((ages - lag * (1 - np.exp(-ages / lag))) @ jumps)
