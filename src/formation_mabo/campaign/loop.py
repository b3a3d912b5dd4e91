"""The learning loop (Algorithm 2): ask, run an episode, tell."""

import logging
from collections.abc import Iterator

import numpy as np

from formation_mabo.campaign.episode import Engine, Episode, Recorder
from formation_mabo.control.nmpc import calibration
from formation_mabo.learning.learner import Learner
from formation_mabo.learning.trials import CALIBRATION, Outcome, Proposal
from formation_mabo.plants.score import Score

_GAIN = 0.002
"""The share by which an episode must beat the best, to count against `patience`."""

_log = logging.getLogger(__name__)


def outcome_of(proposal: Proposal, episode: Episode) -> Outcome:
    """What a learner is told about an episode."""
    # What a faulty robot did says nothing about its model.
    states = np.full_like(episode.states, np.nan) if episode.faulted else episode.states
    return Outcome(proposal, episode.costs, not episode.ended_early, states, episode.commands, episode.flaw)


def learn_episodes(learner: Learner, engine: Engine, episodes: int) -> Iterator[tuple[Proposal, Episode]]:
    """Goes on until the learner has seen `episodes` in all. It hears of one once the caller has stored it."""
    fleet = learner.space.fleet
    history = learner.history
    score = Score(fleet)
    settings = fleet.mission.learning
    while len(history) < episodes and not _stalled(history, settings.patience):
        proposal = learner.ask()
        if proposal is None:
            return
        ceiling = settings.abort_factor * history[0].cost if history else np.inf
        recorder = Recorder(fleet, score, np.inf if proposal.kind == CALIBRATION else ceiling)
        if proposal.kind == CALIBRATION:
            _log.warning("%s", proposal.memo["notice"])
            recorder.last_step = int(calibration.SECONDS / fleet.mission.dt)
        # Not by the learner's posterior, which may be slow; any episode that went well will do.
        proven = history[Learner.recommend(learner)].proposal.parameters if history else proposal.parameters
        episode = engine.run(len(history), proposal.parameters, recorder, proven)
        yield proposal, episode
        learner.tell(outcome_of(proposal, episode))


def _stalled(history: list[Outcome], patience: int | None) -> bool:
    if patience is None or len(history) <= patience:
        return False
    costs = [seen.cost if seen.completed else np.inf for seen in history]
    return min(costs[-patience:]) > (1 - _GAIN) * min(costs[:-patience])
