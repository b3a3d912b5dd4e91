import numpy as np
import oracle
import pytest
from fleets import scenario, shipped
from hypothesis import given
from hypothesis import strategies as st
from support import episode_of, fleet_of

from formation_mabo.simulation.simulator import Simulator


def simulator_with(truth, **changes):
    data = shipped("triangle", agents={"a": {"start": [0, 0, 0], "slot": [0, 0], "truth": truth}}, **changes)
    return Simulator(fleet_of(data), scenario(data).truth)


def drive(simulator, command, steps):
    for _ in range(steps):
        simulator.step(np.array([command], dtype=float))
    return simulator.states[0].copy()


@given(st.floats(-0.6, 0.6), st.floats(-1.5, 1.5), st.floats(0.2, 2))
def test_unicycle_follows_the_exact_arc_of_its_scaled_commands(speed, turn_rate, gain):
    reached = drive(simulator_with({"input_gain": [gain, 0.5]}), (speed, turn_rate), 5)
    assert reached == pytest.approx(oracle.arc((0, 0, 0), gain * speed, 0.5 * turn_rate, 1.0), abs=1e-6)


@pytest.mark.parametrize("delay", [0.1, 0.2, 0.5])
def test_delay_loses_exactly_that_much_travel(delay):
    assert drive(simulator_with({"delay": delay}), (1, 0), 10)[0] == pytest.approx(2 - delay)


def test_lag_matches_the_first_order_step_response():
    assert drive(simulator_with({"lag": 0.3}), (1, 0), 5)[0] == pytest.approx(1 - 0.3 * (1 - np.exp(-1 / 0.3)))


def test_dead_band_swallows_only_small_commands():
    assert drive(simulator_with({"dead_band": [0.05, 0.05]}), (0.04, 0.06), 5) == pytest.approx([0, 0, 0.06])


def test_turn_bias_bends_a_straight_command():
    reached = drive(simulator_with({"turn_bias": 0.2}), (0.5, 0), 10)
    assert reached == pytest.approx(oracle.arc((0, 0, 0), 0.5, 0.1, 2.0))


def test_noise_is_in_the_measurement_and_not_in_the_state():
    simulator = simulator_with({"noise": [0.01, 0.02, 0.0]})
    assert np.std([simulator.measure()[0] for _ in range(2000)], axis=0) == pytest.approx([0.01, 0.02, 0], rel=0.1)
    assert not simulator.states.any()


def test_lti_moves_by_its_true_matrices_and_a_disturbance_within_its_range():
    data = shipped("lti")
    episode, truth = episode_of(data), data["agents"]["agent1"]["truth"]
    states, commands = episode.states[:, 0], episode.commands[:, 0]
    pushes = states[1:] - states[:-1] @ np.transpose(truth["A"]) - commands @ np.transpose(truth["B"])
    assert -0.1 <= pushes[:, 0].min() < -0.09 and -0.01 < pushes[:, 0].max() <= 0
    assert pushes[:, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", ["triangle", "convoy", "lti"])
def test_score_is_the_contract_formula_whatever_the_controllers_were_tuned_to(name):
    data = shipped(name, steps=25)
    episode = episode_of(data, {agent: {"cost.formation": 2.0} for agent in data["agents"]})
    assert episode.costs == pytest.approx(oracle.agent_costs(data, episode.states, episode.commands), rel=1e-12)


@given(st.floats(-1, 1), st.floats(0.01, 1), st.floats(0, 30))
def test_reference_stays_on_its_circle(speed, turn_rate, time):
    reference = fleet_of(shipped("convoy", reference={"pose": [1, 2, 0], "velocity": [speed, turn_rate]})).reference
    radius, yaw = speed / turn_rate, turn_rate * time
    expected = [1 + radius * np.sin(yaw), 2 + radius * (1 - np.cos(yaw)), yaw]
    assert reference.poses(np.array([time]))[0] == pytest.approx(expected, abs=1e-9)


def test_mission_holds_no_truth():
    assert "truth" not in scenario(shipped("convoy")).mission.model_dump_json()
