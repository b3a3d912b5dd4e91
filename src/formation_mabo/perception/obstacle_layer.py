"""What the lidars have found that no map shows, remembered until one of them sees through it."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict

from formation_mabo.arrays import NO_POINTS, Points, points_of
from formation_mabo.maps.free_space import FreeSpace

SPOT = 0.05
"""Metres. Returns are thinned to one in a square of this side."""
_MEMORY = 120.0
"""Seconds after which a spot that nobody has looked at again is forgotten."""
_MOST_SPOTS = 2000
_SURE, _SUREST = 2, 3
"""Sightings that make a spot an obstacle, and that count at most. Each look through it takes one away."""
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
class _Spot:
    place: complex
    count: int
    time: float


class ObstacleLayer:
    def __init__(self) -> None:
        self._spots: dict[tuple[int, int], _Spot] = {}

    @property
    def points(self) -> Points:
        return np.array([spot.place for spot in self._spots.values() if spot.count >= _SURE], dtype=complex)

    def receive(self, observation: Observation, others: Points, radius: float, space: FreeSpace, time: float) -> None:
        """`others` are the places of the other robots, which hide things too."""
        points = points_of(observation.points) if observation.points else NO_POINTS
        if self._spots:
            self._forget(complex(*observation.place), observation.sight, points, others, radius, space, time)
        for point in points.tolist():
            key = (round(point.real / SPOT), round(point.imag / SPOT))
            earlier = self._spots.pop(key, None)
            self._spots[key] = _Spot(point, min(earlier.count + 1, _SUREST) if earlier else 1, time)
        for key in list(self._spots)[:-_MOST_SPOTS]:
            del self._spots[key]

    def _forget(
        self, eye: complex, sight: float, points: Points, others: Points, radius: float, space: FreeSpace, time: float
    ) -> None:
        places = np.array([spot.place for spot in self._spots.values()])
        near = np.flatnonzero(np.abs(places - eye) < sight - _SHADOW)
        rays = places[near] - eye
        hidden = _hides(rays, points - eye, _SHADOW) | _hides(rays, others - eye, radius + _SHADOW)
        hidden |= (space.distances(eye + np.linspace(0.1, 0.9, 16)[:, None] * rays, _SHADOW) < _SHADOW / 2).any(axis=0)
        seen_through = set(near[~hidden].tolist())
        for index, (key, spot) in enumerate(list(self._spots.items())):
            spot.count -= index in seen_through
            if not spot.count or abs(time - spot.time) > _MEMORY:
                del self._spots[key]


def _hides(rays: Points, things: Points, width: float) -> np.ndarray:
    lengths = np.maximum(np.abs(rays), 1e-9)[:, None]
    seen_along = things * rays.conj()[:, None] / lengths
    in_line = (np.abs(seen_along.imag) < width) & (seen_along.real > 0) & (seen_along.real < lengths + width)
    return np.asarray(in_line.any(axis=1))
