"""Learns the shipped scenario `triangle` on a simulated plant, and ends when the learner does."""

from formation_mabo.ros.launching import simulation
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return simulation("triangle")
