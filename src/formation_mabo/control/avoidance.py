"""Keeps a plan clear of robots, obstacles and the arena's edge, with half-planes at each stage.

Two robots split the gap between their last plans, so plans that keep to their halves cannot touch.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.plants.fleet import Fleet

Paths = Mapping[str, tuple[Array, bool]]
"""Other robots' expected places at each stage, and whether each does its share of keeping clear."""

_MOST_WALLS = 5
_FAR = 10.0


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
        safety, self._name = fleet.mission.safety, name
        self._walls = walls.reshape(len(walls), -1, 3)
        own = fleet.members[name].base.radius + safety.clearance
        self._reaches = {other: own + member.base.radius for other, member in fleet.members.items() if fleet.avoids}
        circles = safety.obstacles if fleet.avoids else ()
        self._obstacles = [Disc(np.tile((x, y), (len(walls), 1)), own + size, 1.0) for x, y, size in circles]
        self._edges = np.zeros((0, 3))
        if safety.arena:
            (left, right), (bottom, top) = safety.arena
            self._edges = np.array([[1, 0, left], [-1, 0, -right], [0, 1, bottom], [0, -1, -top]]) + np.array(
                [0, 0, own]
            )

    def discs(self, others: Paths) -> list[Disc]:
        robots = [
            Disc(path, self._reaches[other], 0.5 if yields else 1.0)
            for other, (path, yields) in others.items()
            if other != self._name and other in self._reaches and np.isfinite(path).all()
        ]
        return robots + self._obstacles

    def place_walls(self, plan: Array, others: Paths) -> None:
        """Of all the half-planes, each stage gets those that the plan comes closest to."""
        stages, count = self._walls.shape[:2]
        unused = np.tile([[[1.0, 0.0, 0.0]]], (stages, count, 1))
        unused[:, :, 2] = plan[:, :1] - _FAR
        candidates = [unused, np.broadcast_to(self._edges, (stages, *self._edges.shape))]
        if discs := self.discs(others):
            centres, reaches, shares = (np.array(column) for column in zip(*discs, strict=True))
            apart = plan[:, None] - centres.transpose(1, 0, 2)
            distances = np.linalg.norm(apart, axis=2)
            # Once plans overlap, the line between them no longer tells which side each belongs on.
            normals = apart / np.maximum(distances, 1e-9)[:, :, None]
            for k in np.flatnonzero((distances[1:] < 0.7 * reaches).any(axis=1)) + 1:
                tangled = distances[k] < 0.7 * reaches
                normals[k:, tangled] = normals[k - 1, tangled]
            gaps = (normals * apart).sum(axis=2) - reaches
            offsets = (normals * plan[:, None]).sum(axis=2) - shares * gaps
            candidates.append(np.dstack([normals, offsets]))
        walls = np.concatenate(candidates, axis=1)
        room = (walls[:, :, :2] * plan[:, None]).sum(axis=2) - walls[:, :, 2]
        self._walls[:] = np.take_along_axis(walls, np.argsort(room, axis=1, kind="stable")[:, :count, None], axis=1)
