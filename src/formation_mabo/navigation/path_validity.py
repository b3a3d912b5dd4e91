"""Whether driving straight will do, or a plan is needed."""

from math import ceil

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.scenario.reference import Reference

SPACING = 0.04
"""Metres between the places that are checked."""
_MOST_CHECKED = 5000
_ROUNDING = 0.005
"""Metres. A robot that is too near something already may keep its distance."""


def swept(reference: Reference, slots: Points, start: float, end: float) -> tuple[Array, Points]:
    """Times from `start` to `end`, and the slots' places at them: (time, robot)."""
    legs = reference.legs
    fastest = np.abs(legs[:, 4]).max() + np.abs(legs[:, 5]).max() * np.abs(slots).max()
    times = np.linspace(start, end, min(ceil(max(end - start, 0) * fastest / SPACING) + 1, _MOST_CHECKED))
    frames = reference.poses(times)
    return times, points_of(frames)[:, None] + np.exp(1j * frames[:, 2:]) * slots


def obstructed(space: FreeSpace, paths: Points, reaches: Array) -> Mask:
    """For each time: whether some robot is too near something, and nearer than at first."""
    if space.empty:
        return np.zeros(len(paths), dtype=bool)
    distances = space.distances(paths, within=float(reaches.max()))
    return np.asarray((distances < np.minimum(reaches, np.maximum(distances[0], 0) - _ROUNDING)).any(axis=1))


def tangled(space: FreeSpace, places: Points, goals: Points, reaches: Array, spacings: Array) -> bool:
    """Whether robots that drove straight to their goals, all at one speed, would meet something or each other."""
    ways = goals - places
    lengths = np.maximum(np.abs(ways), SPACING)
    driven = np.linspace(0, lengths.max(), min(ceil(lengths.max() / SPACING) + 1, _MOST_CHECKED))
    paths = places + ways * np.minimum(driven[:, None] / lengths, 1)
    if obstructed(space, paths, reaches).any():
        return True
    for index in range(1, len(places)):
        apart = np.abs(paths[:, :index] - paths[:, index, None])
        if (apart < np.minimum(spacings[index, :index], apart[[0, -1]].min(axis=0) - _ROUNDING)).any():
            return True
    return False


def nearest_slots(places: Points, goals: Points, radii: Array) -> list[int]:
    """For each robot, whose slot it takes. With the least sum of squares, straight ways do not cross."""
    from scipy.optimize import linear_sum_assignment

    costs = np.where(radii[:, None] == radii, np.abs(places[:, None] - goals) ** 2, np.inf)
    return list(linear_sum_assignment(costs)[1])
