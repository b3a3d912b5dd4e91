"""The default learner: identification, rehearsal, then a GP for each agent and consensus in a trust region."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Indices, Mask
from formation_mabo.learning.bayes.acquisition import Predicts, optimistic_cost
from formation_mabo.learning.bayes.beliefs import Beliefs, OnPrior
from formation_mabo.learning.bayes.consensus import Share, agree
from formation_mabo.learning.fitting import calibration, fitted_candidate, noise_free
from formation_mabo.learning.learner import Learner
from formation_mabo.learning.rehearsals import Rehearsals
from formation_mabo.learning.space import SearchSpace
from formation_mabo.learning.trials import Outcome, Proposal
from formation_mabo.plants.fleet import Parameters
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

# Hyperparameters move little once there are many episodes, so their fits get shorter and rarer.
_ALWAYS_REFIT_BELOW = 24
_REFIT_EVERY = 3

_TRIES = 3
"""At a candidate that passes its rehearsal, each with half the step."""
_DRAWS = 8
"""Random candidates that are rehearsed when none of those passes."""
_NOISE_DRAWS = 3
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


class View(NamedTuple):
    """What the learner makes of the episodes so far."""

    near: Indices
    """The episodes that the GPs see."""
    beliefs: Beliefs
    """Of the costs; or with `rehearsals`, of the real costs over the rehearsed ones."""
    rehearsals: Rehearsals | None
    best: int


class Mabo(Learner):
    def __init__(self, space: SearchSpace, seed: int) -> None:
        super().__init__(space, seed)
        self._identifies = space.fleet.mission.learning.identify
        self._models = np.array([tunable.group == "model" for _, tunable in space.axes], dtype=bool)
        self._radius = FIRST_RADIUS
        self._fit_holds = False
        self._repeatable = False
        self._first_relevant = 0
        """Episodes before a fit that changed much are about another controller."""
        self._anchor = 0
        self._view: View | None = None

    def tell(self, outcome: Outcome) -> None:
        super().tell(outcome)
        self._view = None
        latest = len(self.history) - 1
        if latest == self.baseline:
            self._anchor = latest
            self._repeatable = noise_free(self.space, outcome)
            return
        outcome = self.history[-1]
        if latest not in self.comparable():
            return
        self._anchor = outcome.proposal.memo.get("centre", 0)
        centre = self.history[self._anchor]
        better = outcome.completed and (outcome.cost < centre.cost or not centre.completed or bool(centre.flaw))
        if outcome.proposal.kind != "fit":
            self._resize(outcome.cost / max(centre.cost, _TINY) if outcome.completed else np.inf)
        elif better and not self._fit_holds:
            self._fit_holds = True
            self._first_relevant = latest
            self._radius = RADIUS_AFTER_FIT
        if better:
            self._anchor = latest

    def propose(self, random: np.random.Generator) -> Proposal | None:
        view = self._look()
        base = self.history[view.best].proposal.parameters
        memo = {"centre": view.best, "hyperparameters": [gp.hyperparameters.tolist() for gp in view.beliefs.processes]}
        searches = bool(view.rehearsals and self.space.fleet.objective)
        if self._identifies and self.fits.fresh(self.history):
            fits = self.fits.tuned(self.history)
            if move := calibration(self.space, self.history, fits):
                return move
            fitted = fitted_candidate(self.space, self.history, fits, base)
            if fitted and not (view.rehearsals and view.rehearsals.objection(fitted, base)):
                if not (searches and self._fit_holds):
                    return Proposal(fitted, "fit", memo)
                # A refined model rides along with the next search.
                base = fitted
        free = self._stage().searched & ~(self._models & self._fit_holds)
        free = free if free.any() else self.space.searched
        if not free.any():
            return None
        if view.rehearsals:
            return self._propose_rehearsed(view, view.rehearsals, base, free, memo, random)
        point = self._search(
            view.beliefs.seen, view.beliefs.processes, self.points[view.best], free, self._radius, random
        )
        return Proposal(self.space.decode(point, base), "search", memo)

    def recommend(self) -> int:
        return self._look().best if self.space.axes else super().recommend()

    def _propose_rehearsed(
        self,
        view: View,
        rehearsals: Rehearsals,
        base: Parameters,
        free: Mask,
        memo: dict[str, Any],
        random: np.random.Generator,
    ) -> Proposal:
        """The agents agree on a point with the rehearsals as their prior mean. It must then pass a rehearsal itself."""
        space = self.space

        def correction(point: Array) -> Array:
            factors: Array = view.beliefs.costs(point[None])[0]
            return factors

        def expected(parameters: Parameters) -> float:
            return float(rehearsals.of(parameters).costs @ correction(space.encode(parameters)))

        found = [base]
        if space.fleet.objective:
            earlier = sum(seen.proposal.kind in ("search", "repeat") for seen in self.history)
            found = rehearsals.search(base, free, correction, earlier, random)
        centre = found[0]
        known = [*(self.history[index].proposal.parameters for index in view.near), *found[1:MOST_POINTS], centre]
        processes = self._on_prior(view, rehearsals, known)
        radius = self._radius
        for _ in range(_TRIES):
            point = self._search(view.beliefs.seen, processes, space.encode(centre), free, radius, random)
            candidate = space.decode(point, centre)
            # After a search in the simulator, a step must not throw away what that found.
            wasteful = len(found) > 1 and expected(candidate) > _HARMLESS_RATIO * expected(centre)
            if not (wasteful or rehearsals.objection(candidate, base)):
                return Proposal(candidate, "search", memo)
            radius /= 2
        if len(found) == 1:
            # The GPs never hear of a candidate that was dropped, so they would ask for it again and again.
            low, high = space.box_around(space.encode(centre), self._radius * free)
            draws = (space.decode(random.uniform(low, high), centre) for _ in range(_DRAWS))
            centre = min((draw for draw in draws if not rehearsals.objection(draw, base)), key=expected, default=centre)
        return Proposal(centre, "repeat" if centre is base else "search", memo)

    def _on_prior(self, view: View, rehearsals: Rehearsals, known: list[Parameters]) -> list[OnPrior]:
        points = np.array([self.space.encode(parameters) for parameters in known])
        costs = np.nan_to_num(
            [rehearsals.of(parameters).costs for parameters in known], nan=1 / _TINY, posinf=1 / _TINY
        )
        prior = Beliefs(self.space, points, costs, None, refit=True, seen=view.beliefs.seen)
        return [OnPrior(*pair) for pair in zip(prior.processes, view.beliefs.processes, strict=True)]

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

    def _look(self) -> View:
        """The best is by the posterior mean, because under noise the luckiest episode is not the best."""
        if self._view:
            return self._view
        points, count = np.array(self.points), len(self.points)
        relevant = np.array([index for index in self.comparable() if index >= self._first_relevant] or [self._anchor])
        distances = np.linalg.norm(points[relevant] - points[self._anchor], axis=1)
        near = np.sort(relevant[np.argsort(distances, kind="stable")[:MOST_POINTS]])
        costs = np.array([self.history[index].costs for index in near])
        rehearsals = self.rehearsals() if self._identifies else None
        rehearsed, noise = np.ones(costs.shape), 0.0
        if rehearsals:
            rehearsed = np.array([rehearsals.of(self.history[index].proposal.parameters).costs for index in near])
            rehearsed = np.where(np.isfinite(rehearsed), np.maximum(rehearsed, _TINY), costs)
            if not self._repeatable:
                noise = rehearsals.noise(self.history[self._anchor].proposal.parameters, _NOISE_DRAWS)
        refit = count < _ALWAYS_REFIT_BELOW or count % _REFIT_EVERY == 0
        warm = self.memo.get("hyperparameters")
        beliefs = Beliefs(self.space, points[near], costs / rehearsed, warm, refit, self._stage().searched, noise)
        rivals = np.isin(near, self.eligible())
        if self._repeatable or not rivals.any():
            best = super().recommend()
        else:
            best = int(near[rivals][(rehearsed * beliefs.costs(points[near])).sum(axis=1)[rivals].argmin()])
        self._view = View(near, beliefs, rehearsals, best)
        return self._view

    def _search(
        self,
        seen: list[Indices],
        processes: Sequence[Predicts],
        centre: Array,
        free: Mask,
        radius: float,
        random: np.random.Generator,
    ) -> Array:
        stage = self._stage()
        reach = np.array([stage.reach[GROUPS.index(tunable.group)] for _, tunable in self.space.axes])
        low, high = self.space.box_around(centre, radius * free * reach)
        middle, half = (low + high) / 2, (high - low) / 2

        def in_box(process: Predicts, own: Indices, unit: Array) -> tuple[Array, Array]:
            value, gradient = optimistic_cost(process, middle[own] + half[own] * unit, stage.optimism)
            return value, gradient * half[own]

        shares = [Share(own, partial(in_box, gp, own)) for own, gp in zip(seen, processes, strict=True)]
        units, values = agree(shares, random.uniform(-1, 1, (STARTS, len(centre))))
        point: Array = middle + half * units[np.nan_to_num(values, nan=np.inf).argmin()]
        repeated = np.abs(np.array(self.points) - point).max(axis=1).min() < _REPEAT_DISTANCE * radius
        if repeated or not np.isfinite(point).all():
            return random.uniform(low, high)
        return point
