"""The busiest messages, read and written in their serialised form (CDR).

rclpy builds a dozen Python objects for one `Odometry`. In `benchmark/libraries.py` it takes 91 µs to read one, and
this module 6 µs. Each type here is read and written at least 5 times as fast as by rclpy.
Anything but plain little-endian CDR goes through rclpy after all.
"""

from array import array
from collections.abc import Callable
from functools import lru_cache
from math import cos, isnan, sin
from struct import Struct
from typing import Any, NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from formation_mabo.arrays import yaw_of
from formation_mabo.control.message import Block
from formation_mabo.estimation.plausibility import attitude_of
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.runtime import messages
from formation_mabo.runtime.messages import FloatArray, Odometry, StampedPose, Twist

_ENCAPSULATION = b"\0\1\0\0"
"""Plain and little-endian. Alignment counts from its end."""
_BODY = len(_ENCAPSULATION)
_COUNT, _STAMP, _POSE, _TWIST = Struct("<I"), Struct("<iI"), Struct("<7d"), Struct("<6d")
_COVARIANCE = bytes(36 * 8)
NANOSECONDS = 10**9
"""In a second."""
_HEADS_KEPT = 256


class _Quaternion(NamedTuple):
    x: float
    y: float
    z: float
    w: float


def stamp_parts(seconds: float) -> tuple[int, int]:
    return divmod(round(max(seconds, 0.0) * 1e9), NANOSECONDS)


def reader(name: str, kind: Any) -> Callable[[bytes], Any]:
    """For one topic, whose rclpy type is `kind`."""
    read = _READERS.get(name) or _ArrayReader().read
    plain = _ENCAPSULATION[:2]
    return lambda data: read(data if data[:2] == plain else serialize_message(deserialize_message(data, kind)))


def _aligned(offset: int, size: int) -> int:
    return offset + (_BODY - offset) % size


def _string(data: bytes, offset: int) -> tuple[str, int]:
    """Its text, and where it ends."""
    start = _aligned(offset, _COUNT.size) + _COUNT.size
    end = start + _COUNT.unpack_from(data, start - _COUNT.size)[0]
    return data[start : end - 1].decode(errors="replace"), end


def _header(data: bytes) -> tuple[float, str, int]:
    seconds, nanoseconds = _STAMP.unpack_from(data, _BODY)
    return seconds + 1e-9 * nanoseconds, *_string(data, _BODY + _STAMP.size)


def _velocity(data: bytes, offset: int) -> Velocity:
    numbers = _TWIST.unpack_from(data, _aligned(offset, 8))
    return Velocity(numbers[0], numbers[-1])


def _read_twist_stamped(data: bytes) -> Twist:
    stamp, _, offset = _header(data)
    return Twist(_velocity(data, offset), stamp)


def _read_pose(data: bytes) -> StampedPose:
    stamp, frame, offset = _header(data)
    x, y, height, *parts = _POSE.unpack_from(data, _aligned(offset, 8))
    orientation = _Quaternion(*parts)
    return StampedPose(stamp, frame, (x, y, yaw_of(orientation)), attitude_of(height, orientation))


def _read_odometry(data: bytes) -> Odometry:
    stamp, frame, offset = _header(data)
    child, offset = _string(data, offset)
    x, y, _, *parts = _POSE.unpack_from(data, _aligned(offset, 8))
    velocity = _velocity(data, offset + _POSE.size + len(_COVARIANCE))
    return Odometry(stamp, frame, child, (x, y, yaw_of(_Quaternion(*parts))), velocity)


def _array_extent(data: bytes) -> tuple[int, int]:
    """The count of its numbers, and where they begin."""
    offset = _BODY + _COUNT.size
    for _ in range(_COUNT.unpack_from(data, _BODY)[0]):
        offset = _aligned(_string(data, offset)[1], _COUNT.size) + 2 * _COUNT.size
    count = _COUNT.unpack_from(data, offset + _COUNT.size)[0]
    offset += 2 * _COUNT.size
    return count, _aligned(offset, 8) if count else offset


class _ArrayReader:
    """Remembers a topic's layout, which seldom changes."""

    def __init__(self) -> None:
        self._head = b"?"
        self._count = 0

    def read(self, data: bytes) -> FloatArray:
        if not data.startswith(self._head):
            self._count, offset = _array_extent(data)
            self._head = data[:offset]
        # A copy, since the numbers are not aligned in memory.
        return FloatArray(np.frombuffer(data, np.float64, self._count, len(self._head)).copy())


@lru_cache(maxsize=_HEADS_KEPT)
def _frame_names(*frames: str) -> bytes:
    """As they follow a stamp, and padded for the doubles that follow them."""
    data = b""
    for frame in frames:
        text = frame.encode() + b"\0"
        data += bytes(-len(data) % _COUNT.size) + _COUNT.pack(len(text)) + text
    return data + bytes(-len(data) % 8)


def _head(stamp: float, *frames: str) -> bytes:
    return _ENCAPSULATION + _STAMP.pack(*stamp_parts(stamp)) + _frame_names(*frames)


def _pose_bytes(pose: Pose, height: float = 0.0) -> bytes:
    x, y, yaw = pose
    z, w = (0.0, 0.0) if isnan(yaw) else (sin(yaw / 2), cos(yaw / 2))
    return _POSE.pack(x, y, height, 0, 0, z, w)


def _twist_bytes(velocity: Velocity) -> bytes:
    return _TWIST.pack(velocity.speed, 0, 0, 0, 0, velocity.turn_rate)


def _write_odometry(odometry: Odometry) -> bytes:
    head = _head(odometry.stamp, odometry.frame, odometry.child_frame)
    return head + _pose_bytes(odometry.pose) + _COVARIANCE + _twist_bytes(odometry.velocity) + _COVARIANCE


@lru_cache(maxsize=_HEADS_KEPT)
def _array_head(size: int, blocks: tuple[Block, ...]) -> bytes:
    """The layout names the blocks, one after the other. `stride` is the length of a block's rows."""
    message = Float64MultiArray(data=array("d", bytes(8 * size)))
    for label, rows, columns in blocks:
        message.layout.dim.append(MultiArrayDimension(label=label, size=rows * columns, stride=columns))
    data: bytes = serialize_message(message)
    return data[: _array_extent(data)[1]]


_READERS: dict[str, Callable[[bytes], Any]] = {
    messages.ODOMETRY.name: _read_odometry,
    messages.POSE_STAMPED.name: _read_pose,
    messages.TWIST.name: lambda data: Twist(_velocity(data, _BODY)),
    messages.TWIST_STAMPED.name: _read_twist_stamped,
}
WRITERS: dict[str, Callable[[Any], bytes]] = {
    messages.ODOMETRY.name: _write_odometry,
    messages.POSE_STAMPED.name: lambda at: _head(at.stamp, at.frame) + _pose_bytes(at.pose, at.attitude.height),
    messages.TWIST.name: lambda twist: _ENCAPSULATION + _twist_bytes(twist.velocity),
    messages.TWIST_STAMPED.name: lambda twist: _head(twist.stamp, "base_link") + _twist_bytes(twist.velocity),
    messages.FLOAT_ARRAY.name: lambda numbers: (
        _array_head(numbers.values.size, numbers.layout) + numbers.values.tobytes()
    ),
}
