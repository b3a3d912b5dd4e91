"""The planner's entry point: from a request to a trajectory."""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt

import numpy as np

from formation_mabo.arrays import points_of
from formation_mabo.planning.destination import Destination, destination
from formation_mabo.planning.formation_scaling import each_alone, in_formation, room_for
from formation_mabo.planning.grid import Grid, Window
from formation_mabo.planning.request import NoPath, PlanRequest, Trajectory, standstill
from formation_mabo.planning.timing import timed

_CELLS_PER_INFLATION = 4
_LEAST_CELL = 0.02
"""Metres, for robots that are points."""
_MOST_CELLS, _MOST_FINE_CELLS = 4_500_000, 1_000_000
_NEARBY = 20
"""Inflation radii around the robots and their goals, within which a path is looked for first."""


def plan(request: PlanRequest) -> Trajectory:
    """If no path can be found, the robots stay where they are."""
    try:
        grid, end = survey(request)
        paths = (in_formation if request.travels else each_alone)(grid, request, end.positions)
        trajectory = timed(request, paths, end.shortfall)
    except NoPath as reason:
        trajectory = standstill(request, str(reason))
    if trajectory.shortfall and len(request.space.seen):
        return replace(trajectory, may_clear=_reachable_on_the_map(request))
    return trajectory


def _reachable_on_the_map(request: PlanRequest) -> bool:
    try:
        return not survey(replace(request, space=request.space.unseen()))[1].shortfall
    except NoPath:
        return False


def survey(request: PlanRequest) -> tuple[Grid, Destination]:
    """The grid to search, and where the robots can end on it. Raises NoPath."""
    far = (room_for(request) if request.travels else 0.0) + 2 * float(request.inflations.max())
    for window, cell in _lattices(request):
        grid = Grid(request.space, window, cell, request.inflations, far)
        end = destination(grid, request)
        if not end.cut_off:
            break
    return grid, end


def _lattices(request: PlanRequest) -> Iterator[tuple[Window, float]]:
    """The windows and cell sizes to try in turn: nearby, the whole floor, and the whole floor more finely."""
    space, inflation = request.space, float(request.inflations.max())
    cell = max(float(request.inflations.min()) / _CELLS_PER_INFLATION, _LEAST_CELL)
    ends = np.concatenate([request.positions, request.goals])
    circles = points_of(space.circles) + space.circles[:, 2] * np.array([[1 + 1j], [-1 - 1j]])
    everything = np.concatenate([ends, space.outline, space.seen, circles.ravel()])
    whole = Window.round(everything, room_for(request) * request.travels + _NEARBY * inflation / 2)
    if space.occupancy and space.occupancy.bounded and len(space.outline):
        whole = whole.within(Window.round(np.concatenate([request.positions, space.outline]), cell))
    if space.arena:
        whole = whole.within(
            Window.round(np.concatenate([request.positions, points_of(np.transpose(space.arena))]), cell)
        )
    nearby = Window.round(ends, _NEARBY * inflation).within(whole)
    for window in dict.fromkeys([nearby, whole]):
        yield window, max(cell, sqrt(window.area / _MOST_CELLS))
    if whole.area / (cell / 2) ** 2 < _MOST_FINE_CELLS:
        yield whole, cell / 2
