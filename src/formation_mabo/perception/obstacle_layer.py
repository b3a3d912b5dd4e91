"""The obstacles that no map shows. As in Nav2's obstacle layer, returns mark cells, and rays clear them."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict

from formation_mabo.arrays import NO_POINTS, Points, points_of
from formation_mabo.maps.free_space import FreeSpace

CELL_SIZE = 0.05
"""Metres. Returns are thinned to one in a square of this side."""
_MEMORY = 120.0
"""Seconds after which a cell that has not been observed again is forgotten."""
_MAX_CELLS = 2000
_MARKED, _MAX_COUNT = 2, 3
"""Observations that make a cell an obstacle, and that count at most. Each ray through it takes one away."""
_SHADOW = 0.08
"""Metres beside a line of sight, within which something hides what is behind it."""


class Observation(BaseModel):
    """From one scan."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    place: tuple[float, float]
    sight: float
    """Metres within which `points` are all that it saw."""
    points: list[tuple[float, float]]


@dataclass
class _Cell:
    point: complex
    count: int
    time: float


class ObstacleLayer:
    def __init__(self) -> None:
        self._cells: dict[tuple[int, int], _Cell] = {}

    @property
    def points(self) -> Points:
        return np.array([cell.point for cell in self._cells.values() if cell.count >= _MARKED], dtype=complex)

    def receive(self, observation: Observation, others: Points, radius: float, space: FreeSpace, time: float) -> None:
        """`others` are the positions of the other robots, which block rays too."""
        points = points_of(observation.points) if observation.points else NO_POINTS
        if self._cells:
            self._clear(complex(*observation.place), observation.sight, points, others, radius, space, time)
        for point in points.tolist():
            key = (round(point.real / CELL_SIZE), round(point.imag / CELL_SIZE))
            earlier = self._cells.pop(key, None)
            self._cells[key] = _Cell(point, min(earlier.count + 1, _MAX_COUNT) if earlier else 1, time)
        for key in list(self._cells)[:-_MAX_CELLS]:
            del self._cells[key]

    def _clear(
        self,
        origin: complex,
        max_range: float,
        points: Points,
        others: Points,
        radius: float,
        space: FreeSpace,
        time: float,
    ) -> None:
        marked = np.array([cell.point for cell in self._cells.values()])
        near = np.flatnonzero(np.abs(marked - origin) < max_range - _SHADOW)
        rays = marked[near] - origin
        hidden = _occluded(rays, points - origin, _SHADOW) | _occluded(rays, others - origin, radius + _SHADOW)
        hidden |= (space.distances(origin + np.linspace(0.1, 0.9, 16)[:, None] * rays, _SHADOW) < _SHADOW / 2).any(
            axis=0
        )
        seen_through = set(near[~hidden].tolist())
        for index, (key, cell) in enumerate(list(self._cells.items())):
            cell.count -= index in seen_through
            if not cell.count or abs(time - cell.time) > _MEMORY:
                del self._cells[key]


def _occluded(rays: Points, occluders: Points, width: float) -> np.ndarray:
    lengths = np.maximum(np.abs(rays), 1e-9)[:, None]
    seen_along = occluders * rays.conj()[:, None] / lengths
    in_line = (np.abs(seen_along.imag) < width) & (seen_along.real > 0) & (seen_along.real < lengths + width)
    return np.asarray(in_line.any(axis=1))
