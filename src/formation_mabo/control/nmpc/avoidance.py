"""Keeps a plan clear of robots and of all else, with half-planes at each stage.

Two robots split the gap between their last plans, so plans that keep to their halves cannot touch.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import NO_POINTS, Array, Points, points_of
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.floor import free_space
from formation_mabo.space.free_space import FreeSpace


class Path(NamedTuple):
    """Where another robot expects to be."""

    places: Array
    """(stage, 2), contiguous"""
    yields: bool
    """Whether it does its share of keeping clear."""


Paths = Mapping[str, Path]

_MOST_WALLS = 5
"""At each stage. In the densest packing six discs touch one, and the one behind does not matter."""
_MOST_FIXED = 3
"""Of them, for all that stands still: one on each side, and one ahead."""
_SCAN_LIFE = 0.7
"""Seconds. A scan that shows nothing is not sent."""
_PLENTY = 0.12
"""Metres. A plan seldom moves so far in one step."""
_FAR = 10.0
"""Metres to a wall that is only a placeholder."""
_FAR_GIVE = 0.1
"""Of the clearance, that a plan's last stage may take beyond its half. Without it, a tight row could not move aside."""
_TANGLED = 0.7
"""Of the wanted distance. Closer than this, the line between two plans no longer tells which side each is on."""


class Disc(NamedTuple):
    """Something whose `centres` this robot's centre must stay `reach` away from."""

    centres: Array
    reach: float
    share: float
    """Of the gap, that this robot may use."""


class _Measured(NamedTuple):
    space: FreeSpace
    places: Points
    leeway: Array


def wall_count(fleet: Fleet) -> int:
    safety = fleet.mission.safety
    if fleet.navigates or safety.polygons or safety.map:
        # A lidar or a map's topic may show anything.
        return _MOST_WALLS
    discs = len(fleet.names) - 1 + len(safety.obstacles) if fleet.avoids else 0
    return min(discs + (4 if safety.arena else 0), _MOST_WALLS)


class Avoidance:
    def __init__(self, fleet: Fleet, name: str, walls: Array, plan: Array) -> None:
        """`walls` and `plan`, which holds x and y, are views of the solver's memory with a row for each stage."""
        mission = fleet.mission
        self._walls = walls.reshape(len(walls), -1, 3)
        self._reach = fleet.members[name].base.radius + mission.safety.clearance
        self._sight = self._reach + fleet.command_range(name)[1][0] * mission.dt * mission.controller.horizon / 2
        others = [other for other in fleet.names if other != name and fleet.avoids]
        self._reaches = {other: self._reach + fleet.members[other].base.radius for other in others}
        self._give = _FAR_GIVE * mission.safety.clearance * np.linspace(0, 1, len(plan) - 1)
        """For each stage from 1."""
        self.space = free_space(mission)
        self._seen: Points = NO_POINTS
        self._seen_at = -np.inf
        self._measured: _Measured | None = None

        self._plan = plan
        self._first_plan = plan.copy()
        self._others: Paths = {}
        self._leeway: Array = np.zeros(len(plan))
        """How far each stage may be from the first plan, and surely keep to the walls."""
        self._placed = False

    def sense(self, readings: Iterable[Reading], now: float) -> None:
        """Keeps the latest scan's points, for a while."""
        seen = [reading for reading in readings if reading.source is Source.SEEN]
        if seen:
            self._seen_at = seen[-1].time
            self._seen = points_of([reading.values for reading in seen if reading.time == self._seen_at])
        elif not 0 <= now - self._seen_at < _SCAN_LIFE:
            self._seen = NO_POINTS

    def robots(self, others: Paths) -> list[Disc]:
        return [
            Disc(path.places, self._reaches[other], share=0.5 if path.yields else 1.0)
            for other, path in others.items()
            if other in self._reaches and np.isfinite(path.places).all()
        ]

    def circles(self) -> list[Disc]:
        stages = len(self._walls)
        return [Disc(np.tile((x, y), (stages, 1)), self._reach + size, 1.0) for x, y, size in self.space.circles]

    def begin(self, others: Paths) -> None:
        """Fixes this step's walls, by the plan as it is now. Most steps never need them worked out."""
        self._first_plan = self._plan.copy()
        self._others = others
        self._placed = False
        places = self._first_plan.view(complex)[:, 0]
        self._leeway = self._leeway_from_things(places)
        for other, path in others.items():
            if other in self._reaches:
                gaps = np.abs(places - path.places.view(complex)[:, 0]) - self._reaches[other]
                self._leeway = np.fmin(self._leeway, gaps / 2 if path.yields else gaps)

    def allows(self) -> bool:
        """Whether the plan keeps to all walls."""
        moved = np.abs((self._plan - self._first_plan).view(complex)[:, 0])
        if (moved <= self._leeway)[1:].all():
            return True
        self.place_walls()
        return self.room() >= 0

    def room(self) -> float:
        """Between the plan and its nearest wall, m. The first stage is where the robot is, and has no choice."""
        walls = self._walls[1:]
        return float(((walls[:, :, :2] * self._plan[1:, None]).sum(axis=2) - walls[:, :, 2]).min())

    def place_walls(self) -> None:
        """Of all the half-planes, each stage gets those that the plan comes closest to."""
        if self._placed:
            return
        self._placed = True
        plan, (stages, count) = self._first_plan, self._walls.shape[:2]
        unused = np.zeros((stages, count, 3))
        unused[:, :, 0] = 1.0
        unused[:, :, 2] = plan[:, :1] - _FAR
        candidates = [unused, self._fixed_walls(plan)]
        if discs := self.robots(self._others):
            candidates.append(_walls_before(discs, plan))
            candidates[-1][1:, :, 2] -= self._give[:, None]
        walls = np.concatenate(candidates, axis=1)
        room = (walls[:, :, :2] * plan[:, None]).sum(axis=2) - walls[:, :, 2]
        nearest = np.argsort(room, axis=1, kind="stable")[:, :count]
        self._walls[:] = walls[np.arange(stages)[:, None], nearest]

    def _leeway_from_things(self, places: Points) -> Array:
        """How far each stage can move in any direction. An earlier measurement serves while it leaves plenty."""
        if self._measured is None or self._measured.space is not self.space:
            leeway = np.full(len(places), -np.inf)
        else:
            leeway = self._measured.leeway - np.abs(places - self._measured.places)
        if not leeway.min() > _PLENTY:
            leeway = self.space.distances(places) - self._reach
            self._measured = _Measured(self.space, places, leeway)
        if len(self._seen):
            leeway = np.minimum(leeway, np.abs(places[:, None] - self._seen).min(axis=1) - self._reach)
        return leeway

    def _fixed_walls(self, plan: Array) -> Array:
        space = self.space.adding(self._seen) if len(self._seen) else self.space
        places = points_of(plan)
        normals, distances = space.walls(places, self._sight, _MOST_FIXED)
        offsets = (normals.conj() * places[:, None]).real - (distances - self._reach)
        return np.dstack([normals.real, normals.imag, offsets])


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
