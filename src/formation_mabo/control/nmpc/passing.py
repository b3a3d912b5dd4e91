"""How a plan keeps clear of other robots' plans.

Two robots split the gap between their last plans, so plans that keep to their halves cannot touch.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Points

_AMBIGUOUS = 0.7
"""Of the wanted distance. Closer than this, the line between two plans no longer tells which side each is on."""


class Path(NamedTuple):
    """Where another robot expects to be."""

    places: Points
    yields: bool
    """Whether it does its share of keeping clear."""


Paths = Mapping[str, Path]


class Disc(NamedTuple):
    """Another robot, whose `centres` this robot's centre must stay `separation` away from."""

    centres: Points
    separation: float
    share: float
    """The share of the gap that this robot may use."""


class HalfPlanes(NamedTuple):
    """Both are (plane, stage)."""

    normals: Points
    """Into the allowed side, of length 1."""
    room: Array
    """How far the last plan is inside, m."""

    def least_room(self, moves: Points) -> float:
        """After the last plan has made these moves, m. The first stage is where the robot is, and has no choice."""
        return float(((self.normals * moves.conj()).real + self.room)[:, 1:].min())


class Passing:
    """One step's half-planes. Most steps never need them worked out."""

    def __init__(self, plan: Points, discs: Sequence[Disc], slack: Array) -> None:
        """`slack`: how far each stage may go beyond its share."""
        centres, separations, shares = zip(*discs, strict=True)
        self._separations = np.array(separations)[:, None]
        self._shares = np.array(shares)[:, None]
        self._slack = slack
        self._apart = plan - np.array(centres)
        self._distances = np.abs(self._apart)
        self._leeway = (self._shares * (self._distances - self._separations)).min(axis=0) + slack
        """How far each stage may move in any direction."""

    def allows(self, moves: Points, sizes: Array) -> bool:
        """`moves` lead from the last plan to the new one, and `sizes` are their lengths."""
        return min((self._leeway - sizes).tolist()[1:]) >= 0 or self.half_planes.least_room(moves) >= 0

    @cached_property
    def half_planes(self) -> HalfPlanes:
        normals = self._apart / np.maximum(self._distances, 1e-9)
        distances, ambiguous = self._distances, self._distances < _AMBIGUOUS * self._separations
        if ambiguous.any():
            for stage in np.flatnonzero(ambiguous[:, 1:].any(axis=0)) + 1:
                normals[ambiguous[:, stage], stage:] = normals[ambiguous[:, stage], stage - 1, None]
            distances = (normals * self._apart.conj()).real
        return HalfPlanes(normals, self._shares * (distances - self._separations) + self._slack)
