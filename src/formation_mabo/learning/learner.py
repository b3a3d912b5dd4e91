"""The ask and tell interface of every learner."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.learning.space import SearchSpace
from formation_mabo.plants.fleet import Parameters

CALIBRATION = "calibration"
_FIRST_WORST_COST = 1e6
"""Stands in for the worst cost seen when the very first episode diverges."""


@dataclass(frozen=True)
class Proposal:
    """The parameters that a learner wants tried next."""

    parameters: Parameters
    kind: str
    """`untuned`, `calibration`, `fit`, `search` or `repeat`."""
    memo: dict[str, Any] = field(default_factory=dict)
    """The learner's working state, as JSON data. It comes back with the outcome."""


@dataclass(frozen=True)
class Outcome:
    """What came of a proposal."""

    proposal: Proposal
    costs: Array
    """Of each agent. For an episode that ended early, an estimate of the whole."""
    completed: bool
    states: Array
    """Measured: step, agent, state."""
    commands: Array

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Learner(ABC):
    """Only `tell` changes a learner, so telling it a stored run again restores it exactly."""

    def __init__(self, space: SearchSpace, seed: int) -> None:
        self.space = space
        self.seed = seed
        self.history: list[Outcome] = []
        self.points: list[Array] = []

    def ask(self) -> Proposal | None:
        """The next episode's parameters, or None if there is nothing left to try."""
        if not self.history:
            return Proposal(self.space.start, "untuned")
        if not self.space.axes:
            pinned = self.space.decode(self.points[0], self.space.start)
            return Proposal(pinned, "search") if len(self.history) == 1 else None
        return self.propose(np.random.default_rng([self.seed, len(self.history), 2]))

    @abstractmethod
    def propose(self, random: np.random.Generator) -> Proposal | None: ...

    def tell(self, outcome: Outcome) -> None:
        if not np.isfinite(outcome.costs).all():
            # Worse than anything seen, but on the same scale, so that a surrogate can still be fitted.
            worst = np.max([seen.costs for seen in self.history], axis=0) if self.history else _FIRST_WORST_COST
            costs = np.where(np.isfinite(outcome.costs), outcome.costs, 2 * worst)
            outcome = replace(outcome, costs=costs, completed=False)
        self.history.append(outcome)
        self.points.append(self.space.encode(outcome.proposal.parameters))

    def recommend(self) -> int:
        """The episode whose parameters should be used."""
        return min(self.eligible(), key=lambda index: self.history[index].cost)

    def eligible(self) -> list[int]:
        """Episodes that ran to the end and cost no more than the untuned one; failing that, the untuned one."""
        first = self.history[0]
        ceiling = first.cost if first.completed else np.inf
        return [i for i, seen in enumerate(self.history) if seen.completed and seen.cost <= ceiling] or [0]

    @property
    def memo(self) -> dict[str, Any]:
        return self.history[-1].proposal.memo
