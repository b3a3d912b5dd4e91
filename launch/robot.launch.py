"""One robot's guard and controller, on that robot."""

from formation_mabo.ros.launching import robot
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return robot()
