"""What the bases make of their encoders and gyros."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array

GYRO_DRIFT = 2e-4
"""rad/s: the deviation of a calibrated gyro's bias, which is drawn anew for each episode."""


class Odometry(NamedTuple):
    poses: Array
    """(agent, 3): x, y and unwrapped yaw, counted on from the scenario's start."""
    velocities: Array
    """(agent, 2): speed and turn rate."""


class DeadReckoning:
    def __init__(self, starts: Array, separations: Array, random: np.random.Generator) -> None:
        self.odometry = Odometry(starts.copy(), np.zeros((len(starts), 2)))
        self._separations = separations
        self._drift = GYRO_DRIFT * random.standard_normal(len(starts))

    def advance(self, rolled: Array, turned: Array, has_gyro: list[bool], dt: float) -> None:
        """`rolled` is (agent, 2), the metres that the left and right encoder counted; `turned` is the true angle."""
        left, right = rolled.T
        distance = (left + right) / 2
        angle = np.where(has_gyro, turned + self._drift * dt, (right - left) / self._separations)
        heading = self.odometry.poses[:, 2] + angle / 2
        chord = distance * np.sinc(angle / (2 * np.pi))
        motion = np.column_stack([chord * np.cos(heading), chord * np.sin(heading), angle])
        self.odometry = Odometry(self.odometry.poses + motion, np.column_stack([distance, angle]) / dt)
