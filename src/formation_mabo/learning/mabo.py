"""The default learner: identification, then a GP for each agent and consensus in a trust region."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formation_mabo.arrays import Array
from formation_mabo.learning.acquisition import optimistic_cost
from formation_mabo.learning.consensus import Share, agree
from formation_mabo.learning.fitting import fitted_candidate, noise_free
from formation_mabo.learning.learner import Learner, Outcome, Proposal
from formation_mabo.learning.space import Indices, SearchSpace
from formation_mabo.learning.surrogate import Surrogate
from formation_mabo.plants.tunable import GROUPS

MOST_POINTS = 80
"""A GP sees this many episodes, the nearest to the best one, so that its cost stops growing."""
FIRST_RADIUS, RADIUS_AFTER_FIT, RADIUS_RANGE = 0.15, 0.06, (0.03, 0.25)
"""Half the side of the trust region, as a share of each parameter's range."""
STARTS = 6
Mask = NDArray[np.bool_]


class Stage(NamedTuple):
    searched: Mask
    optimism: float = 0.5
    """In deviations."""
    reach: tuple[float, float, float] = (1.0, 1.5, 1.0)
    """Length of the steps in cost, model and constraints. A wrong model is the likeliest fault."""


class Beliefs:
    """Each agent's GP on the logarithm of its own cost, over its own and its neighbours' parameters."""

    def __init__(
        self,
        space: SearchSpace,
        points: Array,
        costs: Array,
        warm: list[list[float]] | None,
        refit: bool,
        searched: Mask | None = None,
    ) -> None:
        fleet = space.fleet
        used = (space.searched if searched is None else searched) | (np.ptp(points, axis=0) > 0)
        # A failed episode counts as the worst of the others, and loosely, so that good ones nearby can overrule it.
        totals = costs.sum(axis=1)
        failed = totals > 2 * np.median(totals)
        costs, doubt = np.minimum(costs, costs[~failed].max(axis=0)), 0.5 * failed
        self.seen: list[Indices] = []
        self.processes: list[Surrogate] = []
        for i, name in enumerate(fleet.names):
            seen = space.owned_by(name, *fleet.neighbours[name])
            # An agent with nothing to tune nearby still has a cost, which no coordinate explains.
            seen = seen[used[seen]] if used[seen].any() else np.zeros(1, dtype=np.intp)
            # An agent's own parameters are expected to matter more to it than its neighbours'.
            own = np.isin(seen, space.owned_by(name))
            lengths = np.sqrt(len(seen)) * np.where(own, 0.12, 0.2)
            start = np.array(warm[i]) if warm and len(warm[i]) == len(seen) + 2 else None
            iterations = 15 if start is None else 6 * refit
            self.seen.append(seen)
            self.processes.append(
                Surrogate(
                    points[:, seen], _log_cost(costs[:, i]), lengths, start=start, iterations=iterations, doubt=doubt
                )
            )

    def cost(self, points: Array) -> Array:
        """The fleet's, by the posterior means."""
        pairs = zip(self.seen, self.processes, strict=True)
        total: Array = np.sum([np.exp(gp.predict(points[:, seen]).mean) for seen, gp in pairs], axis=0)
        return total


def _log_cost(costs: Array) -> Array:
    """With the worst values pulled in, so that one diverged episode does not flatten the rest."""
    logs = np.log(np.maximum(costs, max(1e-6 * float(np.median(costs)), 1e-300)))
    median = np.median(logs)
    usual = max(2 * float(median - logs.min()), 0.02)
    squeezed: Array = np.where(logs > median, median + usual * np.log1p(np.abs(logs - median) / usual), logs)
    return squeezed


