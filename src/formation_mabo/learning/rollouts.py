"""Model rollouts: episodes simulated on the fitted models, which screen candidates and serve a CMA-ES search."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from formation_mabo.arrays import Array, Mask
from formation_mabo.learning.identification.fit import Fit
from formation_mabo.learning.space import SearchSpace
from formation_mabo.plants.fleet import Parameters

_OSCILLATION_LIMIT, _OSCILLATION_RATIO = 0.5, 1.25
"""A candidate oscillates if its `Rollout.oscillation` exceeds the limit, and the best one's by this ratio."""
_MAX_COST_RATIO = 1.5
"""A candidate whose rollout costs this many times the best one's is not worth an episode."""
_REJECTION_PENALTY = 10.0
"""In a search, a rejected candidate counts as this many times its cost."""
_POPULATION = 8
_FIRST_SPREAD, _LEAST_SPREAD = 0.22, 0.03
"""The step size of CMA-ES, as a share of the ranges."""
_NARROWING = 0.7
"""The spread's factor from one search to the next."""
_SHARED_SEARCHES = 2
"""At first all agents' parameters move alike, which is a far smaller search. Later, every other search does."""


class Rollout(NamedTuple):
    costs: Array
    """One for each agent."""
    failure: str
    """A collision, or why the episode ended early."""
    oscillation: float
    """The largest total variation of a command per second, divided by that command's limit."""

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Simulator(Protocol):
    def set_models(self, models: Parameters, spreads: Mapping[str, Array]) -> None: ...

    def run(self, parameters: Parameters, draw: int) -> Rollout:
        """Each `draw` has noise of its own."""

    def searching(self, episodes: int) -> AbstractContextManager[None]:
        """Shows the progress of a search of about this many rollouts."""


class Rollouts:
    """Cached rollouts on one set of fitted models. The simulator serves only the newest `Rollouts`."""

    def __init__(self, space: SearchSpace, simulator: Simulator, fits: Mapping[str, Fit]) -> None:
        self._space = space
        self._simulator = simulator
        self._cache: dict[tuple[object, ...], Rollout] = {}
        models = {name: space.start[name] | fit.values for name, fit in fits.items()}
        simulator.set_models(models, {name: fit.spread for name, fit in fits.items()})

    def of(self, parameters: Parameters, draw: int = 0) -> Rollout:
        key = (draw, *(value for values in parameters.values() for value in values.values()))
        if key not in self._cache:
            self._cache[key] = self._simulator.run(parameters, draw)
        return self._cache[key]

    def noise(self, parameters: Parameters, draws: int) -> float:
        """The deviation of the logarithm of the cost, from one episode to the next."""
        costs = [self.of(parameters, draw).cost for draw in range(draws)]
        return float(np.nan_to_num(np.log(np.maximum(costs, 1e-300)).std(ddof=1)))

    def rejection(self, candidate: Parameters, best: Parameters) -> str:
        """Why a candidate must not run on a robot, or empty. A failure that the best one shares is no reason."""
        incumbent, rollout = self.of(best), self.of(candidate)
        if not np.isfinite(rollout.cost):
            return "it diverges"
        if rollout.failure and not incumbent.failure:
            return rollout.failure
        if rollout.oscillation > max(_OSCILLATION_LIMIT, _OSCILLATION_RATIO * incumbent.oscillation):
            return "it oscillates"
        return "it costs far more" if rollout.cost > _MAX_COST_RATIO * incumbent.cost else ""

    def search(
        self,
        base: Parameters,
        free: Mask,
        correction: Callable[[Array], Array],
        earlier_searches: int,
        random: np.random.Generator,
    ) -> list[Parameters]:
        """Runs CMA-ES around `base`, within the budget. Returns the candidates that were not rejected, best first.

        `correction` gives, for a point, each agent's real cost divided by its rollout's.
        """
        # Imported late: it brings all of SciPy's statistics.
        from cmaes import CMA

        space, mission = self._space, self._space.fleet.mission
        episodes = max(mission.learning.rehearsal_steps // (mission.steps * len(mission.agents)), _POPULATION)
        centre = space.encode(base)
        low, high = space.box_around(centre, 1.0 * free)
        shared = earlier_searches < _SHARED_SEARCHES or earlier_searches % 2 == 1
        directions = _directions([tunable.name for _, tunable in space.axes], free, shared)
        spread = max(_FIRST_SPREAD * _NARROWING**earlier_searches, _LEAST_SPREAD)
        # CMA-ES needs two dimensions.
        size = max(len(directions), 2)
        strategy = CMA(np.zeros(size), spread, seed=int(random.integers(2**31)), population_size=_POPULATION)
        tried = [(float(self.of(base).costs @ correction(centre)), base)]
        with self._simulator.searching(episodes - episodes % _POPULATION):
            for _ in range(episodes // _POPULATION):
                generation = []
                for _ in range(_POPULATION):
                    step = strategy.ask()
                    unbounded = centre + step[: len(directions)] @ directions
                    point = unbounded.clip(low, high)
                    candidate = space.decode(point, base)
                    cost = float(np.nan_to_num(self.of(candidate).costs @ correction(point), nan=1e100, posinf=1e100))
                    if self.rejection(candidate, base):
                        cost *= _REJECTION_PENALTY
                    else:
                        tried.append((cost, candidate))
                    # Outside the ranges nothing changes, so the search is drawn back.
                    generation.append((step, cost * (1 + float(np.mean((unbounded - point) ** 2)))))
                strategy.tell(generation)
        return [candidate for _, candidate in sorted(tried, key=lambda entry: entry[0])]


def _directions(names: Sequence[str], free: Mask, shared: bool) -> Array:
    """(direction, coordinate): each free coordinate alone, or all of one name together."""
    if not shared:
        return np.eye(len(names))[free]
    labels = np.where(free, names, "")
    return np.array([labels == name for name in dict.fromkeys(labels[free])], dtype=float)
