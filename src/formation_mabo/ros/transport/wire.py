"""The busiest messages, read and written in their serialised form (CDR).

rclpy builds a dozen Python objects for one `Odometry`, which costs more than all that a guard does with it.
Anything but plain little-endian CDR goes through rclpy after all.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import cos, sin
from struct import Struct
from struct import error as Truncated
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import Array
from formation_mabo.control.message import Block
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.ros.transport.packing import labelled, pack_array, stamp_parts
from formation_mabo.ros.transport.runtime import SpinningNode

_PLAIN = b"\0\1"
_BODY = 4
"""Bytes before the first field. Alignment counts from there."""
_COUNT, _STAMP, _POSE, _TWIST = Struct("<I"), Struct("<iI"), Struct("<7d"), Struct("<6d")
_COVARIANCE = 36 * 8
_SIZES_KEPT = 256


class Quaternion(NamedTuple):
    x: float
    y: float
    z: float
    w: float


class Located(NamedTuple):
    stamp: float
    position: Sequence[float]
    orientation: Quaternion


def on_raw(node: SpinningNode, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any) -> Any:
    """The callback gets what `decoder` gives."""
    decode = decoder(kind)

    def receive(data: bytes) -> None:
        try:
            content = decode(data)
        except (Truncated, ValueError, RuntimeError):
            return
        callback(content)

    return node.create_subscription(kind, topic, receive, qos, raw=True)


def decoder(kind: Any) -> Callable[[bytes], Any]:
    """For one topic."""
    read = _ArrayReader().read if kind is Float64MultiArray else _READERS[kind]
    return lambda data: read(data if data[:2] == _PLAIN else serialize_message(deserialize_message(data, kind)))


def array_bytes(values: Array, blocks: tuple[Block, ...] = ()) -> bytes:
    """A `Float64MultiArray`."""
    return _array_head(values.size, blocks) + values.tobytes()


def twist_bytes(velocity: Velocity, stamp: float | None) -> bytes:
    """A `TwistStamped` in the frame `base_link`, or without a stamp, a `Twist`."""
    twist = _TWIST.pack(velocity.speed, 0, 0, 0, 0, velocity.turn_rate)
    if stamp is None:
        return _TWIST_HEAD[:_BODY] + twist
    return _stamped(_TWIST_HEAD, stamp) + twist


def odometry_bytes(pose: Pose, velocity: Velocity, stamp: float, frame: str, child: str) -> bytes:
    """An `Odometry`, without covariances."""
    head, (x, y, yaw) = _odometry_head(frame, child), pose
    located = _POSE.pack(x, y, 0, 0, 0, sin(yaw / 2), cos(yaw / 2))
    moving = _TWIST.pack(velocity.speed, 0, 0, 0, 0, velocity.turn_rate)
    return _stamped(head, stamp) + located + bytes(_COVARIANCE) + moving + bytes(_COVARIANCE)


def _stamped(head: bytes, stamp: float) -> bytes:
    return head[:_BODY] + _STAMP.pack(*stamp_parts(stamp)) + head[_BODY + _STAMP.size :]


def _aligned(offset: int, size: int) -> int:
    return offset + (_BODY - offset) % size


def _after_string(data: bytes, offset: int) -> int:
    offset = _aligned(offset, _COUNT.size)
    return int(offset + _COUNT.size + _COUNT.unpack_from(data, offset)[0])


def _after_header(data: bytes) -> int:
    return _after_string(data, _BODY + _STAMP.size)


def _located(data: bytes, offset: int) -> Located:
    seconds, nanoseconds = _STAMP.unpack_from(data, _BODY)
    numbers = _POSE.unpack_from(data, offset)
    return Located(seconds + 1e-9 * nanoseconds, numbers[:3], Quaternion(*numbers[3:]))


def _velocity(data: bytes, offset: int) -> Velocity:
    numbers = _TWIST.unpack_from(data, offset)
    return Velocity(numbers[0], numbers[-1])


def _pose_offset(odometry: bytes) -> int:
    return _aligned(_after_string(odometry, _after_header(odometry)), 8)


def _odometry(data: bytes) -> tuple[Located, Velocity]:
    offset = _pose_offset(data)
    return _located(data, offset), _velocity(data, offset + _POSE.size + _COVARIANCE)


def _array_extent(data: bytes) -> tuple[int, int]:
    """The count of its numbers, and where they begin."""
    offset = _BODY + _COUNT.size
    for _ in range(_COUNT.unpack_from(data, _BODY)[0]):
        offset = _aligned(_after_string(data, offset), _COUNT.size) + 2 * _COUNT.size
    count = _COUNT.unpack_from(data, offset + _COUNT.size)[0]
    offset += 2 * _COUNT.size
    return count, _aligned(offset, 8) if count else offset


class _ArrayReader:
    """Remembers a topic's layout, which seldom changes."""

    def __init__(self) -> None:
        self._head = b"?"
        self._count = 0

    def read(self, data: bytes) -> Array:
        if not data.startswith(self._head):
            self._count, offset = _array_extent(data)
            self._head = data[:offset]
        # A copy, since the numbers are not aligned in memory.
        return np.frombuffer(data, np.float64, self._count, len(self._head)).copy()


@lru_cache(maxsize=_SIZES_KEPT)
def _array_head(size: int, blocks: tuple[Block, ...]) -> bytes:
    data: bytes = serialize_message(pack_array(np.zeros(size), labelled(blocks)))
    return data[: _array_extent(data)[1]]


@lru_cache(maxsize=_SIZES_KEPT)
def _odometry_head(frame: str, child: str) -> bytes:
    message = Odometry(child_frame_id=child)
    message.header.frame_id = frame
    data: bytes = serialize_message(message)
    return data[: _pose_offset(data)]


def _twist_head() -> bytes:
    message = TwistStamped()
    message.header.frame_id = "base_link"
    data: bytes = serialize_message(message)
    return data[: _aligned(_after_header(data), 8)]


_TWIST_HEAD = _twist_head()
_READERS: dict[Any, Callable[[bytes], Any]] = {
    Odometry: _odometry,
    PoseStamped: lambda data: _located(data, _aligned(_after_header(data), 8)),
    Twist: lambda data: _velocity(data, _BODY),
    TwistStamped: lambda data: _velocity(data, _aligned(_after_header(data), 8)),
}
