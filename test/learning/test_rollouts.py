"""Model rollouts in the fitted simulator, the calibration move, and what a run may claim."""

import numpy as np
import pytest
from fleets import burgers_in_line, robots_at, scenario, shipped, worn_fleet
from limits import episodes_of, learned
from support import fleet_of

from formation_mabo.campaign import wording
from formation_mabo.campaign.episode import flaw_of
from formation_mabo.campaign.loop import outcome_of
from formation_mabo.campaign.model_simulator import ModelSimulator
from formation_mabo.learning.claims import changes, gain_range
from formation_mabo.learning.methods import LEARNERS
from formation_mabo.learning.space import SearchSpace
from formation_mabo.learning.trials import Outcome, Proposal
from formation_mabo.supervision.records import Effort


def with_values(parameters, **values):
    named = {key.replace("_", ".", 1): value for key, value in values.items()}
    return {name: own | named for name, own in parameters.items()}


def learner_after(data, *tried):
    """A learner that has seen the untuned episode and these changes. Its fleet holds no truth."""
    fleet = fleet_of(data)
    learner = LEARNERS["mabo"](SearchSpace(fleet, ["cost", "model", "constraints"], fleet.defaults()), 0)
    learner.simulator = ModelSimulator(fleet)
    for seed, change in enumerate([{}, *tried]):
        parameters = {name: own | change.get(name, {}) for name, own in fleet.defaults().items()}
        (episode,) = episodes_of(scenario(data), parameters, [seed])
        learner.tell(outcome_of(Proposal(parameters, "search" if seed else "untuned"), episode))
    return learner


@pytest.fixture(scope="module")
def worn():
    return worn_fleet(5, "parking", count=2) | {"steps": 50}


def test_rollout_predicts_an_unseen_candidate_and_rejects_one_that_oscillates(worn):
    learner = learner_after(worn)
    rollouts, start = learner.rollouts(), learner.space.start
    timid = with_values(start, cost_input_v=60 * start["robot1"]["cost.input_v"])
    (real,) = episodes_of(scenario(worn), timid, [9])
    assert real.cost > 2 * learner.history[0].cost
    assert rollouts.of(timid).cost == pytest.approx(real.cost, rel=0.2)
    oscillating = with_values(start, model_gain_omega=0.25, model_gain_v=0.25, model_adaptation=0.0, model_delay=0.0)
    assert rollouts.rejection(oscillating, start) == "it oscillates"
    assert rollouts.rejection(with_values(start, model_delay=0.2), start) == ""


def test_effect_of_a_change_is_what_putting_it_back_really_costs():
    data = shipped("triangle")
    true = {name: {"model.gain_v": 1.0, "model.gain_omega": 1.0} for name in data["agents"]}
    learner = learner_after(data, true)
    found = changes(learner, 1, learner.rollouts())
    assert len(found) == 4
    for change in found:
        undone = true | {change.agent: true[change.agent] | {change.parameter: change.before}}
        real = episodes_of(scenario(data), undone)[0].cost / learner.history[1].cost - 1
        assert change.effect == pytest.approx(real, abs=2e-3)


def test_one_bad_baseline_makes_no_gain(worn):
    learner = learner_after(worn, {}, {})
    first = learner.history[0]
    learner.history[0] = Outcome(first.proposal, 2.5 * first.costs, True, first.states, first.commands)
    gain = gain_range(learner, 1, learner.rollouts())
    assert gain.low <= 0 < 0.5 < gain.high
    assert wording.gain({"gain": gain._asdict()}, 0.6).startswith("no gain beyond the noise")


def test_episode_with_late_steps_or_a_bad_start_is_never_recommended():
    data = burgers_in_line(steps=10)
    fleet, (episode,) = fleet_of(data), episodes_of(scenario(data))
    assert flaw_of(fleet, episode) == ""
    episode.states[0, 1, 0] += 0.2
    assert flaw_of(fleet, episode) == "robot2 did not begin on the start"
    episode.efforts[:2, :, Effort._fields.index("missed")] = 1
    assert flaw_of(fleet, episode) == "20% of its steps were late"
    learner = LEARNERS["paper"](SearchSpace(fleet, ["cost"], fleet.defaults()), 0)
    for cost, flaw in [(2.0, ""), (0.1, "late"), (1.0, "")]:
        learner.tell(Outcome(learner.ask(), np.full(3, cost), True, episode.states, episode.commands, flaw))
    assert learner.recommend() == 2


def test_straight_task_gets_one_short_calibration_move_which_shows_the_turn_gain(caplog):
    data = robots_at([(0, 0, 0), (0, 0.6, 0)], [(0, 0), (0, 0.6)], reference={"velocity": [0.1, 0]}, steps=60)
    for agent in data["agents"].values():
        agent["truth"] = {"input_gain": [0.9, 0.7], "delay": 0.1, "noise": [0.001, 0.001, 0.005]}
    run = learned(scenario(data), episodes=4)
    assert [proposal.kind for proposal in run.proposals[:3]] == ["untuned", "calibration", "fit"]
    assert run.proposals[-1].kind != "calibration"
    move = run.episodes[1]
    assert len(move.commands) * data["dt"] <= 10 and "calibration move" in caplog.text
    assert np.linalg.norm((move.states - move.states[0])[:, :, :2], axis=2).max() < 0.1
    assert run.summary["best_episode"] != 1
    assert [own["model.gain_omega"] for own in run.proposals[2].parameters.values()] == pytest.approx([0.7] * 2, 0.05)
