"""The filter against a textbook EKF, and its covariance against its true error. Neither shares code with it."""

import numpy as np
import pytest
from fleets import robots_at
from scipy.integrate import solve_ivp
from scipy.stats import chi2
from support import fleet_of

from formation_mabo.estimation.ekf import TRACKED, Ekf
from formation_mabo.estimation.estimator import Estimator
from formation_mabo.estimation.readings import Reading, Source

DT = 0.05
GAIN_V, GAIN_OMEGA, TURN_BIAS, LAG, DELAY = range(5, 10)
"""Rows of the state, after x, y, yaw and the two motors' speeds."""


@pytest.fixture(scope="module")
def fleet():
    return fleet_of(robots_at([(0, 0, 0)], [(0, 0)]))


def velocity(state):
    speed = state[GAIN_V] * state[3]
    return np.array([speed, state[GAIN_OMEGA] * state[4] + state[TURN_BIAS] * speed])


def integrated(state, command, seconds):
    """A unicycle behind a first-order lag, in continuous time."""

    def rate(_, now):
        speed, turn_rate = velocity(now)
        motors = (command - now[3:5]) / now[LAG]
        return [speed * np.cos(now[2]), speed * np.sin(now[2]), turn_rate, *motors, *np.zeros(5)]

    return solve_ivp(rate, (0, seconds), state, rtol=1e-9, atol=1e-12).y[:, -1]


def jacobian(function, state, step=1e-4):
    return np.transpose([function(state + d) - function(state - d) for d in step * np.eye(len(state))]) / (2 * step)


def textbook_update(mean, covariance, measure, measurement, variances):
    observation = jacobian(measure, mean)
    gain = covariance @ observation.T @ np.linalg.inv(observation @ covariance @ observation.T + np.diag(variances))
    return mean + gain @ (measurement - measure(mean)), (np.eye(len(mean)) - gain @ observation) @ covariance


@pytest.fixture(params=range(3))
def ekf(request, fleet):
    """With a random mean, and a full random covariance."""
    random, member = np.random.default_rng(request.param), fleet.members["robot1"]
    ekf = Ekf(fleet, TRACKED)
    ekf.theta[:] = member.vector(member.defaults)
    ekf.bounds[:] = [[-10], [10]]
    ekf.mean[:] = random.uniform(
        [-2, -2, -3, -0.2, -1, 0.7, 0.7, -0.5, 0.1, 0], [2, 2, 3, 0.2, 1, 1.3, 1.3, 0.5, 0.4, 0.3]
    )
    root = random.normal(0, 0.02, ekf.covariance.shape)
    ekf.covariance[:] = root @ root.T
    return ekf


def test_prediction_is_that_of_a_textbook_ekf(ekf):
    ekf.command = command = (0.15, -0.4)
    mean, covariance = ekf.mean.copy(), ekf.covariance.copy()
    transition = jacobian(lambda state: integrated(state, command, DT), mean)
    ekf.predict(command, DT, inflation=0.0)
    assert ekf.mean == pytest.approx(integrated(mean, command, DT), abs=2e-5)
    assert ekf.covariance == pytest.approx(transition @ covariance @ transition.T, abs=2e-6)


def test_the_delays_effect_is_that_of_a_command_that_comes_later(ekf):
    ekf.command, command, later = (0.05, 0.3), (0.15, -0.4), 1e-5
    on_time = integrated(ekf.mean, command, DT)
    late = integrated(integrated(ekf.mean, ekf.command, later), command, DT - later)
    ekf.covariance[:] = 0
    ekf.covariance[DELAY, DELAY] = 1
    ekf.predict(command, DT, inflation=0.0)
    assert ekf.covariance[:5, DELAY] == pytest.approx((late - on_time)[:5] / later, rel=0.01, abs=5e-4)


def test_correction_by_a_pose_is_that_of_a_textbook_ekf(ekf):
    innovation, variances = (0.01, -0.02, 0.05), (1e-4, 4e-4, 1e-3)
    expected = textbook_update(ekf.mean, ekf.covariance, lambda state: state[:3], ekf.mean[:3] + innovation, variances)
    ekf.correct_pose(innovation, variances)
    assert ekf.mean == pytest.approx(expected[0], abs=1e-9)
    assert ekf.covariance == pytest.approx(expected[1], abs=1e-9)


def test_correction_by_speeds_is_that_of_a_textbook_ekf(ekf):
    speeds, variances = (0.1, 0.3), (4e-4, 1e-2)
    expected = textbook_update(ekf.mean, ekf.covariance, velocity, speeds, variances)
    ekf.correct_speeds(speeds, variances)
    assert ekf.mean == pytest.approx(expected[0], abs=1e-6)
    assert ekf.covariance == pytest.approx(expected[1], abs=1e-8)


def normalised_errors(estimator, values, seed):
    """The pose's normalised estimation error squared (NEES), once a second, on a base that differs from the model."""
    random = np.random.default_rng(seed)
    state = np.array([0, 0, 0, 0, 0, *random.uniform([0.8, 0.8, -0.3, 0.1], [1.2, 1.2, 0.3, 0.25]), 0])
    queue = [np.zeros(2)] * random.integers(1, 4)
    estimator.reset()
    estimator.configure(values)
    for step in range(200):
        time = step * DT
        command = (0.12 + 0.06 * np.sin(time), 0.6 * np.sin(0.7 * time))
        pose = state[:3] + random.normal(0, (0.003, 0.003, 0.015))
        estimator.receive([Reading(Source.POSE, time, tuple(pose)), Reading(Source.COMMAND, time, command)])
        if step >= 60 and step % 20 == 0:
            error = estimator._ekf.mean[:3] - state[:3]
            yield error @ np.linalg.solve(estimator._ekf.covariance[:3, :3], error)
        queue.append(np.array(command))
        state = integrated(state, queue.pop(0), DT)


def test_the_estimators_covariance_matches_its_true_error(fleet):
    estimator, runs = Estimator(fleet, "robot1"), 10
    values = fleet.defaults()["robot1"] | {"model.resolution": 0.0}
    errors = [list(normalised_errors(estimator, values, seed)) for seed in range(runs)]
    # Errors within a run are correlated, so each run counts as one sample of three degrees of freedom.
    low, high = np.divide(chi2.interval(0.95, 3 * runs), runs)
    assert low < np.mean(errors) < high
