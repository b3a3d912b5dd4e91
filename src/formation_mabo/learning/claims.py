"""The confidence interval of a learning run's gain, and the effect of each changed parameter."""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from formation_mabo.learning.learner import Learner
from formation_mabo.learning.rollouts import Rollouts

_DRAWS = 4
"""Model rollouts with fresh noise, of the untuned controller and of the recommended one."""
_NEAREST = 5
"""Episodes round the recommended one, whose scatter about their rollouts is noise too."""
_DEVIATIONS = 2.5
"""Half the range: about 95%, with so few samples."""
_MOST_EFFECTS = 24
"""Each effect costs one rollout."""
_UNCHANGED = 1e-6


class Gain(NamedTuple):
    """Shares of the untuned cost. A gain is shown only if `low` is above zero."""

    low: float
    high: float


class Change(NamedTuple):
    agent: str
    parameter: str
    before: float
    after: float
    effect: float | None
    """The rise in the rollout's cost, as a share, if this parameter alone is put back."""


def gain_range(learner: Learner, best: int, rollouts: Rollouts) -> Gain:
    history = learner.history
    untuned, chosen = history[0], history[best]
    later = [index for index in learner.comparable() if index and history[index].completed] or [best]
    later.sort(key=lambda index: float(np.linalg.norm(learner.points[index] - learner.points[best])))
    ratios = [_log(history[i].cost) - _log(rollouts.of(history[i].proposal.parameters).cost) for i in later[:_NEAREST]]
    scatter = float(np.std(ratios, ddof=1)) if len(ratios) > 1 else 0.0
    noises = [rollouts.noise(outcome.proposal.parameters, _DRAWS) for outcome in (untuned, chosen)]
    margin = _DEVIATIONS * sqrt(sum(max(noise, scatter) ** 2 for noise in noises))
    # One bad first episode must not make a gain, so the range also holds what the models expect of it.
    expected = np.mean([_log(rollouts.of(untuned.proposal.parameters, draw).cost) for draw in range(_DRAWS)])
    befores = (_log(untuned.cost), float(expected + np.mean(ratios)))
    after = _log(chosen.cost)
    return Gain(1 - exp(min(after - min(befores) + margin, 50)), 1 - exp(min(after - befores[0] - margin, 50)))


def changes(learner: Learner, best: int, rollouts: Rollouts | None) -> list[Change]:
    """The changed parameters, largest effect first. The effect is computed only for the largest changes."""
    space = learner.space
    moved = np.abs(learner.points[best] - learner.points[0])
    before, after = space.start, learner.history[best].proposal.parameters
    found = []
    for rank, index in enumerate(np.argsort(-moved, kind="stable")[: int((moved > _UNCHANGED).sum())]):
        agent, name = space.axes[index][0], space.axes[index][1].name
        effect = None
        if rollouts and rank < _MOST_EFFECTS:
            undone = after | {agent: after[agent] | {name: before[agent][name]}}
            effect = exp(min(_log(rollouts.of(undone).cost) - _log(rollouts.of(after).cost), 50)) - 1
        found.append(Change(agent, name, before[agent][name], after[agent][name], effect))
    return sorted(found, key=lambda change: np.inf if change.effect is None else -change.effect)


def _log(cost: float) -> float:
    return log(max(cost, 1e-300)) if np.isfinite(cost) else 700.0
