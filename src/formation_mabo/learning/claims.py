"""What a run of learning has shown: its gain, beyond the noise; and what each change was worth."""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from formation_mabo.learning.learner import Learner
from formation_mabo.learning.rehearsals import Rehearsals

_DRAWS = 4
"""Rehearsals with fresh noise, of the untuned controller and of the recommended one."""
_NEAREST = 5
"""Episodes round the recommended one, whose scatter about their rehearsals is noise too."""
_DEVIATIONS = 2.5
"""Half the range: about 95%, with so few samples."""
_MOST_EFFECTS = 24
"""Each takes a rehearsal."""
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
    """The rise in rehearsed cost, as a share, if this parameter alone is put back."""


def gain_range(learner: Learner, best: int, rehearsals: Rehearsals) -> Gain:
    history = learner.history
    untuned, chosen = history[0], history[best]
    later = [index for index in learner.comparable() if index and history[index].completed] or [best]
    later.sort(key=lambda index: float(np.linalg.norm(learner.points[index] - learner.points[best])))
    ratios = [
        _log(history[i].cost) - _log(rehearsals.of(history[i].proposal.parameters).cost) for i in later[:_NEAREST]
    ]
    scatter = float(np.std(ratios, ddof=1)) if len(ratios) > 1 else 0.0
    noises = [rehearsals.noise(seen.proposal.parameters, _DRAWS) for seen in (untuned, chosen)]
    margin = _DEVIATIONS * sqrt(sum(max(noise, scatter) ** 2 for noise in noises))
    # One bad first episode must not make a gain, so the range also holds what the models expect of it.
    expected = np.mean([_log(rehearsals.of(untuned.proposal.parameters, draw).cost) for draw in range(_DRAWS)])
    befores = (_log(untuned.cost), float(expected + np.mean(ratios)))
    after = _log(chosen.cost)
    return Gain(1 - exp(min(after - min(befores) + margin, 50)), 1 - exp(min(after - befores[0] - margin, 50)))


def changes(learner: Learner, best: int, rehearsals: Rehearsals | None) -> list[Change]:
    """Largest effect first. Only the largest changes get one."""
    space = learner.space
    moved = np.abs(learner.points[best] - learner.points[0])
    before, after = space.start, learner.history[best].proposal.parameters
    found = []
    for rank, index in enumerate(np.argsort(-moved, kind="stable")[: int((moved > _UNCHANGED).sum())]):
        agent, name = space.axes[index][0], space.axes[index][1].name
        effect = None
        if rehearsals and rank < _MOST_EFFECTS:
            undone = after | {agent: after[agent] | {name: before[agent][name]}}
            effect = exp(min(_log(rehearsals.of(undone).cost) - _log(rehearsals.of(after).cost), 50)) - 1
        found.append(Change(agent, name, before[agent][name], after[agent][name], effect))
    return sorted(found, key=lambda change: np.inf if change.effect is None else -change.effect)


def _log(cost: float) -> float:
    return log(max(cost, 1e-300)) if np.isfinite(cost) else 700.0
