"""Where the robots will end: on their slots at the goal, or else as near as they can get."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Mask, Points
from formation_mabo.planning.grid import Grid
from formation_mabo.planning.request import PlanRequest

TIGHT_SLOT = 0.03
"""Metres by which a slot may lie within the clearance. The robot then stops so much short of it."""
_NEAR_SIDE = 0.15
"""Of two places that are about as near to the goal, the one on the robots' side is taken."""
_CHUNK = 20_000


class Destination(NamedTuple):
    places: Points
    shortfall: str = ""
    """Why they are not the goal's, if so."""
    cut_off: bool = False
    """Whether a slot is free, but no way to it was found."""


def destination(grid: Grid, task: PlanRequest) -> Destination:
    goals, reaches = task.goals, task.reaches.tolist()
    entries = map(grid.entry, task.places.tolist(), reaches, task.names)
    regions = list(map(grid.region, entries, reaches))
    nearest = grid.places(np.array(list(map(grid.nearest, regions, goals.tolist()))))
    blocked = task.space.distances(goals) < task.reaches - TIGHT_SLOT
    cut_off = ~blocked & (np.abs(nearest - goals) > 2 * grid.cell + TIGHT_SLOT)
    if not (blocked | cut_off).any():
        return Destination(goals)
    if blocked.any():
        index = int(blocked.argmax())
        reason = f"the slot of {task.names[index]} is in, beyond or too near {task.space.nearest_thing(goals[index])}"
    else:
        index = int(cut_off.argmax())
        reason = f"no way {2 * reaches[index]:.2f} m wide leads {task.names[index]} to its slot"
    farthest = float(np.abs(nearest - goals).max() + np.abs(goals - goals.mean()).max() + 2 * task.reaches.max())
    places = _shifted(grid, task, regions, farthest) if task.travels else None
    if places is None:
        places = _one_by_one(grid, task, regions, blocked | cut_off)
    return Destination(places, reason, bool(cut_off.any()))


def _shifted(grid: Grid, task: PlanRequest, regions: list[Mask], farthest: float) -> Points | None:
    """The whole shape, moved as little as makes it fit."""
    goals = task.goals
    shifts = grid.places(np.flatnonzero(regions[0])) - goals[0]
    shifts = shifts[np.abs(shifts) < farthest]
    ways = np.abs(goals.mean() + shifts - task.places.mean())
    shifts = shifts[np.argsort(np.abs(shifts) + _NEAR_SIDE * ways, kind="stable")]
    for first in range(0, len(shifts), _CHUNK):
        tried = shifts[first : first + _CHUNK]
        for goal, reach, region in zip(goals, task.reaches, regions, strict=True):
            tried = tried[region.flat[grid.cells(goal + tried)] & (grid.sample(goal + tried)[0] >= reach)]
        if len(tried):
            return np.asarray(goals + tried[0])
    return None


def _one_by_one(grid: Grid, task: PlanRequest, regions: list[Mask], moved: Mask) -> Points:
    places, taken = task.goals, ~moved
    for index in np.flatnonzero(moved):
        free = grid.places(np.flatnonzero(regions[index]))
        for other in np.flatnonzero(taken):
            free = free[np.abs(free - places[other]) > task.spacings[index, other] + grid.cell]
        places[index] = free[np.abs(free - places[index]).argmin()] if len(free) else task.places[index]
        taken[index] = True
    return places
