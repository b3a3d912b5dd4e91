"""What each supported robot base can do, from its vendor's sources."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Base:
    speed: float
    """m/s"""
    turn_rate: float
    """rad/s"""
    wheel_speed: float
    """m/s, at the rim of either wheel"""
    acceleration: float
    """m/s^2"""
    wheel_separation: float
    radius: float
    """of the footprint, m"""
    reverses: bool


BASES = {
    "turtlebot3_burger": Base(0.211, 2.635, 0.267, inf, 0.160, 0.105, reverses=True),
    "turtlebot3_waffle": Base(0.266, 1.854, 0.267, inf, 0.287, 0.220, reverses=True),
    # A Create 3 backs up only a short way unless its safety_override is changed.
    "turtlebot4": Base(0.306, 1.9, 0.306, 0.9, 0.233, 0.175, reverses=False),
}
