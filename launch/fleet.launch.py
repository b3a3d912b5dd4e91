"""Runs or tunes real robots from one computer. With `agents:=none`, each robot runs robot.launch.py itself."""

from formation_mabo.ros.launching import fleet
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return fleet()
