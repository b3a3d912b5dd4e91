"""States, commands and arrays as standard ROS messages."""

import array
from collections.abc import Iterable, Sequence
from math import cos, sin
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from formation_mabo.arrays import Array, on_yaw_grid, yaw_of
from formation_mabo.control.message import Block
from formation_mabo.estimation.plausibility import Attitude
from formation_mabo.perception.scan import Scan
from formation_mabo.plants.interface import Plant
from formation_mabo.scenario.schema import Mission

WORLD = "world"
_NANOSECONDS = 10**9
"""In a second."""


def labelled(blocks: Sequence[Block]) -> Any:
    """An empty array whose layout names its blocks, one after the other. `stride` is the length of a block's rows."""
    message = Float64MultiArray()
    message.layout.dim = [
        MultiArrayDimension(label=block.label, size=block.rows * block.columns, stride=block.columns)
        for block in blocks
    ]
    return message


def pack_array(values: Array, message: Any = None) -> Any:
    message = message or Float64MultiArray()
    # Assigning an ndarray would check every element in Python.
    message.data = array.array("d", values.tobytes())
    return message


def unpack_array(message: Any) -> Array:
    return np.frombuffer(message.data, dtype=np.float64)


def set_yaw(quaternion: Any, yaw: float) -> None:
    quaternion.z, quaternion.w = sin(yaw / 2), cos(yaw / 2)


def pose_of(pose: Any) -> tuple[float, float, float]:
    return pose.position.x, pose.position.y, yaw_of(pose.orientation)


def attitude_of(height: float, q: Any) -> Attitude:
    tilt = (q.x * q.x + q.y * q.y) / (q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w or 1.0)
    return Attitude(height=height, uprightness=1 - 2 * tilt)


def scan_of(message: Any) -> Scan:
    ranges = np.frombuffer(message.ranges, dtype=np.float32)
    return Scan(message.angle_min, message.angle_increment, ranges, message.range_min, message.range_max)


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def stamp_at(seconds: float) -> Any:
    whole, rest = stamp_parts(seconds)
    return Time(sec=whole, nanosec=rest)


def stamp_parts(seconds: float) -> tuple[int, int]:
    return divmod(round(max(seconds, 0.0) * 1e9), _NANOSECONDS)


def _odometry(stamp: Any, frame: str, child: str) -> Any:
    message = Odometry()
    message.header.stamp = stamp
    message.header.frame_id = frame
    message.child_frame_id = child
    return message


def odometry_at(pose: Sequence[float], velocity: Sequence[float], stamp: Any, frame: str, child: str) -> Any:
    message = _odometry(stamp, frame, child)
    message.pose.pose.position.x, message.pose.pose.position.y = pose[:2]
    set_yaw(message.pose.pose.orientation, pose[2])
    message.twist.twist.linear.x, message.twist.twist.angular.z = velocity
    return message


def _twist_part(twist: Any, field: str) -> Any:
    return twist.linear if field[0] == "v" else twist.angular


def write_twist(twist: Any, fields: Iterable[str], values: Array) -> None:
    for field, value in zip(fields, values.tolist(), strict=True):
        setattr(_twist_part(twist, field), field[1], value)


def read_twist(twist: Any, fields: Iterable[str]) -> Array:
    return np.array([getattr(_twist_part(twist, field), field[1]) for field in fields])


def pack_state(plant: Plant, state: Array, stamp: Any, frame: str, child: str) -> Any:
    message = _odometry(stamp, frame, child)
    for field, value in zip(plant.states.values(), state.tolist(), strict=True):
        if field == "yaw":
            set_yaw(message.pose.pose.orientation, value)
        elif len(field) == 1:
            setattr(message.pose.pose.position, field, value)
        else:
            setattr(_twist_part(message.twist.twist, field), field[1], value)
    return message


def unpack_state(plant: Plant, message: Any) -> Array:
    def read(field: str) -> float:
        if field == "yaw":
            return float(on_yaw_grid(yaw_of(message.pose.pose.orientation)))
        part = message.pose.pose.position if len(field) == 1 else _twist_part(message.twist.twist, field)
        return float(getattr(part, field[-1]))

    return np.array([read(field) for field in plant.states.values()])


class Lockstep:
    """Simulated time runs on through all episodes, so a stamp names its episode and step."""

    def __init__(self, mission: Mission) -> None:
        self._period = round(mission.dt * 1e9)
        self._ticks = mission.steps + 1

    def stamp(self, episode: int, step: int) -> Any:
        seconds, rest = divmod((episode * self._ticks + step) * self._period, _NANOSECONDS)
        return Time(sec=seconds, nanosec=rest)

    def moment(self, stamp: Any) -> tuple[int, int]:
        episode, step = divmod((stamp.sec * _NANOSECONDS + stamp.nanosec) // self._period, self._ticks)
        return episode, step
