"""Free space on a square lattice, which searches can walk. A cell is named by its index in the flattened arrays."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from formation_mabo.arrays import Array, Indices, Mask, Points
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.planning.request import NoPath

_STRIDE = 4
"""Distances are measured at every so many cells, and in between only where they decide what is passable."""
_MARGIN = 0.1
"""Cells. A step between two passable cells may come this much nearer to a corner."""
_ENTRIES_TRIED = 200
_SQUEEZE = 0.01
"""Metres by which a robot that is too near an obstacle may come nearer still, on its way out."""


class Window(NamedTuple):
    low: complex
    high: complex

    @classmethod
    def round(cls, positions: Points, margin: float) -> "Window":
        low, high = (
            complex(positions.real.min(), positions.imag.min()),
            complex(positions.real.max(), positions.imag.max()),
        )
        return cls(low - margin * (1 + 1j), high + margin * (1 + 1j))

    @property
    def area(self) -> float:
        size = self.high - self.low
        return size.real * size.imag

    def within(self, other: "Window") -> "Window":
        low = complex(max(self.low.real, other.low.real), max(self.low.imag, other.low.imag))
        return Window(low, complex(min(self.high.real, other.high.real), min(self.high.imag, other.high.imag)))


class Grid:
    def __init__(self, space: FreeSpace, window: Window, cell: float, inflations: Array, far: float) -> None:
        """Distances are exact near the `inflations`, and cut off at `far`."""
        self.space = space
        self.cell = cell
        self._corner = window.low
        size = (window.high - window.low) / (cell * _STRIDE)
        rows, columns = np.ogrid[: ceil(size.imag) + 1, : ceil(size.real) + 1]
        coarse = space.distances(window.low + cell * _STRIDE * (columns + 1j * rows), far).clip(-far, far)
        self.distances: Array = _refined(_refined(coarse).T).T.copy()
        self.shape = self.distances.shape
        error_bound = cell * _STRIDE / np.sqrt(2)
        near = np.flatnonzero(
            (self.distances > inflations.min() - error_bound) & (self.distances < inflations.max() + error_bound)
        )
        self.distances.flat[near] = space.distances(self.positions(near), far).clip(-far, far)
        self._labels: dict[float, Indices] = {}

    def positions(self, cells: Indices) -> Points:
        rows, columns = np.divmod(cells, self.shape[1])
        return np.asarray(self._corner + self.cell * (columns + 1j * rows))

    def cells(self, positions: Points) -> Indices:
        lattice = (positions - self._corner) / self.cell
        rows = np.rint(lattice.imag).clip(0, self.shape[0] - 1).astype(int)
        return np.asarray(rows * self.shape[1] + np.rint(lattice.real).clip(0, self.shape[1] - 1).astype(int))

    def passable(self, inflation: float) -> Mask:
        return self.distances >= inflation + _MARGIN * self.cell

    def sample(self, positions: Points) -> tuple[Array, Points]:
        """The distance to the nearest obstacle, and the direction in which it grows."""
        lattice = (positions - self._corner) / self.cell
        across, up = lattice.real.clip(0, self.shape[1] - 1.001), lattice.imag.clip(0, self.shape[0] - 1.001)
        column, row = across.astype(int), up.astype(int)
        across, up = across - column, up - row
        values = self.distances
        below = values[row, column + 1] - values[row, column]
        above = values[row + 1, column + 1] - values[row + 1, column]
        lower = values[row, column] + across * below
        rise = values[row + 1, column] + across * above - lower
        return lower + up * rise, (below + up * (above - below) + 1j * rise) / self.cell

    def entry(self, position: complex, inflation: float, name: str) -> int:
        """The nearest passable cell that a robot can drive straight to."""
        span = np.arange(-ceil(3 * inflation / self.cell), ceil(3 * inflation / self.cell) + 1)
        around = np.unique(self.cells(position + self.cell * (span + 1j * span[:, None])))
        around = around[self.distances.flat[around] >= inflation + _MARGIN * self.cell]
        around = around[np.argsort(np.abs(self.positions(around) - position), kind="stable")[:_ENTRIES_TRIED]]
        if len(around) and abs(self.positions(around[:1])[0] - position) < self.cell:
            return int(around[0])
        lines = self.space.distances(position + np.linspace(0, 1, 12)[:, None] * (self.positions(around) - position))
        clear = np.flatnonzero(lines.min(axis=0, initial=np.inf) >= np.minimum(lines[0], inflation) - _SQUEEZE)
        if not len(clear):
            raise NoPath(f"{name} has no room to move beside {self.space.nearest_obstacle_name(position)}")
        return int(around[clear[0]])

    def region(self, cell: int, inflation: float) -> Mask:
        """All that a robot can get to from a passable cell."""
        if inflation not in self._labels:
            self._labels[inflation] = ndimage.label(self.passable(inflation), np.ones((3, 3)))[0]
        labels = self._labels[inflation]
        return np.asarray(labels == labels.flat[cell])

    def nearest(self, region: Mask, position: complex) -> int:
        own = int(self.cells(np.array(position)))
        if region.flat[own]:
            return own
        edge = np.flatnonzero(region & ~ndimage.binary_erosion(region))
        return int(edge[np.abs(self.positions(edge) - position).argmin()])

    def tube(self, positions: Points, radius: float) -> Mask:
        """The cells near any of the positions."""
        rows, columns = np.divmod(self.cells(positions), self.shape[1])
        margin = ceil(radius / self.cell)
        box = tuple(slice(max(axis.min() - margin, 0), axis.max() + margin + 1) for axis in (rows, columns))
        tube = np.zeros(self.shape, dtype=bool)
        tube[rows, columns] = True
        tube[box] = ndimage.distance_transform_edt(~tube[box]) <= margin
        return tube


def _refined(values: Array) -> Array:
    """With rows interpolated between its rows."""
    shares = (np.arange(_STRIDE) / _STRIDE)[:, None]
    between = values[:-1, None] + shares * np.diff(values, axis=0)[:, None]
    return np.concatenate([between.reshape(-1, values.shape[1]), values[-1:]])
