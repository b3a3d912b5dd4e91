"""From a task to an itinerary."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from formation_mabo.arrays import points_of
from formation_mabo.planning.destination import Destination, destination
from formation_mabo.planning.formation_scaling import each_alone, in_formation, room_for
from formation_mabo.planning.grid import Grid, Window
from formation_mabo.planning.request import NoPath, PlanRequest, Trajectory, standstill
from formation_mabo.planning.timing import timed

_CELLS_IN_REACH = 4
_LEAST_CELL = 0.02
"""Metres, for robots that are points."""
_MOST_CELLS, _MOST_FINE_CELLS = 4_500_000, 1_000_000
_NEARBY = 20
"""Reaches round the robots and their goals, within which a way is looked for first."""


def plan(task: PlanRequest) -> Trajectory:
    """If no way can be found, the robots stay where they are."""
    try:
        grid, end = survey(task)
        paths = (in_formation if task.travels else each_alone)(grid, task, end.places)
    except NoPath as reason:
        return standstill(task, str(reason))
    return timed(task, paths, end.shortfall)


def survey(task: PlanRequest) -> tuple[Grid, Destination]:
    """Raises NoWay."""
    far = (room_for(task) if task.travels else 0.0) + 2 * float(task.reaches.max())
    for window, cell in _lattices(task):
        grid = Grid(task.space, window, cell, task.reaches, far)
        end = destination(grid, task)
        if not end.cut_off:
            break
    return grid, end


def _lattices(task: PlanRequest) -> Iterator[tuple[Window, float]]:
    """Ever more thorough: nearby, the whole floor, and that more finely."""
    space, reach = task.space, float(task.reaches.max())
    cell = max(float(task.reaches.min()) / _CELLS_IN_REACH, _LEAST_CELL)
    ends = np.concatenate([task.places, task.goals])
    circles = points_of(space.circles) + space.circles[:, 2] * np.array([[1 + 1j], [-1 - 1j]])
    everything = np.concatenate([ends, space.outline, space.seen, circles.ravel()])
    whole = Window.round(everything, room_for(task) * task.travels + _NEARBY * reach / 2)
    if space.occupancy and len(space.outline):
        whole = whole.within(Window.round(np.concatenate([task.places, space.outline]), cell))
    if space.arena:
        whole = whole.within(Window.round(np.concatenate([task.places, points_of(np.transpose(space.arena))]), cell))
    nearby = Window.round(ends, _NEARBY * reach).within(whole)
    for window in dict.fromkeys([nearby, whole]):
        yield window, max(cell, sqrt(window.area / _MOST_CELLS))
    if whole.area / (cell / 2) ** 2 < _MOST_FINE_CELLS:
        yield whole, cell / 2
