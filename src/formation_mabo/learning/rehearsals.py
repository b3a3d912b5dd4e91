"""What a simulator of the fitted models predicts of candidates, and a search in it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from formation_mabo.arrays import Array, Mask
from formation_mabo.learning.identification.fit import Fit
from formation_mabo.learning.space import SearchSpace
from formation_mabo.plants.fleet import Parameters

_SWAYS, _SWAYS_MORE = 0.5, 1.25
"""A candidate sways if a command travels more than this many times its limit in a second, and so many times as far
as that of the best so far."""
_WORSE = 1.5
"""A candidate that rehearses at this many times the best's cost is not worth an episode."""
_MISHAP = 10.0
"""In a search, a candidate with an objection counts as this many times its cost."""
_POPULATION = 8
_FIRST_SPREAD, _LEAST_SPREAD = 0.22, 0.03
"""Of CMA-ES, as shares of the ranges."""
_NARROWING = 0.7
"""The spread's factor from one search to the next."""
_SHARED_SEARCHES = 2
"""At first all agents' parameters move alike, which is a far smaller search. Later, every other search does."""


class Rehearsed(NamedTuple):
    costs: Array
    """Of each agent."""
    mishap: str
    """A collision, or why the episode ended early."""
    swing: float
    """How far the most restless command travelled in a second, over its limit."""

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Simulator(Protocol):
    def believe(self, models: Parameters, spreads: Mapping[str, Array]) -> None: ...

    def run(self, parameters: Parameters, draw: int) -> Rehearsed:
        """Each `draw` has noise of its own."""

    def searching(self, episodes: int) -> AbstractContextManager[None]:
        """Shows the progress of about so many runs."""


class Rehearsals:
    """Of one set of fits. The simulator serves only the newest `Rehearsals`."""

    def __init__(self, space: SearchSpace, simulator: Simulator, fits: Mapping[str, Fit]) -> None:
        self._space = space
        self._simulator = simulator
        self._known: dict[tuple[object, ...], Rehearsed] = {}
        models = {name: space.start[name] | fit.values for name, fit in fits.items()}
        simulator.believe(models, {name: fit.spread for name, fit in fits.items()})

    def of(self, parameters: Parameters, draw: int = 0) -> Rehearsed:
        key = (draw, *(value for values in parameters.values() for value in values.values()))
        if key not in self._known:
            self._known[key] = self._simulator.run(parameters, draw)
        return self._known[key]

    def noise(self, parameters: Parameters, draws: int) -> float:
        """The deviation of the logarithm of the cost, from one episode to the next."""
        costs = [self.of(parameters, draw).cost for draw in range(draws)]
        return float(np.nan_to_num(np.log(np.maximum(costs, 1e-300)).std(ddof=1)))

    def objection(self, candidate: Parameters, best: Parameters) -> str:
        """Why a candidate must not reach a robot. A flaw that the best has too is no reason."""
        theirs, ours = self.of(best), self.of(candidate)
        if not np.isfinite(ours.cost):
            return "it diverges"
        if ours.mishap and not theirs.mishap:
            return ours.mishap
        if ours.swing > max(_SWAYS, _SWAYS_MORE * theirs.swing):
            return "it sways"
        return "it costs far more" if ours.cost > _WORSE * theirs.cost else ""

    def search(
        self,
        base: Parameters,
        free: Mask,
        correction: Callable[[Array], Array],
        earlier_searches: int,
        random: np.random.Generator,
    ) -> list[Parameters]:
        """CMA-ES round `base`, within the budget. All that it tried without objection, the best first.

        `correction` gives, for a point, each agent's real cost over its rehearsed one.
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
                    if self.objection(candidate, base):
                        cost *= _MISHAP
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
