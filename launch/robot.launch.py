"""One robot's guard and controller, on that robot."""

from launch import LaunchDescription

from formation_mabo.ros.launching import robot


def generate_launch_description() -> LaunchDescription:
    return robot()
