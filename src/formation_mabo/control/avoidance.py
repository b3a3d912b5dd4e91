"""Keeps a plan clear of robots, obstacles and the arena's edge, with half-planes at each stage.

Two robots split the gap between their last plans, so plans that keep to their halves cannot touch.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.plants.fleet import Fleet


class Path(NamedTuple):
    """Where another robot expects to be."""

    places: Array
    """(stage, 2)"""
    yields: bool
    """Whether it does its share of keeping clear."""


Paths = Mapping[str, Path]

_MOST_WALLS = 5
"""At each stage. In the densest packing six discs touch one, and the one behind does not matter."""
_FAR = 10.0
"""Metres to a wall that is only a placeholder."""
_TANGLED = 0.7
"""Of the wanted distance. Closer than this, the line between two plans no longer tells which side each is on."""


class Disc(NamedTuple):
    """Something whose `centres` this robot's centre must stay `reach` away from."""

    centres: Array
    reach: float
    share: float
    """Of the gap, that this robot may use."""


def wall_count(fleet: Fleet) -> int:
    safety = fleet.mission.safety
    discs = len(fleet.names) - 1 + len(safety.obstacles) if fleet.avoids else 0
    return min(discs + (4 if safety.arena else 0), _MOST_WALLS)


class Avoidance:
    def __init__(self, fleet: Fleet, name: str, walls: Array) -> None:
        """`walls` is the solver's parameter, with a row for each stage."""
        safety = fleet.mission.safety
        self._walls = walls.reshape(len(walls), -1, 3)
        own = fleet.members[name].base.radius + safety.clearance
        self._reaches: dict[str, float] = {}
        self._obstacles: list[Disc] = []
        if fleet.avoids:
            self._reaches = {other: own + fleet.members[other].base.radius for other in fleet.names if other != name}
            self._obstacles = [
                Disc(np.tile((x, y), (len(walls), 1)), own + size, 1.0) for x, y, size in safety.obstacles
            ]
        self._edges = np.zeros((0, 3))
        if safety.arena:
            (left, right), (bottom, top) = safety.arena
            self._edges = np.array([[1, 0, own + left], [-1, 0, own - right], [0, 1, own + bottom], [0, -1, own - top]])

    def discs(self, others: Paths) -> list[Disc]:
        robots = [
            Disc(path.places, self._reaches[other], share=0.5 if path.yields else 1.0)
            for other, path in others.items()
            if other in self._reaches and np.isfinite(path.places).all()
        ]
        return robots + self._obstacles

    def place_walls(self, plan: Array, others: Paths) -> None:
        """Of all the half-planes, each stage gets those that the plan comes closest to."""
        stages, count = self._walls.shape[:2]
        unused = np.tile([[[1.0, 0.0, 0.0]]], (stages, count, 1))
        unused[:, :, 2] = plan[:, :1] - _FAR
        candidates = [unused, np.broadcast_to(self._edges, (stages, *self._edges.shape))]
        if discs := self.discs(others):
            candidates.append(_walls_before(discs, plan))
        walls = np.concatenate(candidates, axis=1)
        room = (walls[:, :, :2] * plan[:, None]).sum(axis=2) - walls[:, :, 2]
        nearest = np.argsort(room, axis=1, kind="stable")[:, :count]
        self._walls[:] = np.take_along_axis(walls, nearest[:, :, None], axis=1)


def _walls_before(discs: list[Disc], plan: Array) -> Array:
    """(stage, disc, normal and offset)"""
    centres, reaches, shares = (np.array(column) for column in zip(*discs, strict=True))
    apart = plan[:, None] - centres.transpose(1, 0, 2)
    distances = np.linalg.norm(apart, axis=2)
    normals = apart / np.maximum(distances, 1e-9)[:, :, None]
    tangled = distances < _TANGLED * reaches
    for stage in np.flatnonzero(tangled[1:].any(axis=1)) + 1:
        normals[stage:, tangled[stage]] = normals[stage - 1, tangled[stage]]
    gaps = (normals * apart).sum(axis=2) - reaches
    offsets = (normals * plan[:, None]).sum(axis=2) - shares * gaps
    return np.dstack([normals, offsets])
