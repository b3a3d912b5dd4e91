"""The global path of the formation's centre: a smooth line through free space, which prefers wide passages."""

from math import ceil, sqrt

import numpy as np
from scipy import ndimage
from skimage.graph import MCP_Geometric

from formation_mabo.arrays import Array, Indices, Mask, Points
from formation_mabo.planning.grid import Grid

_CRAMPED, _TIGHTEST = 0.7, 2.0
"""Extra cost of a metre: where the room is less than wanted, and besides where it is only just enough for one robot."""
_NARROW = 10.0
"""And besides, where it has only the least clearance."""
_MOST_SEARCHED = 250_000
"""Cells. A larger floor is first searched coarsely."""
_SMOOTHING_PASSES, _SMOOTHING_WIDTH = 40, 3.0
"""The lattice's path is smoothed so often, each time over so many cells."""


def narrow_costs(distances: Array, least: float, inflation: float) -> Array:
    """The extra cost of a metre that has less than the full clearance."""
    if least >= inflation:
        return np.zeros_like(distances)
    return np.asarray(_NARROW * ((inflation - distances) / (inflation - least)).clip(0, 1))


def global_path(
    grid: Grid, region: Mask, start: complex, goal: complex, least: float, inflation: float, room: float
) -> Points:
    """Points a cell apart. From obstacles, `least` is needed, `inflation` is usual, and `room` is wanted."""
    lack = ((room - grid.distances) / max(room - inflation, grid.cell)).clip(0, 1)
    costs = np.where(region, 1 + _CRAMPED * (lack > 0) + _TIGHTEST * lack, np.inf)
    costs += narrow_costs(grid.distances, least, inflation)
    cells = cheapest_path(costs, grid.nearest(region, start), grid.nearest(region, goal))
    line = evenly(np.concatenate([[start], grid.positions(cells)[1:-1], [goal]]), grid.cell)
    for _ in range(_SMOOTHING_PASSES):
        smoother = smoothed(line, _SMOOTHING_WIDTH)
        distances, outwards = grid.sample(smoother)
        lost = np.minimum(grid.sample(line)[0], room) - distances
        line = evenly(smoother + outwards * lost.clip(0, grid.cell), grid.cell)
    return smoothed(line, _SMOOTHING_WIDTH)


def cheapest_path(costs: Array, start: int, goal: int) -> Indices:
    """The cells of a path between two that are connected."""
    ends = [divmod(cell, costs.shape[1]) for cell in (start, goal)]
    if costs.size > _MOST_SEARCHED:
        factor = ceil(sqrt(costs.size / _MOST_SEARCHED))
        coarse = ndimage.minimum_filter(costs, factor, origin=-(factor // 2))[::factor, ::factor]
        band = np.zeros(coarse.shape, dtype=bool)
        band[tuple(_search(coarse, *((row // factor, column // factor) for row, column in ends)).T)] = True
        band = ndimage.binary_dilation(band, iterations=4).repeat(factor, 0).repeat(factor, 1)
        # The coarse search is optimistic, and may have slipped through a gap that is too narrow.
        path = _search(np.where(band[: costs.shape[0], : costs.shape[1]], costs, np.inf), *ends)
        if len(path):
            return np.asarray(path @ (costs.shape[1], 1))
    return np.asarray(_search(costs, *ends) @ (costs.shape[1], 1))


def _search(costs: Array, start: tuple[int, int], goal: tuple[int, int]) -> Indices:
    search = MCP_Geometric(costs)
    totals, _ = search.find_costs([start], [goal])
    return np.reshape(search.traceback(goal) if np.isfinite(totals[goal]) else [], (-1, 2)).astype(int)


def evenly(line: Points, spacing: float) -> Points:
    along = np.concatenate([[0], np.abs(np.diff(line)).cumsum()])
    return np.asarray(np.interp(np.linspace(0, along[-1], max(ceil(along[-1] / spacing), 1) + 1), along, line))


def smoothed(line: Points, width: float) -> Points:
    """Along the first axis. Its ends stay where they are."""
    margin = ceil(4 * width) + 1
    mirrored = np.pad(line, [(margin, margin)] + [(0, 0)] * (line.ndim - 1), mode="reflect", reflect_type="odd")
    return np.asarray(ndimage.gaussian_filter1d(mirrored, width, axis=0)[margin:-margin])
