"""Keeps a plan clear of robots and of all else: it checks a free plan, and gives walls to one that failed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import NO_POINTS, Array, Points, points_of
from formation_mabo.control.nmpc.passing import Disc, HalfPlanes, Passing, Paths
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.floor import free_space

_MOST_WALLS = 5
"""At each stage. In the densest packing six discs touch one, and the one behind does not matter."""
_MOST_FIXED = 3
"""Of them, for all that stands still: one on each side, and one ahead."""
_SCAN_LIFE = 0.7
"""Seconds. A scan that shows nothing is not sent."""
_FAR = 10.0
"""Metres to a wall that is only a placeholder."""
_FAR_GIVE = 0.1
"""Of the clearance, that a plan's last stage may take beyond its half. Without it, a tight row could not move aside."""
_STAGES_AHEAD = np.arange(1, 9)
"""Beyond a plan's end, where the floor is measured too, so that one measurement serves several steps."""


class _Measured(NamedTuple):
    """Discs within which a robot's centre is clear of all in the `space`. Both arrays are (disc, 1)."""

    space: FreeSpace
    centres: Points
    radii: Array

    def holds(self, places: Points) -> bool:
        depths: list[float] = (self.radii - np.abs(places - self.centres)).max(axis=0).tolist()
        return min(depths) >= 0


def wall_count(fleet: Fleet) -> int:
    safety = fleet.mission.safety
    if fleet.navigates or safety.polygons or safety.map:
        # A lidar or a map's topic may show anything.
        return _MOST_WALLS
    discs = len(fleet.names) - 1 + len(safety.obstacles) if fleet.avoids else 0
    return min(discs + (4 if safety.arena else 0), _MOST_WALLS)


class Avoidance:
    def __init__(self, fleet: Fleet, name: str, walls: Array, plan: Points) -> None:
        """`walls` and `plan` are views of the solver's memory, with a row for each stage."""
        mission = fleet.mission
        self._walls = walls.reshape(len(walls), -1, 3).T
        """(normal's x, its y and offset; wall; stage)"""
        self._reach = fleet.members[name].base.radius + mission.safety.clearance
        self._sight = self._reach + fleet.command_range(name)[1][0] * mission.dt * mission.controller.horizon / 2
        others = [other for other in fleet.names if other != name and fleet.avoids]
        self._reaches = {other: self._reach + fleet.members[other].base.radius for other in others}
        give = _FAR_GIVE * mission.safety.clearance if fleet.drives_bases else 0.0
        self._give = np.r_[0.0, np.linspace(0, give, len(plan) - 1)]
        self.space = free_space(mission)
        self._seen: Points = NO_POINTS
        self._seen_at = -np.inf
        self._measured: _Measured | None = None

        self._plan = plan
        self._last_plan = plan.copy()
        self._passing: Passing | None = None
        self._placed: HalfPlanes | None = None

    def sense(self, readings: Iterable[Reading], now: float) -> None:
        """Keeps the latest scan's points, for a while."""
        seen = [reading for reading in readings if reading.source is Source.SEEN]
        if seen:
            self._seen_at = seen[-1].time
            self._seen = points_of([reading.values for reading in seen if reading.time == self._seen_at])
        elif not 0 <= now - self._seen_at < _SCAN_LIFE:
            self._seen = NO_POINTS

    def begin(self, others: Paths) -> None:
        """Fixes this step's walls, by the plan as it is now."""
        self._last_plan = self._plan.copy()
        discs = [
            Disc(path.places, self._reaches[other], 0.5 if path.yields else 1.0)
            for other, path in others.items()
            if other in self._reaches
        ]
        self._passing = Passing(self._last_plan, discs, self._give) if discs else None
        self._placed = None

    def allows(self) -> bool:
        """Whether the plan keeps to its share of each gap, and clear of all that stands."""
        moves = self._plan - self._last_plan
        sizes = np.abs(moves)
        if self._passing and not self._passing.allows(moves, sizes):
            return False
        if self.space.empty and not len(self._seen):
            return True
        if max(sizes.tolist()) > self._reach:
            # It may have leapt over something thin.
            return self.room() >= 0
        return self._is_clear(self._plan[1:])

    def room(self) -> float:
        """Between the plan and its nearest wall, m."""
        return self.place_walls().least_room(self._plan - self._last_plan)

    def place_walls(self) -> HalfPlanes:
        """Of all the half-planes, each stage gets those that the last plan comes closest to."""
        if self._placed:
            return self._placed
        count, stages = self._walls.shape[1:]
        candidates = [self._fixed_walls(), *([self._passing.half_planes] if self._passing else [])]
        unused = max(count - sum(len(planes.room) for planes in candidates), 0)
        candidates.append(HalfPlanes(np.ones((unused, stages), complex), np.full((unused, stages), _FAR)))
        normals, room = map(np.concatenate, zip(*candidates, strict=True))
        room = np.fmin(room, _FAR)
        if len(room) > count:
            nearest = np.argsort(room, axis=0, kind="stable")[:count], np.arange(stages)
            normals, room = normals[nearest], room[nearest]
        self._walls[:] = normals.real, normals.imag, (normals * self._last_plan.conj()).real - room
        self._placed = HalfPlanes(normals, room)
        return self._placed

    def _is_clear(self, places: Points) -> bool:
        if len(self._seen) and np.abs(places[:, None] - self._seen).min() < self._reach:
            return False
        if self._measured and self._measured.space is self.space and self._measured.holds(places):
            return True
        centres = np.concatenate([places, places[-1] + (places[-1] - self._plan[-2]) * _STAGES_AHEAD])
        radii = self.space.distances(centres) - self._reach
        self._measured = _Measured(self.space, centres[:, None], radii[:, None])
        return bool(radii[: len(places)].min() >= 0)

    def _fixed_walls(self) -> HalfPlanes:
        space = self.space.adding(self._seen) if len(self._seen) else self.space
        normals, distances = space.walls(self._last_plan, self._sight, _MOST_FIXED)
        return HalfPlanes(normals.T, distances.T - self._reach)
