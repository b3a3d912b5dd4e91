"""What a robot's guard tells its controller: all that the estimator is fed, and what the lidar sees."""

from enum import IntEnum
from typing import NamedTuple


class Source(IntEnum):
    COMMAND = 0
    """Speed and turn rate as sent to the base, which may be less than was asked for."""
    SPEEDS = 1
    """Speed and turn rate by the odometry."""
    POSE = 2
    """x, y and yaw in the world."""
    OBSTACLE = 3
    """x and y of something that the lidar sees, and that is neither on the map nor a robot of the fleet."""
    TRACK = 4
    """x, y and radius of something that moves."""
    TRACK_VELOCITY = 5
    """In x and y, of the track in the reading before."""


class Reading(NamedTuple):
    source: Source
    time: float
    """When it was true, s."""
    values: tuple[float, ...]
