"""Learns the shipped scenario `triangle` on a simulated plant, and ends when the learner does."""

from launch import LaunchDescription

from formation_mabo.ros.launching import simulation


def generate_launch_description() -> LaunchDescription:
    return simulation("triangle")
