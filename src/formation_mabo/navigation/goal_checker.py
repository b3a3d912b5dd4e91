"""Decides whether the formation has arrived: every robot is at rest on its slot, and faces the formation's way."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, points_of
from formation_mabo.scenario.schema import Mission

_REST = 0.8
"""Seconds for which the robots must have stood."""
_REST_SPEED = 0.02
"""m/s"""
_REST_TURN = 0.04
"""Radians by which a robot at rest may seem to turn in that time."""


class Motion(NamedTuple):
    """What each robot last reported."""

    poses: Array
    speeds: Array
    received_at: Array


class GoalChecker:
    def __init__(self, mission: Mission) -> None:
        self._names = list(mission.agents)
        self._settings = mission.reference
        self._rest_began: tuple[float, Array] | None = None
        """The time, and the headings then."""
        self.at_rest = False

    def update(self, motion: Motion, now: float) -> None:
        """Only reports count as evidence of rest, so a robot that has fallen silent is not taken to stand."""
        headings, began = motion.poses[:, 2], self._rest_began
        if not (np.abs(motion.speeds) < _REST_SPEED).all():
            self._rest_began = None
        elif began is None or not (_angles_between(headings, began[1]) < _REST_TURN).all():
            self._rest_began = now, headings
        self.at_rest = self._rest_began is not None and bool(motion.received_at.min() >= self._rest_began[0] + _REST)

    def off_slot(self, poses: Array, targets: Array) -> str:
        """Names a robot that is outside the tolerances, if there is one."""
        distances = np.abs(points_of(poses) - points_of(targets))
        angles = _angles_between(poses[:, 2], targets[:, 2])
        if not distances.max() <= self._settings.position_tolerance:
            return f"{self._names[distances.argmax()]} is {distances.max():.2f} m from its slot"
        if not angles.max() <= self._settings.heading_tolerance:
            return f"{self._names[angles.argmax()]} is {angles.max():.2f} rad off the formation's heading"
        return ""


def _angles_between(first: Array, second: Array) -> Array:
    return np.asarray(np.abs(np.angle(np.exp(1j * (first - second)))))
