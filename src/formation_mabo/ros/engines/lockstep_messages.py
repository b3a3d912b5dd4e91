"""Any plant's states and commands as standard ROS messages, and the stamps of lockstep."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from formation_mabo.arrays import Array, on_yaw_grid, yaw_of
from formation_mabo.plants.interface import Plant
from formation_mabo.ros.transport.cdr import NANOSECONDS
from formation_mabo.ros.transport.codecs import quaternion_of
from formation_mabo.scenario.schema import Mission


def _twist_part(twist: Any, field: str) -> Any:
    return twist.linear if field[0] == "v" else twist.angular


def write_twist(twist: Any, fields: Iterable[str], values: Array) -> None:
    for field, value in zip(fields, values.tolist(), strict=True):
        setattr(_twist_part(twist, field), field[1], value)


def read_twist(twist: Any, fields: Iterable[str]) -> Array:
    return np.array([getattr(_twist_part(twist, field), field[1]) for field in fields])


def pack_state(plant: Plant, state: Array, stamp: Any, frame: str, child: str) -> Any:
    message = Odometry(header=Header(stamp=stamp, frame_id=frame), child_frame_id=child)
    for field, value in zip(plant.states.values(), state.tolist(), strict=True):
        if field == "yaw":
            message.pose.pose.orientation = quaternion_of(value)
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
        seconds, rest = divmod((episode * self._ticks + step) * self._period, NANOSECONDS)
        return Time(sec=seconds, nanosec=rest)

    def moment(self, stamp: Any) -> tuple[int, int]:
        episode, step = divmod((stamp.sec * NANOSECONDS + stamp.nanosec) // self._period, self._ticks)
        return episode, step
