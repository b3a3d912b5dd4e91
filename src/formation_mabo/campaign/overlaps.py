"""Where a robot's footprint overlapped another's, an obstacle, or the arena's edge."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, points_of
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.floor import described_space

_ROUNDING = 1e-6
"""Metres. Footprints that only touch do not overlap."""


class Overlap(NamedTuple):
    depth: float
    time: float
    agent: str
    other: str


def overlaps(fleet: Fleet, positions: Array, first_step: int = 0) -> list[Overlap]:
    """Each robot's deepest overlap with obstacles and with each other robot. `positions` is (step, agent, x and y)."""
    if not fleet.plant.planar:
        return []
    points, space = points_of(positions), described_space(fleet.mission.safety)
    radii = np.array([member.base.radius for member in fleet.members.values()])
    into_obstacles = radii - space.distances(points)
    found = []
    for i, name in enumerate(fleet.names):
        into_later_robots = radii[i] + radii[i + 1 :] - np.abs(points[:, i + 1 :] - points[:, [i]])
        depths = np.nan_to_num(np.c_[into_obstacles[:, i], into_later_robots], nan=0.0)
        for column in np.flatnonzero(depths.max(axis=0) > _ROUNDING).tolist():
            step = int(depths[:, column].argmax())
            other = fleet.names[i + column] if column else space.nearest_obstacle_name(points[step, i])
            found.append(Overlap(float(depths[step, column]), (first_step + step) * fleet.mission.dt, name, other))
    return deepest(found)


def deepest(found: Iterable[Overlap]) -> list[Overlap]:
    """One for each pair, the deepest first."""
    by_pair = {(overlap.agent, overlap.other): overlap for overlap in sorted(found)}
    return sorted(by_pair.values(), reverse=True)
