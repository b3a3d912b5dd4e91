"""The user's own objective, on every path that reports a cost."""

import numpy as np
import pytest
from fleets import saved, shipped
from support import episode_of

import formation_mabo
from formation_mabo.plants.objective import AgentEpisode, measures


def distance_at_the_end(episode):
    return float(np.linalg.norm(episode.errors[-1]))


def test_each_measure_is_what_the_manual_defines():
    errors = np.array([[3.0, 4.0], [0.0, 2.0], [0.0, 1.0]])
    neighbours = {"a": np.zeros((3, 2)), "b": errors}
    commands = np.array([[1.0, 0.0], [-1.0, 4.0]])
    episode = AgentEpisode("me", 0.1, np.zeros((3, 3)), commands, errors, neighbours, np.array([1.0, 2.0]))
    assert measures(episode) == pytest.approx(
        {"tracking": 8 / 3, "parking": 1, "shape": 8 / 6, "shape_peak": 5, "effort": 1.5**0.5, "roughness": 2}
    )


def test_objective_replaces_the_score_and_leaves_the_driving_as_it_is():
    data = shipped("triangle", steps=12)
    scored, judged = episode_of(data), episode_of(data | {"objective": {"parking": 2.0}})
    x, y, yaw = data["reference"]["pose"]
    targets = [complex(x, y) + np.exp(1j * yaw) * complex(*agent["slot"]) for agent in data["agents"].values()]
    assert np.array_equal(scored.states, judged.states)
    assert judged.costs == pytest.approx(2 * np.abs(judged.states[-1, :, :2] @ [1, 1j] - targets))


@pytest.mark.parametrize("engine", ["local", "ros"])
def test_function_gives_what_the_same_weights_give(engine, tmp_path):
    data = shipped("triangle", steps=8)
    weighted = episode_of(data | {"objective": {"parking": 1.0}})
    options = {"engine": engine, "out": tmp_path / "run", "report": False}
    result = formation_mabo.run(saved(data, tmp_path), objective=lambda own: np.linalg.norm(own.errors[-1]), **options)
    assert result.cost == pytest.approx(weighted.cost)


@pytest.mark.parametrize("method", ["mabo", "paper", "independent", "identify"])
def test_every_learner_is_told_the_objective(method, tmp_path):
    data = shipped("triangle", steps=8, learning={"rehearsal_steps": 400})
    options = {"method": method, "episodes": 3, "out": tmp_path / "run", "report": False}
    summary = formation_mabo.learn(saved(data, tmp_path), objective=distance_at_the_end, **options).summary
    assert summary["untuned_cost"] == pytest.approx(episode_of(data | {"objective": {"parking": 1.0}}).cost)
    assert summary["cost"] == pytest.approx(sum(summary["outcome"]["goal_distances"].values()))


@pytest.mark.parametrize("objective", [lambda own: -1.0, lambda own: own.errors, lambda own: None, {"parking": 1}])
def test_objective_that_gives_no_cost_is_refused(objective, tmp_path):
    with pytest.raises(formation_mabo.InputError, match="objective"):
        formation_mabo.run(saved(shipped("triangle", steps=2), tmp_path), objective=objective, out=tmp_path / "run")
