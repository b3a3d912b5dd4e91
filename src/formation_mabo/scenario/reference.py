"""The formation frame over time."""

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.scenario.schema import ReferenceSettings


class Reference:
    """A chain of legs, each an arc at constant speed and turn rate; the last one never ends.

    A leg is a row: start time, x, y, yaw, speed, turn rate.
    """

    def __init__(self, legs: Array) -> None:
        self.legs = legs

    @classmethod
    def from_settings(cls, settings: ReferenceSettings) -> "Reference":
        return cls(np.array([[0.0, *settings.pose, *settings.velocity]]))

    def poses(self, times: Array) -> Array:
        """Rows of x, y, yaw."""
        index = np.maximum(np.searchsorted(self.legs[:, 0], times, side="right") - 1, 0)
        start, x, y, yaw, speed, turn_rate = self.legs[index].T
        half_turn = 0.5 * turn_rate * (times - start)
        chord = speed * (times - start) * np.sinc(half_turn / np.pi)
        course = yaw + half_turn
        return np.stack([x + chord * np.cos(course), y + chord * np.sin(course), course + half_turn], axis=1)
