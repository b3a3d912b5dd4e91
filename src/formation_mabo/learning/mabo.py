"""The default learner: identification, then a GP for each agent and consensus in a trust region."""

from functools import partial
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Indices, Mask
from formation_mabo.learning.acquisition import optimistic_cost
from formation_mabo.learning.consensus import Share, agree
from formation_mabo.learning.fitting import fit_tuned, fitted_candidate, noise_free
from formation_mabo.learning.learner import Learner, Outcome, Proposal
from formation_mabo.learning.space import SearchSpace
from formation_mabo.learning.surrogate import Surrogate
from formation_mabo.plants.tunable import GROUPS

MOST_POINTS = 80
"""A GP sees this many episodes, the nearest to the best one, so that its cost stops growing."""
FIRST_RADIUS = 0.15
"""Half the side of the trust region, as a share of each parameter's range."""
RADIUS_AFTER_FIT = 0.06
"""A fit that helped leaves only small corrections."""
RADIUS_RANGE = (0.03, 0.25)
STARTS = 6
"""Of the search in the trust region, which has local minima."""

# The trust region's radius is multiplied by one of three factors, by an episode's cost over the centre's.
_HARMLESS_RATIO = 1.01
_HARMFUL_RATIO = 1.3
_GROW = 1.15
_SHRINK = 0.93
_SHRINK_FAST = 0.75

# Prior length scales, times the root of the dimension, as distances in the unit cube grow.
_OWN_LENGTH = 0.12
_NEIGHBOUR_LENGTH = 0.2

# Hyperparameters move little once there are many episodes, so their fits get shorter and rarer.
_COLD_ITERATIONS = 15
_WARM_ITERATIONS = 6
_ALWAYS_REFIT_BELOW = 24
_REFIT_EVERY = 3

_FAILED_RATIO = 2
"""An episode that costs this many medians has failed."""
_FAILED_DOUBT = 0.5
"""A failed episode's extra noise, as a share of the variance."""
_COST_FLOOR = 1e-6
"""As a share of the median, so that a cost of zero is no outlier on the log scale."""
_LEAST_SPREAD = 0.02
"""Of the log costs, so that equal costs give a scale too."""
_REPEAT_DISTANCE = 0.05
"""In radii. So near an earlier episode, a new one would teach nothing."""
_EPISODES_PER_MODEL_AXIS = 3
"""Length of the first stage, which grows with the model parameters that one GP must explain."""
_TINY = 1e-300
"""Keeps ratios and logarithms finite at a cost of zero."""


class Stage(NamedTuple):
    """What is searched at this point of a run, and how boldly."""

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
        failed = totals > _FAILED_RATIO * np.median(totals)
        costs = np.minimum(costs, costs[~failed].max(axis=0))
        doubt = _FAILED_DOUBT * failed
        self.seen: list[Indices] = []
        self.processes: list[Surrogate] = []
        for i, name in enumerate(fleet.names):
            seen = space.owned_by(name, *fleet.neighbours[name])
            # An agent with nothing to tune nearby still has a cost, which no coordinate explains.
            seen = seen[used[seen]] if used[seen].any() else np.zeros(1, dtype=np.intp)
            # An agent's own parameters are expected to matter more to it than its neighbours'.
            own = np.isin(seen, space.owned_by(name))
            lengths = np.sqrt(len(seen)) * np.where(own, _OWN_LENGTH, _NEIGHBOUR_LENGTH)
            start = np.array(warm[i]) if warm and len(warm[i]) == len(seen) + 2 else None
            if start is None:
                iterations = _COLD_ITERATIONS
            elif refit:
                iterations = _WARM_ITERATIONS
            else:
                iterations = 0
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
    logs = np.log(np.maximum(costs, max(_COST_FLOOR * float(np.median(costs)), _TINY)))
    median = np.median(logs)
    usual = max(2 * float(median - logs.min()), _LEAST_SPREAD)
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
        self._anchor = outcome.proposal.memo.get("centre", 0)
        outcome = self.history[-1]
        centre = self.history[self._anchor]
        better = outcome.completed and (outcome.cost < centre.cost or not centre.completed)
        if outcome.proposal.kind != "fit":
            self._resize(outcome.cost / max(centre.cost, _TINY) if outcome.completed else np.inf)
        elif better and not self._fit_holds:
            self._fit_holds = True
            self._first_relevant = latest
            self._radius = RADIUS_AFTER_FIT
        if better:
            self._anchor = latest

    def propose(self, random: np.random.Generator) -> Proposal | None:
        beliefs, best = self._best()
        base = self.history[best].proposal.parameters
        count = len(self.history)
        memo = {"centre": best, "hyperparameters": [gp.hyperparameters.tolist() for gp in beliefs.processes]}
        # Refit whenever the data have doubled.
        doubled = count & (count - 1) == 0
        due = self._identifies and doubled
        candidate = (
            fitted_candidate(self.space, self.history, fit_tuned(self.space, self.history), base) if due else None
        )
        if candidate:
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
        models = self.space.searched & self._models
        fleet = self.space.fleet
        seen = max(models[self.space.owned_by(name, *fleet.neighbours[name])].sum() for name in fleet.names)
        if self._identifies or len(self.history) > _EPISODES_PER_MODEL_AXIS * seen:
            return Stage(self.space.searched)
        if any(member.settings.bounds for member in fleet.members.values()):
            return Stage(self.space.searched, reach=(0.5, 1.5, 2.5))
        return Stage(models, optimism=2.0, reach=(1.0, 2.5, 1.0))

    def _resize(self, cost_ratio: float) -> None:
        """Steps grow while they cost nothing, and shrink fast after one that did harm."""
        if cost_ratio < _HARMLESS_RATIO:
            factor = _GROW
        elif cost_ratio < _HARMFUL_RATIO:
            factor = _SHRINK
        else:
            factor = _SHRINK_FAST
        self._radius = float(np.clip(self._radius * factor, *RADIUS_RANGE))

    def _best(self) -> tuple[Beliefs, int]:
        """By the posterior mean, because under noise the luckiest episode is not the best."""
        if self._view is None:
            points = np.array(self.points)
            count = len(self.points)
            distances = np.linalg.norm(points[self._first_relevant :] - points[self._anchor], axis=1)
            near = np.sort(np.argsort(distances, kind="stable")[:MOST_POINTS]) + self._first_relevant
            costs = np.array([self.history[index].costs for index in near])
            refit = count < _ALWAYS_REFIT_BELOW or count % _REFIT_EVERY == 0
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
        repeated = np.abs(np.array(self.points) - point).max(axis=1).min() < _REPEAT_DISTANCE * self._radius
        if repeated or not np.isfinite(point).all():
            return random.uniform(low, high)
        return point
