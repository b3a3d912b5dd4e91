"""A map: square cells that are free or blocked."""

from cmath import rect
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from formation_mabo.arrays import Mask, Points
from formation_mabo.errors import InputError
from formation_mabo.geometry import Pose

MOST_CELLS = 4096 * 4096
CELL_LIMIT = f"the limit of {MOST_CELLS:,} (4096 by 4096); crop it, or use larger cells"
MOST_OUTLINE = 8_000_000
"""Points. With their tree they take about 400 MB."""
UNKNOWN, OCCUPIED = -1, 100
"""Values of an `OccupancyGrid`. Those between 0 and 100 are a chance of being occupied, in percent."""
UNKNOWN_SPACE = "unknown space (see `robots.allow_unknown`)"
_MOST_FREE = 25
"""The highest value that is free, as for map_saver by default."""
_OUTLINE_SPACING = 0.025
"""Metres between the points of the outline, at most. At 0.1 m from it, distances are then within 0.8 mm."""
_FARTHEST = 1e9
"""Metres, as for any number in a scenario."""


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    blocked: Mask
    """(row, column). Row 0 is at the bottom, as in an `OccupancyGrid`."""
    resolution: float
    """The side of a cell, m."""
    origin: Pose
    """Of the outer corner of cell (0, 0)."""
    unknown: Mask | None = None
    """The cells that are blocked only because nobody has seen them, if it is known of any."""
    bounded: bool = True
    """Whether everything beyond the edge is blocked."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, OccupancyMap):
            return NotImplemented
        placed_alike = (self.resolution, self.origin, self.bounded) == (other.resolution, other.origin, other.bounded)
        return placed_alike and (self.blocked is other.blocked or np.array_equal(self.blocked, other.blocked))

    def __hash__(self) -> int:
        return hash((self.blocked.shape, self.resolution, self.origin))

    def to_cells(self, places: Points) -> Points:
        x, y, yaw = self.origin
        return (places - complex(x, y)) / rect(self.resolution, yaw)

    def to_world(self, cells: Points) -> Points:
        """From column + i row, measured from the origin."""
        x, y, yaw = self.origin
        return complex(x, y) + rect(self.resolution, yaw) * cells

    def blocks(self, places: Points) -> Mask:
        return self._lookup(self.blocked, places)

    def is_unknown(self, places: Points) -> Mask:
        """Beyond the edge of a map that has unknown cells, everything is unknown."""
        return np.zeros(places.shape, dtype=bool) if self.unknown is None else self._lookup(self.unknown, places)

    def _lookup(self, mask: Mask, places: Points) -> Mask:
        cells = self.to_cells(places)
        rows, columns = self.blocked.shape
        across, up = cells.real, cells.imag
        if cells.size and min(across.min(), up.min(), columns - across.max(), rows - up.max()) > 0:
            return np.asarray(mask[up.astype(int), across.astype(int)])
        within = (across >= 0) & (across < columns) & (up >= 0) & (up < rows)
        cells = np.where(within, cells, 0)
        return np.asarray(np.where(within, mask[cells.imag.astype(int), cells.real.astype(int)], self.bounded))

    def sides(self) -> tuple[Mask, Mask]:
        """Which upright sides of cells, and which level ones, lie between a free cell and a blocked one."""
        padded = np.pad(self.blocked, 1, constant_values=self.bounded)
        return padded[1:-1, 1:] != padded[1:-1, :-1], padded[1:, 1:-1] != padded[:-1, 1:-1]

    def outline(self) -> Points:
        """The ends of all those sides, and points along them."""
        upright, level = self.sides()
        corners = np.pad(upright, ((0, 1), (0, 0))) | np.pad(upright, ((1, 0), (0, 0)))
        corners |= np.pad(level, ((0, 0), (0, 1)))
        parts = _parts_of_a_side(self.resolution)
        along = np.arange(1, parts)[:, None] / parts
        between = [(_cells(upright) + 1j * along).ravel(), (_cells(level) + along).ravel()]
        return self.to_world(np.concatenate([_cells(corners), *between]))


def blocked_values(values: Any) -> Mask:
    """Of an `OccupancyGrid`."""
    return np.asarray((values < 0) | (values > _MOST_FREE))


def require_size(width: int, height: int) -> None:
    if width * height > MOST_CELLS:
        raise InputError(f"its {width} by {height} cells are over {CELL_LIMIT}")


def checked_map(blocked: Mask, resolution: float, origin: Pose) -> OccupancyMap:
    if not 0 < resolution <= _FARTHEST:
        raise InputError(f"its resolution is {resolution:g}, which is no size for a cell")
    if not all(abs(value) <= _FARTHEST for value in origin):
        raise InputError(f"its origin is {origin}, which is no pose")
    if blocked.all():
        raise InputError("it has no free cell")
    occupancy = OccupancyMap(blocked, resolution, origin)
    points = _parts_of_a_side(resolution) * sum(int(np.count_nonzero(sides)) for sides in occupancy.sides())
    if points > MOST_OUTLINE:
        raise InputError(
            f"its walls take {points:,} points to outline, over the limit of {MOST_OUTLINE:,};"
            " remove speckles, and check that `resolution` is in metres"
        )
    return occupancy


def map_of_grid(
    data: Any, width: int, height: int, resolution: float, origin: Pose, allow_unknown: bool = False
) -> OccupancyMap:
    """From the fields of an `OccupancyGrid`."""
    require_size(width, height)
    if len(data) != width * height:
        raise InputError(f"it has {len(data)} values for {width} by {height} cells")
    values = np.asarray(data, dtype=np.int8).reshape(height, width)
    if allow_unknown:
        return replace(checked_map(values > _MOST_FREE, resolution, origin), bounded=False)
    unknown = values < 0
    return replace(checked_map(blocked_values(values), resolution, origin), unknown=unknown if unknown.any() else None)


def _parts_of_a_side(resolution: float) -> int:
    # A message holds its resolution in single precision, in which 0.05 is a little more.
    return max(ceil(round(resolution / _OUTLINE_SPACING, 4)), 1)


def _cells(mask: Mask) -> Points:
    rows, columns = np.nonzero(mask)
    return np.asarray(columns + 1j * rows)
