"""Which robots could come close to each other. Only those are told of each other, and exchange paths."""

import numpy as np

from formation_mabo.arrays import Array, Mask, points_of
from formation_mabo.scenario.bases import avoids_collisions, base_of
from formation_mabo.scenario.schema import Mission

LIDAR_SIGHT = 1.5
"""Metres. A robot must know of all others that its lidar may report."""
_NOTICE = 1.0
"""Seconds that it may take to hear from a robot that has come into range."""
_PARTING = 1.15
"""Robots stay in touch until they are this many times the range apart, so that links do not come and go."""


class Vicinity:
    def __init__(self, mission: Mission) -> None:
        self._names = np.array(list(mission.agents))
        bases = [base_of(mission, name) for name in mission.agents]
        radii = np.array([base.radius for base in bases])
        speeds = np.minimum([base.speed for base in bases], mission.input_limits[0])
        seconds = mission.controller.horizon * mission.dt + _NOTICE
        meeting = mission.safety.clearance + (speeds[:, None] + speeds) * seconds
        self._ranges = radii[:, None] + radii + np.maximum(meeting, LIDAR_SIGHT)
        if not avoids_collisions(mission):
            self._ranges[:] = 0
        np.fill_diagonal(self._ranges, 0)
        self._near: Mask = np.zeros(self._ranges.shape, dtype=bool)
        self.near: dict[str, list[str]] = {name: [] for name in mission.agents}

    def update(self, poses: Array) -> None:
        """(robot, pose); NaN for one whose place is unknown."""
        places = points_of(poses)
        near = np.abs(places[:, None] - places) < np.where(self._near, _PARTING, 1.0) * self._ranges
        for index in np.flatnonzero((near != self._near).any(axis=1)):
            self.near[self._names[index]] = self._names[near[index]].tolist()
        self._near = near