class Mabo(Learner):
    def __init__(self, space: SearchSpace, seed: int) -> None:
        super().__init__(space, seed)
        self._identifies = space.fleet.mission.learning.identify
        self._models = np.array([tunable.group == "model" for _, tunable in space.axes], dtype=bool)
        self._radius = FIRST_RADIUS
        self._fit_holds = self._repeatable = False
        self._first_relevant = 0
        """Episodes before a fit that changed much are about another controller."""
        self._anchor = 0
        self._view: tuple[Beliefs, int] | None = None

    def tell(self, outcome: Outcome) -> None:
        super().tell(outcome)
        self._view = None
        latest = len(self.history) - 1
        if not latest:
            self._repeatable = noise_free(self.space, outcome)
            return
        outcome, self._anchor = self.history[-1], outcome.proposal.memo.get("centre", 0)
        centre = self.history[self._anchor]
        better = outcome.completed and (outcome.cost < centre.cost or not centre.completed)
        if outcome.proposal.kind != "fit":
            self._resize(outcome.cost / max(centre.cost, 1e-300) if outcome.completed else np.inf)
        elif better and not self._fit_holds:
            self._fit_holds, self._first_relevant, self._radius = True, latest, RADIUS_AFTER_FIT
        if better:
            self._anchor = latest

    def propose(self, random: np.random.Generator) -> Proposal | None:
        beliefs, best = self._best()
        base, count = self.history[best].proposal.parameters, len(self.history)
        memo = {"centre": best, "hyperparameters": [gp.hyperparameters.tolist() for gp in beliefs.processes]}
        # Refit whenever the data have doubled.
        due = self._identifies and count & (count - 1) == 0
        if due and (candidate := fitted_candidate(self.space, self.history, base)):
            return Proposal(candidate, "fit", memo)
        free = self._stage().searched & ~(self._models & self._fit_holds)
        free = free if free.any() else self.space.searched
        if not free.any():
            return None
        return Proposal(self.space.decode(self._search(beliefs, self.points[best], free, random), base), "search", memo)

    def recommend(self) -> int:
        return self._best()[1] if self.space.axes else super().recommend()

    def _stage(self) -> Stage:
        """With identification off, the first episodes go to the few parameters that remove steady errors.

        Timid steps get stuck where all the models are equally wrong, so the model is searched alone and boldly;
        but where there are bounds to break, the steps stay careful and favour the margins.
        """
        models, fleet = self.space.searched & self._models, self.space.fleet
        seen = max(models[self.space.owned_by(name, *fleet.neighbours[name])].sum() for name in fleet.names)
        if self._identifies or len(self.history) > 3 * seen:
            return Stage(self.space.searched)
        if any(member.settings.bounds for member in fleet.members.values()):
            return Stage(self.space.searched, reach=(0.5, 1.5, 2.5))
        return Stage(models, optimism=2.0, reach=(1.0, 2.5, 1.0))

    def _resize(self, cost_ratio: float) -> None:
        """Steps grow while they cost nothing, and shrink fast after one that did harm."""
        factor = 1.15 if cost_ratio < 1.01 else 0.93 if cost_ratio < 1.3 else 0.75
        self._radius = float(np.clip(self._radius * factor, *RADIUS_RANGE))

    def _best(self) -> tuple[Beliefs, int]:
        """By the posterior mean, because under noise the luckiest episode is not the best."""
        if self._view is None:
            points, count = np.array(self.points), len(self.points)
            distances = np.linalg.norm(points[self._first_relevant :] - points[self._anchor], axis=1)
            near = np.sort(np.argsort(distances, kind="stable")[:MOST_POINTS]) + self._first_relevant
            costs = np.array([self.history[index].costs for index in near])
            refit = count < 24 or count % 3 == 0
            beliefs = Beliefs(
                self.space, points[near], costs, self.memo.get("hyperparameters"), refit, self._stage().searched
            )
            eligible = self.eligible()
            rivals = np.intersect1d(near, eligible)
            if self._repeatable or not len(rivals):
                best = super().recommend()
            else:
                best = int(rivals[beliefs.cost(points[rivals]).argmin()])
            self._view = beliefs, best
        return self._view

    def _search(self, beliefs: Beliefs, centre: Array, free: Mask, random: np.random.Generator) -> Array:
        stage = self._stage()
        reach = np.array([stage.reach[GROUPS.index(tunable.group)] for _, tunable in self.space.axes])
        low, high = self.space.box_around(centre, self._radius * free * reach)
        middle, half = (low + high) / 2, (high - low) / 2

        def in_box(process: Surrogate, seen: Indices, unit: Array) -> tuple[Array, Array]:
            value, gradient = optimistic_cost(process, middle[seen] + half[seen] * unit, stage.optimism)
            return value, gradient * half[seen]

        shares = [
            Share(seen, partial(in_box, gp, seen)) for seen, gp in zip(beliefs.seen, beliefs.processes, strict=True)
        ]
        units, values = agree(shares, random.uniform(-1, 1, (STARTS, len(centre))))
        point: Array = middle + half * units[np.nan_to_num(values, nan=np.inf).argmin()]
        repeated = np.abs(np.array(self.points) - point).max(axis=1).min() < 0.05 * self._radius
        if repeated or not np.isfinite(point).all():
            return random.uniform(low, high)
        return point
