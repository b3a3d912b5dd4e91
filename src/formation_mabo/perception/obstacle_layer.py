"""The obstacles that no map shows. As in Nav2's obstacle layer, returns mark cells, and rays clear them."""

import numpy as np

from formation_mabo.arrays import Array, Mask, Points
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.perception.observation import SECTOR, SECTORS, Observation

CELL_SIZE = 0.05
"""Metres. Returns are thinned to one in a square of this side."""
FRESH = 10.0
"""Seconds after which a cell that has not been observed again is stale: it may or may not be there."""
_MEMORY = 120.0
"""Seconds after which it is forgotten."""
_MAX_CELLS = 4000
_MARKED, _MAX_COUNT = 2, 3
"""The hits that mark a cell, and the cap on its count. Each observation that sees through it subtracts one."""
_DEPTH = 0.04
"""Metres by which rays must pass beyond a cell's point to clear it."""
_BESIDE = np.arange(-6, 7)
"""Sectors that may pass through one cell."""
_OPENING = 3 * CELL_SIZE
"""Metres. A cleared cell counts as an opening only if it is farther than this from every cell that is marked."""

_CELL = np.dtype([("point", complex), ("count", int), ("seen_at", float)])


class ObstacleLayer:
    def __init__(self) -> None:
        self._cells = np.zeros(0, dtype=_CELL)
        """The most recently observed come first."""
        self._time = 0.0
        self.clearing_count = 0
        """Counts the observations that showed an obstacle to have gone."""

    @property
    def points(self) -> Points:
        return self._marked(np.ones(len(self._cells), dtype=bool))

    @property
    def fresh(self) -> Points:
        return self._marked(self._ages <= FRESH)

    @property
    def stale(self) -> Points:
        return self._marked(self._ages > FRESH)

    def advance(self, time: float) -> None:
        """A time that runs back is another episode's, before which anything may have been moved."""
        if time < self._time:
            self._cells["seen_at"] += time - self._time - FRESH
        self._time = time
        self._cells = self._cells[self._ages <= _MEMORY]

    def receive(self, observation: Observation, robots: Points, reaches: Array) -> None:
        """A return within its reach of one of the `robots` is that robot. A guard knows only of those that are near."""
        free, points = observation.decoded()
        points = points[(np.abs(points[:, None] - robots) > reaches).all(axis=1)]
        cells = self._cells
        before = cells["count"] >= _MARKED
        hit = np.isin(_keys(cells["point"]), _keys(points))
        cells["count"] -= ~hit & _seen_through(cells["point"] - complex(*observation.place), free)
        gone = cells["point"][before & (cells["count"] < _MARKED)]

        keys, firsts = np.unique(_keys(points), return_index=True)
        new = np.zeros(len(keys), dtype=_CELL)
        new["point"], new["count"], new["seen_at"] = points[firsts], 1, self._time
        new["count"][np.searchsorted(keys, _keys(cells["point"][hit]))] += cells["count"][hit].clip(max=_MAX_COUNT - 1)
        self._cells = np.concatenate([new, cells[~hit & (cells["count"] > 0)]])[:_MAX_CELLS]
        if len(gone) and FreeSpace().adding(self.points).distances(gone, _OPENING).max() > _OPENING:
            self.clearing_count += 1

    @property
    def _ages(self) -> Array:
        return np.asarray(self._time - self._cells["seen_at"])

    def _marked(self, among: Mask) -> Points:
        return np.asarray(self._cells["point"][among & (self._cells["count"] >= _MARKED)])


def _keys(points: Points) -> Points:
    return np.asarray(np.round(points / CELL_SIZE))


def _seen_through(rays: Points, free: Array) -> Mask:
    """Whether all sectors that cross each cell are free beyond it. The next on each side always counts."""
    lengths = np.abs(rays)[:, None]
    sectors = (np.floor(np.angle(rays) / SECTOR).astype(int)[:, None] + _BESIDE) % SECTORS
    crosses = (np.abs(_BESIDE) - 1) * SECTOR * lengths < CELL_SIZE / 2
    return np.asarray((~crosses | (free[sectors] > lengths + _DEPTH)).all(axis=1))
