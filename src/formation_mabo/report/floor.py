"""Draws free space: the map, polygons, circles and the arena."""

from base64 import b64encode
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from formation_mabo.arrays import Array, rows_of
from formation_mabo.maps.free_space import Arena, FreeSpace
from formation_mabo.maps.shapes import boxes

_SOLID = "#C4C4C4"
_EDGE = 0.4
"""Points. It hides the seams between boxes, and keeps a thin wall visible on a large map."""
_BEYOND = 1000.0
"""Metres around a map that are drawn as blocked."""
_AROUND = 2.0
"""Metres of floor that are shown around short paths."""
_MARGIN = 0.3
"""Metres of view beyond everything, so that a robot at the rim is whole."""


def draw_floor(axes: Any, space: FreeSpace) -> None:
    """Under everything else. It leaves the limits alone; `view_of` suggests some."""
    solid: dict[str, Any] = {"color": _SOLID, "linewidth": _EDGE, "zorder": 0}
    shapes = [np.array(corners) for corners in space.polygons]
    if space.occupancy:
        shapes += list(rows_of(boxes(space.occupancy, _BEYOND)))
    if shapes:
        axes.add_collection(PolyCollection(shapes, rasterized=True, **solid), autolim=False)
    for x, y, radius in space.circles.tolist():
        axes.add_artist(Circle((x, y), radius, **solid))
    if space.arena:
        (left, right), (bottom, top) = space.arena
        axes.add_artist(Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=1, zorder=0))


def view_of(space: FreeSpace, positions: Array) -> Arena:
    """Limits in x and y that hold these rows of x and y, and as much of the floor as is near them."""
    positions = positions[np.isfinite(positions).all(axis=1)]
    if not len(positions):
        positions = np.zeros((1, 2))
    low, high = positions.min(axis=0), positions.max(axis=0)
    centres, radii = space.circles[:, :2], space.circles[:, 2:]
    arena = np.reshape(space.arena or (), (2, -1)).T
    corners = np.vstack([positions, rows_of(space.outline), centres - radii, centres + radii, arena])
    padding = max(_AROUND, float((high - low).max()) / 4)
    left, bottom = (np.maximum(corners.min(axis=0), low - padding) - _MARGIN).tolist()
    right, top = (np.minimum(corners.max(axis=0), high + padding) + _MARGIN).tolist()
    return (left, right), (bottom, top)


def floor_image(space: FreeSpace, view: Arena, pixels: int) -> str:
    """The address of a PNG, held in the address itself, that shows exactly `view`. `pixels` is its longer side."""
    dpi = 200
    sides = np.ptp(view, axis=1)
    width, height = np.ceil(pixels * sides / sides.max()) / dpi
    figure = Figure(figsize=(width, height), dpi=dpi)
    axes = figure.add_axes((0, 0, 1, 1), xlim=view[0], ylim=view[1])
    axes.set_axis_off()
    draw_floor(axes, space)
    file = BytesIO()
    figure.savefig(file, format="png", dpi=dpi, transparent=True, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(file.getvalue()).decode()
