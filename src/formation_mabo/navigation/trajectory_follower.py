"""Follows one planned trajectory: gives its setpoints, and decides when it has to be planned again."""

from concurrent.futures import Future
from dataclasses import dataclass
from math import ceil

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of
from formation_mabo.geometry import Pose
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.navigation.path_validity import LOOKAHEAD, obstructed
from formation_mabo.navigation.progress_checker import TIME_ALLOWANCE
from formation_mabo.navigation.reference_governor import ReferenceGovernor
from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.navigation.status import THERE
from formation_mabo.planning.request import Trajectory
from formation_mabo.scenario.schema import Mission

_GRACE_PERIOD = 1.5
"""Seconds for which a new trajectory is not checked, because it may start too near an obstacle."""
_RETRY_PERIOD = 15.0
"""Seconds after which planning is tried again, although little has changed."""
_CLEARED = 0.7
"""An obstacle layer that has shrunk to this share may have opened a path."""
_TRACK_SPACING = 0.2
"""Seconds between a track's rows, at the least."""
_TRACK_PAST, _TRACK_RESERVE = 0.4, 1.2
"""Seconds before and beyond the horizon. The reserve covers a robot's delay and lost orders."""


@dataclass(frozen=True)
class PlanningJob:
    """A request to the planner server, with what was known when it was made."""

    goal: Pose
    speed: float | None
    """Of the formation. None if each robot only drives to its slot."""
    poses: Array
    active: Mask
    obstacle_count: int
    """Points in the obstacle layer."""
    result: "Future[Trajectory]"


class TrajectoryFollower:
    def __init__(self, job: PlanningJob, trajectory: Trajectory, time: float, top_speed: float) -> None:
        self.job = job
        self.governor = ReferenceGovernor(trajectory, time, top_speed)
        self._started_at = time

    @property
    def stuck(self) -> bool:
        """Whether the setpoints have waited too long for a robot."""
        return self.governor.waited > TIME_ALLOWANCE

    def in_grace_period(self, time: float) -> bool:
        return time - self._started_at <= _GRACE_PERIOD

    def needs_replanning(self, time: float, positions: Points, obstacles: Points, margins: Array) -> bool:
        """`obstacles` are the obstacle layer's points, and `margins` each robot's least distance from them."""
        job, governor, age = self.job, self.governor, time - self._started_at
        if self.stuck:
            moved = abs(positions[governor.laggard] - points_of(job.poses)[governor.laggard]) > THERE
            return moved or age > _RETRY_PERIOD
        if governor.trajectory.shortfall and len(obstacles) < job.obstacle_count and age > TIME_ALLOWANCE:
            return len(obstacles) < job.obstacle_count * _CLEARED or age > _RETRY_PERIOD
        ahead = governor.ahead(LOOKAHEAD)[:, job.active]
        return bool(obstructed(FreeSpace().adding(obstacles), ahead, margins[job.active]).any())

    def setpoints(self, time: float, mission: Mission) -> list[Setpoint]:
        """Each robot's own track, which covers its controller's horizon."""
        spacing = max(mission.dt, _TRACK_SPACING)
        count = ceil((mission.controller.horizon * mission.dt + _TRACK_PAST + _TRACK_RESERVE) / spacing)
        times = (np.floor((time - _TRACK_PAST) / spacing) + np.arange(count + 1)) * spacing
        tracks = self.governor.poses(times).swapaxes(0, 1)
        return [Setpoint(track=np.c_[times, track].round(4).tolist()) for track in tracks]
