"""The array types, angles, and places as complex numbers."""

from math import atan2, nan
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Points = NDArray[np.complexfloating[Any, Any]]
"""Places on the floor as x + iy, m."""
NO_POINTS: Points = np.zeros(0, dtype=complex)
Angle = TypeVar("Angle", float, Array)
_YAW_GRID = 2.0**44


def wrap(angle: Angle) -> Angle:
    """The same direction in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def clamp(value: float, lowest: float, highest: float) -> float:
    """For single numbers, on which NumPy is ten times as slow."""
    return min(max(value, lowest), highest)


def on_yaw_grid(yaw: Any) -> Any:
    """Rounds at 6e-14 rad, so that a yaw comes back from a quaternion bit for bit on every engine."""
    return np.rint(yaw * _YAW_GRID) / _YAW_GRID


def yaw_of(q: Any) -> float:
    """Of a quaternion, which need not have unit length. One of zeros, as drivers send for a hidden body, gives NaN."""
    if not (q.w or q.x or q.y or q.z):
        return nan
    return atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def points_of(rows: Any) -> Points:
    """From rows that begin with x and y."""
    values = np.asarray(rows, dtype=float)
    points: Points = values[..., 0] + 1j * values[..., 1]
    return points


def as_points(rows: Array) -> Points:
    """A view of the first two columns, which follows their changes."""
    return rows[:, :2].view(complex)[:, 0]


def rows_of(points: Points) -> Array:
    return np.array(points, dtype=complex, order="C")[..., None].view(float)
