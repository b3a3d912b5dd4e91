import numpy as np
import pytest
from fleets import saved, scenario, shipped
from hypothesis import given, settings
from hypothesis import strategies as st
from support import episode_of, fleet_of

import formation_mabo
from formation_mabo.campaign.storage.run_folder import RunFolder
from formation_mabo.learning.identification.plugin_fit import identify
from formation_mabo.simulation.simulator import Simulator

STEPS = np.arange(120)
LIVELY = np.stack([0.3 + 0.25 * np.sign(np.sin(STEPS / 3)), np.sign(np.sin(STEPS / 5 + 1)) + 0.3], axis=1)


def fit_of(fleet, agent, states, commands):
    member = fleet.members[agent]
    names = [name for name in member.tunables if name.startswith("model.")]
    return identify(fleet, agent, [(states, commands)], member.defaults, names)


def fit_to(truth, commands=LIVELY, gaps=()):
    data = shipped("triangle", agents={"a": {"start": [0, 0, 3], "slot": [0, 0], "truth": truth}})
    fleet = fleet_of(data)
    simulator = Simulator(fleet, scenario(data).truth)
    states = [simulator.measure()[0]]
    for command in commands:
        simulator.step(command[None])
        states.append(simulator.measure()[0])
    states = np.array(states)
    states[list(gaps)] = np.nan
    return fit_of(fleet, "a", states, commands)


def gains_and_delay(fit):
    return [fit.values[f"model.{name}"] for name in ("gain_v", "gain_omega", "delay")]


@settings(max_examples=10)
@given(st.floats(0.3, 2.5), st.floats(0.3, 2.5), st.sampled_from([0.0, 0.1, 0.2, 0.55]))
def test_gains_and_delay_are_recovered_from_clean_data(speed, turn, delay):
    fit = fit_to({"input_gain": [speed, turn], "delay": delay})
    assert gains_and_delay(fit) == pytest.approx([speed, turn, delay], abs=1e-3)
    assert fit.values["model.bias_x"] == 0


def test_noise_and_gaps_leave_the_fit_close_and_free_of_biases():
    fit = fit_to({"input_gain": [0.7, 1.3], "delay": 0.3, "noise": [0.01, 0.01, 0.03]}, gaps=[20, 21, 70])
    assert gains_and_delay(fit) == pytest.approx([0.7, 1.3, 0.3], abs=0.03)
    assert [fit.values[f"model.bias_{state}"] for state in ("x", "y", "yaw")] == [0, 0, 0]


def test_lag_shows_up_as_delay_and_not_as_a_low_gain():
    assert gains_and_delay(fit_to({"lag": 0.15})) == pytest.approx([1, 1, 0.15], abs=0.06)


def test_input_that_barely_moves_keeps_its_believed_gain_and_is_named():
    fit = fit_to({"input_gain": [0.5, 2.0], "noise": [0.005, 0.005, 0.02]}, LIVELY * [1, 1e-5])
    assert gains_and_delay(fit)[:2] == pytest.approx([0.5, 1.0], abs=0.05)
    assert "model.gain_omega" in fit.unexcited and "model.gain_v" not in fit.unexcited


def test_log_that_is_too_short_gives_no_fit():
    assert fit_to({}, LIVELY[:3]) is None


def test_lti_fit_finds_the_matrices_and_the_disturbances_mean_and_spread():
    data = shipped("lti", steps=600)
    episode = episode_of(data)
    fit = fit_of(fleet_of(data), "agent1", episode.states[:, 0], episode.commands[:, 0])
    names = ["a11", "a12", "a21", "a22", "b1", "b2", "bias_x1", "bias_x2"]
    expected = [0.9, 0.35, 0, 1.1, 0.0813, 0.2, -0.05, 0]
    assert [fit.values[f"model.{name}"] for name in names] == pytest.approx(expected, abs=0.05)
    assert fit.values["model.bias_x1"] == pytest.approx(-0.05, abs=0.01)
    assert fit.spread == pytest.approx([0.1 / np.sqrt(12), 0], abs=0.002)


def test_two_episodes_bring_lti_within_its_bounds(tmp_path):
    result = formation_mabo.learn("lti", episodes=2, out=tmp_path, report=False)
    assert result.cost < 0.25 * result.summary["untuned_cost"]
    assert result.summary["out_of_bounds"]["agent1"] <= 0.02


def test_fit_stays_within_the_users_choice_of_parameters_and_ranges(tmp_path):
    data = shipped("convoy", steps=20, learning={"parameters": {"model.gain_v": [0.6, 1.5]}})
    result = formation_mabo.learn(saved(data, tmp_path), episodes=2, out=tmp_path / "out", report=False)
    applied = RunFolder(result.folder).load(1)[0].parameters
    assert [values["model.gain_v"] for values in applied.values()] == pytest.approx([1.0, 0.6, 1.5], abs=0.01)
    assert [values["model.gain_omega"] for values in applied.values()] == [1, 1, 1]
