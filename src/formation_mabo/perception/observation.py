"""What one scan tells the obstacle layer, packed small: how far each bearing is free, and what stands there."""

import zlib
from base64 import b64decode, b64encode
from math import pi, tau
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, field_validator

from formation_mabo.arrays import NO_POINTS, Array, Indices, Points

SECTORS = 360
SECTOR = tau / SECTORS
"""Radians. Sectors are counted from the world's x axis."""
_PARTS = 4
"""Of a sector, which give an obstacle's bearing."""
_UNIT = 0.01
"""Metres. Ranges are sent as 16-bit multiples of this."""
_LONGEST = 2**16 - 1
_FREE_STEP = 20
"""Units to which a range that only clears is rounded down, so that neighbouring sectors compress."""
_BYTES = 3 * SECTORS


class View(NamedTuple):
    """What a lidar covered in one scan, in the world."""

    origin: complex
    range_max: float
    returns: Points = NO_POINTS
    """All that stopped a beam, robots and people too."""
    bearing: float = 0.0
    """Of the middle of its field of view."""
    width: float = tau
    """Of its field of view, rad."""


class Observation(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    place: tuple[float, float]
    rays: str
    """Base64 of zlib of three bytes for each sector: all high bytes of the ranges, all low bytes, and all marks.

    A mark is zero, or the number of the part of the sector in which an obstacle stands at that range.
    """

    @field_validator("rays")
    @classmethod
    def _is_whole(cls, rays: str) -> str:
        _unpacked(rays)
        return rays

    @classmethod
    def of(cls, view: View, obstacles: Points) -> "Observation":
        """`obstacles` are those of the view's returns that the layer should mark."""
        in_view = np.cos(SECTOR * (np.arange(SECTORS) + 0.5) - view.bearing) >= np.cos(min(view.width / 2, pi))
        free = np.where(in_view, min(view.range_max, _UNIT * _LONGEST), 0.0)
        np.minimum.at(free, _parts(view.returns - view.origin) // _PARTS, np.abs(view.returns - view.origin))
        ranges = (free / _UNIT).astype(int) // _FREE_STEP * _FREE_STEP
        # The nearest in each sector comes last, and so stays.
        rays = obstacles - view.origin
        rays = rays[np.argsort(-np.abs(rays))]
        sectors, parts = np.divmod(_parts(rays), _PARTS)
        marks = np.zeros(SECTORS, dtype=int)
        ranges[sectors], marks[sectors] = np.rint(np.abs(rays) / _UNIT).clip(max=_LONGEST), parts + 1
        packed = zlib.compress(np.array([*np.divmod(ranges, 256), marks], dtype=np.uint8).tobytes())
        return cls(place=(round(view.origin.real, 3), round(view.origin.imag, 3)), rays=b64encode(packed).decode())

    def decoded(self) -> tuple[Array, Points]:
        """How far each sector is free, m; and the obstacles."""
        high, low, marks = _unpacked(self.rays)
        ranges, marked = _UNIT * (256 * high + low), np.flatnonzero(marks)
        bearings = SECTOR * (marked + (marks[marked] - 0.5) / _PARTS)
        return ranges, complex(*self.place) + ranges[marked] * np.exp(1j * bearings)


def _parts(rays: Points) -> Indices:
    return np.asarray(np.floor(np.angle(rays) / SECTOR * _PARTS).astype(int) % (SECTORS * _PARTS))


def _unpacked(rays: str) -> Indices:
    try:
        data = zlib.decompressobj().decompress(b64decode(rays), _BYTES + 1)
    except zlib.error as error:
        raise ValueError(f"the rays cannot be decompressed: {error}") from error
    if len(data) != _BYTES:
        raise ValueError(f"the rays are not {_BYTES} bytes")
    return np.frombuffer(data, dtype=np.uint8).reshape(3, SECTORS).astype(int)
