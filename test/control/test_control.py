import ctypes

import numpy as np
import oracle
import pytest
from fleets import shipped
from support import engine_of, episode_of, with_true_models

from formation_mabo.errors import InputError
from formation_mabo.solver import build as acados_build

CHAIN = [["agent1", "agent2"], ["agent2", "agent3"]]


def first_plan(data, **coordination):
    fleet, engine = engine_of(data | {"coordination": coordination})
    engine.negotiate(0, np.array([member.settings.start for member in fleet.members.values()]))
    return np.stack([agent.plan.inputs for agent in engine.agents.values()], axis=1), engine


@pytest.mark.parametrize("graph", ["complete", CHAIN])
@pytest.mark.parametrize(("rule", "rounds"), [("admm", 100), ("dual_ascent", 6000)])
def test_converged_coordination_matches_the_centralised_solve_on_lti(rule, rounds, graph):
    data = shipped("lti", graph=graph)
    plan, _ = first_plan(data, rule=rule, rounds=rounds, tolerance=1e-7)
    assert plan == pytest.approx(oracle.centralised_plan(data, 0.99, 1.0), abs=2e-3)


def test_converged_admm_matches_the_centralised_solve_on_the_unicycle():
    data = shipped("convoy")
    plan, _ = first_plan(data, rounds=200, tolerance=1e-8)
    assert plan == pytest.approx(oracle.centralised_plan(data, 0.99, 1.0), abs=2e-3)


@pytest.mark.parametrize(("scheme", "smoothing"), [("modified", 1.0), ("dual", 0.0)])
def test_undiscounted_schemes_match_their_centralised_solves(scheme, smoothing):
    data = shipped("lti")
    data["controller"]["scheme"] = scheme
    plan, _ = first_plan(data, rounds=100, tolerance=1e-7)
    assert plan == pytest.approx(oracle.centralised_plan(data, 1.0, smoothing), abs=2e-3)


@pytest.mark.parametrize("name", ["lti", "convoy"])
def test_centralised_scheme_commands_the_optimum(name):
    data = shipped(name, steps=1, coordination={"rounds": 50, "tolerance": 1e-9})
    data["controller"]["scheme"] = "centralised"
    assert episode_of(data).commands[0] == pytest.approx(oracle.centralised_plan(data, 1.0, 0.0)[0], abs=1e-3)


@pytest.mark.parametrize("seed", range(20, 30))
def test_centralised_and_distributed_control_find_the_same_way_from_a_cold_start(seed):
    data, random = with_true_models(shipped("triangle", steps=20)), np.random.default_rng(seed)
    for agent in data["agents"].values():
        agent["start"] = ([*agent["slot"], 0] + random.uniform(-1, 1, 3) * [0.15, 0.15, 1.0]).tolist()
    distributed = episode_of(data).cost
    data["controller"]["scheme"] = "centralised"
    assert episode_of(data).cost == pytest.approx(distributed, rel=2e-3)


@pytest.mark.parametrize("rule", ["admm", "dual_ascent"])
def test_rounds_end_before_their_limit_once_agents_agree(rule):
    _, engine = first_plan(shipped("lti"), rule=rule, rounds=5000, tolerance=1e-3)
    assert all(2 < agent.effort().rounds < 3000 for agent in engine.agents.values())


@pytest.mark.parametrize(("name", "limit", "ratio"), [("triangle", 8.5914, 1.01), ("convoy", 0.04691, 1.06)])
def test_true_model_comes_close_to_the_limit(name, limit, ratio):
    assert 1 <= episode_of(with_true_models(shipped(name))).cost / limit <= ratio


@pytest.mark.parametrize(("shift", "turn"), [(5e5 - 4e6j, 0.0), (0, np.pi - 0.3), (-40 + 7j, -np.pi), (0, 20.0)])
def test_cost_is_the_same_anywhere_in_the_world_and_through_pi(shift, turn):
    def moved(pose):
        place = complex(*pose[:2]) * np.exp(1j * turn) + shift
        return [place.real, place.imag, pose[2] + turn]

    here, there = (with_true_models(shipped("convoy", steps=30)) for _ in range(2))
    there["reference"]["pose"] = moved(here["reference"]["pose"])
    for agent in there["agents"].values():
        agent["start"] = moved(agent["start"])
    assert episode_of(there).cost == pytest.approx(episode_of(here).cost, rel=1e-3)


