"""A map: square cells that are free or blocked."""

from cmath import rect
from dataclasses import dataclass

import numpy as np

from formation_mabo.arrays import Mask, Points
from formation_mabo.geometry import Pose

MOST_CELLS = 4096 * 4096


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    blocked: Mask
    """(row, column). Row 0 is at the bottom, as in an `OccupancyGrid`. Unknown cells are blocked."""
    resolution: float
    """The side of a cell, m."""
    origin: Pose
    """Of the outer corner of cell (0, 0)."""

    def to_world(self, cells: Points) -> Points:
        """From column + i row, measured from the origin."""
        x, y, yaw = self.origin
        return complex(x, y) + rect(self.resolution, yaw) * cells

    def blocks(self, places: Points) -> Mask:
        """Everything beyond the edge is blocked too."""
        x, y, yaw = self.origin
        cells = (places - complex(x, y)) / rect(self.resolution, yaw)
        rows, columns = self.blocked.shape
        within = (cells.real >= 0) & (cells.real < columns) & (cells.imag >= 0) & (cells.imag < rows)
        cells = np.where(within, cells, 0)
        return np.asarray(~within | self.blocked[cells.imag.astype(int), cells.real.astype(int)])

    def outline(self) -> Points:
        """The ends and middles of all sides that lie between a free cell and a blocked one."""
        padded = np.pad(self.blocked, 1, constant_values=True)
        upright = padded[1:-1, 1:] != padded[1:-1, :-1]
        level = padded[1:, 1:-1] != padded[:-1, 1:-1]
        corners = np.pad(upright, ((0, 1), (0, 0))) | np.pad(upright, ((1, 0), (0, 0)))
        return self.to_world(np.concatenate([_cells(corners), _cells(upright) + 0.5j, _cells(level) + 0.5]))


def _cells(mask: Mask) -> Points:
    rows, columns = np.nonzero(mask)
    return np.asarray(columns + 1j * rows)
