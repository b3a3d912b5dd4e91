"""Runs or tunes real robots from one computer. With `agents:=none`, each robot runs robot.launch.py itself."""

from launch import LaunchDescription

from formation_mabo.ros.launching import fleet


def generate_launch_description() -> LaunchDescription:
    return fleet()
