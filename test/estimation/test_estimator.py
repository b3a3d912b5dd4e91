"""The estimator against the simulated truth, which it is never told."""

import numpy as np
import pytest
from fleets import robots_at, scenario
from support import fleet_of

from formation_mabo.estimation.estimator import Estimator
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.simulation.simulator import Simulator

DT = 0.05
MODEL = {"model.delay": 0.1, "model.lag": 0.2}


def errors(*arguments, **options):
    return slalom(*arguments, **options)[0]


def slalom(noise, truth=None, seed=0, shuffle=False, values=None, base="turtlebot3_burger"):
    """RMS of the estimate's position error and of the measurement's, over the second half; and the last model."""
    data = robots_at([(0, 0, 3)], [(0, 0)], base)
    data["agents"]["robot1"]["truth"] = {"delay": 0.1, "lag": 0.2, "noise": [noise, noise, 5 * noise]} | (truth or {})
    fleet, random = fleet_of(data), np.random.default_rng(seed)
    plant, estimator = Simulator(fleet, scenario(data).truth, DT), Estimator(fleet, "robot1")
    plant.reset(seed, 0)
    estimator.configure(fleet.defaults()["robot1"] | MODEL | (values or {}))
    rows, readings = [], []
    for step in range(400):
        time, measured = step * DT, plant.measure()[0]
        command = (0.12 + 0.06 * np.sin(time), 0.6 * np.sin(0.7 * time))
        readings += [Reading(Source.POSE, time, tuple(measured)), Reading(Source.COMMAND, time, command)]
        if step % 4 == 0:
            estimator.receive([readings[i] for i in random.permutation(len(readings))] if shuffle else readings)
            readings = []
            estimate = estimator.state_when_obeyed(time - estimator.delay)
            rows.append([estimate[:2] - plant.states[0, :2], measured[:2] - plant.states[0, :2]])
        plant.step(np.array([command]))
    return np.sqrt((np.array(rows[50:]) ** 2).mean(axis=(0, 2))), estimator.model


@pytest.mark.parametrize("noise", [0.001, 0.005, 0.02])
def test_estimate_is_far_closer_than_the_measurement_without_being_told_its_noise(noise):
    estimated, measured = errors(noise)
    assert measured == pytest.approx(noise, rel=0.3) and estimated < 0.5 * measured


@pytest.mark.parametrize("truth", [{"input_gain": [0.5, 1.5]}, {"delay": 0.3, "lag": 0.3}, {"turn_bias": 0.5}])
@pytest.mark.parametrize("doubt", [0.25, 0.0])
def test_wrong_model_does_not_drag_the_estimate_away(truth, doubt):
    estimated, measured = errors(0.002, truth, values={"model.doubt": doubt})
    assert estimated < 1.2 * measured


@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.0), (0.1, 0.2), (0.3, 0.2)])
def test_wrong_timing_is_found_and_not_blamed_on_the_gains(delay, lag):
    model = slalom(0.001, {"delay": delay, "lag": lag}, base={"like": "turtlebot3_burger", "resolution": 0.0})[1]
    assert model["model.delay"] + model["model.lag"] == pytest.approx(delay + lag, abs=0.04)
    assert (model["model.gain_v"], model["model.gain_omega"]) == pytest.approx((1, 1), abs=0.02)


def test_readings_count_at_their_own_times_whatever_their_order():
    assert errors(0.002, shuffle=True) == pytest.approx(errors(0.002))


def test_pose_follows_a_displacement_at_once_and_ignores_nan():
    fleet = fleet_of(robots_at([(0, 0, 0)], [(0, 0)]))
    estimator = Estimator(fleet, "robot1")
    poses = [(0.0, 0.0, 0.0)] * 20 + [(np.nan, 0.0, 0.0), (0.1, -0.2, 1.0)]
    estimator.receive(Reading(Source.POSE, 0.2 * step, pose) for step, pose in enumerate(poses))
    assert estimator.state_when_obeyed(4.2) == pytest.approx([0.1, -0.2, 1.0, 0, 0], abs=2e-3)


def test_absurd_pose_raises_nothing_and_the_filter_starts_again():
    estimator = Estimator(fleet_of(robots_at([(0, 0, 0)], [(0, 0)])), "robot1")
    poses = [(0.0, 0.0, 0.0)] * 3 + [(1e300, 0.0, 0.0)] + [(0.5, 0.0, 0.0)] * 5
    with np.errstate(all="ignore"):
        estimator.receive(Reading(Source.POSE, 0.2 * step, pose) for step, pose in enumerate(poses))
    assert estimator.state_when_obeyed(1.6) == pytest.approx([0.5, 0, 0, 0, 0], abs=2e-3)