@pytest.mark.parametrize("factor", [1e-4, 1e3])
def test_commands_do_not_depend_on_the_unit_of_cost(factor):
    plain, scaled = shipped("convoy", steps=10), shipped("convoy", steps=10)
    scaled["cost"] = {key: (factor * np.array(value)).tolist() for key, value in plain["cost"].items()}
    scaled["controller"]["smoothing"] *= factor
    assert episode_of(scaled).commands == pytest.approx(episode_of(plain).commands, abs=1e-5)


def test_robot_reaches_a_slot_exactly_beside_it():
    data = shipped("triangle", reference={"pose": [0, 1, 0]}, agents={"a": {"start": [0, 0, 0], "slot": [0, 0]}})
    assert np.abs(episode_of(data).stages[-1, 0, 2:]).max() < 0.15


def test_commands_keep_their_hard_limits():
    commands = episode_of(shipped("triangle"), {"robot2": {"constraints.input_fraction": 0.5}}).commands
    assert (np.abs(commands) <= [0.6, 1.5]).all()
    assert np.abs(commands[:, 1, 0]).max() == pytest.approx(0.3, abs=1e-4)


def test_believed_delay_recovers_the_control_of_a_delayed_robot():
    data = with_true_models(shipped("convoy"))
    for agent in data["agents"].values():
        agent.setdefault("truth", {})["delay"] = 0.4
    told = episode_of(data, {name: {"model.delay": 0.4} for name in data["agents"]})
    assert told.stages[-20:, :, 0].mean() < 0.25 * episode_of(data).stages[-20:, :, 0].mean()


@pytest.mark.parametrize("scheme", ["parametric", "centralised"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_unusable_state_commands_zero_is_counted_and_passes(scheme, bad):
    data = shipped("triangle")
    data["controller"]["scheme"] = scheme
    fleet, engine = engine_of(data)
    good = np.array([member.settings.start for member in fleet.members.values()])
    broken = good.copy()
    broken[0, 0] = bad
    seen = []
    with np.errstate(all="ignore"):
        for step, states in enumerate([good, broken, good, good]):
            engine.negotiate(step, states)
            commands = np.array([agent.finish() for agent in engine.agents.values()])
            assert np.isfinite(commands).all()
            seen.append((engine.agents["robot1"].effort().failures, commands[0].any()))
    assert seen[0] == seen[3] == (False, True)
    assert seen[1] == (True, False)


def test_parameters_and_other_periods_need_no_compiling(monkeypatch):
    before = episode_of(shipped("triangle", steps=5)).commands
    monkeypatch.delattr(acados_build, "build")
    changed = {
        "cost.formation": 1.0,
        "cost.offset_x": 0.2,
        "model.gain_v": 2.0,
        "constraints.input_fraction": 0.9,
    }
    for name, value in changed.items():
        assert (
            np.abs(episode_of(shipped("triangle", steps=5), {"robot1": {name: value}}).commands - before).max() > 1e-3
        )
    assert np.isfinite(episode_of(shipped("convoy", steps=5, dt=0.05)).cost)


def test_acados_leaves_the_blas_of_other_libraries_alone():
    engine_of(shipped("triangle"))
    assert not hasattr(ctypes.CDLL(None), "blasfeo_dgemm_nt") and not hasattr(ctypes.CDLL(None), "dpotrf_")


def test_one_wrong_value_changes_no_parameter():
    agent = engine_of(shipped("triangle"))[1].agents["robot1"]
    with pytest.raises(InputError, match=r"-1.0 is outside the range of cost.position"):
        agent.configure({"cost.formation": 3.0, "cost.position": -1.0})
    assert agent.values["cost.formation"] == 10.0


def test_agent_hears_only_its_neighbours():
    agents = engine_of(shipped("lti", graph=CHAIN))[1].agents
    assert [agent.peers for agent in agents.values()] == [("agent2",), ("agent1", "agent3"), ("agent2",)]
