"""Which of the changed parameters mattered."""

from typing import NamedTuple

import numpy as np

from formation_mabo.learning.learner import Learner
from formation_mabo.learning.mabo import MOST_POINTS, Beliefs

_UNCHANGED = 1e-6
"""As a share of a parameter's range. A smaller change is not worth reporting."""


class Change(NamedTuple):
    """One parameter that learning moved, and its estimated effect."""

    agent: str
    parameter: str
    before: float
    after: float
    effect: float
    """The estimated rise in cost, as a share, if this parameter alone were put back."""


def changes(learner: Learner, best: int) -> list[Change]:
    """Largest effect first. Parameters that only ever changed together share the credit by their distance."""
    points = np.array(learner.points)
    space = learner.space
    changed = np.flatnonzero(np.abs(points[best] - points[0]) > _UNCHANGED)
    if not len(changed):
        return []
    nearest = np.argsort(np.linalg.norm(points - points[best], axis=1))[:MOST_POINTS]
    kept = np.union1d(nearest, [0])
    beliefs = Beliefs(space, points[kept], np.array([learner.history[i].costs for i in kept]), None, refit=True)
    undone = np.tile(points[best], (len(changed), 1))
    undone[np.arange(len(changed)), changed] = points[0, changed]
    effects = beliefs.cost(undone) / beliefs.cost(points[best : best + 1]) - 1
    before = space.start
    after = learner.history[best].proposal.parameters
    found = [
        Change(agent, tunable.name, before[agent][tunable.name], after[agent][tunable.name], float(effect))
        for (agent, tunable), effect in zip((space.axes[index] for index in changed), effects, strict=True)
    ]
    return sorted(found, key=lambda change: -change.effect)
