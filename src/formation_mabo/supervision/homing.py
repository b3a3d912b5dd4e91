"""When the drive back to the starts is over."""

from collections.abc import Mapping
from math import dist, inf

from formation_mabo.arrays import wrap
from formation_mabo.geometry import Pose
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission

HOME_DISTANCE, HOME_ANGLE = 0.04, 0.12
"""m and rad. Episodes that start within these of each other can be compared."""
SLACK = 3.0
"""When time is up, this many times as far off still counts as home."""
_SETTLING = 0.5
"""Seconds on the starts. A robot that only passes through its start has not arrived."""
_TIME_TO_PARK = 20.0
_DETOUR = 5.0
"""The way home may take this many times as long as the straight line at full speed."""


def away_from_start(mission: Mission, poses: Mapping[str, Pose], slack: float = 1.0) -> dict[str, float]:
    """The distance of each robot that is not on its start, m."""
    away = {}
    for name, agent in mission.agents.items():
        distance = dist(poses[name][:2], agent.start[:2])
        angle = abs(wrap(poses[name][2] - agent.start[2]))
        if distance > slack * HOME_DISTANCE or angle > slack * HOME_ANGLE:
            away[name] = distance
    return away


class Homing:
    def __init__(self, mission: Mission, poses: Mapping[str, Pose], now: float) -> None:
        self._mission = mission
        slowest = min(mission.input_limits[0], *(base_of(mission, name).speed for name in mission.agents))
        farthest = max(away_from_start(mission, poses).values(), default=0.0)
        self._deadline = now + _TIME_TO_PARK + _DETOUR * farthest / slowest
        self._home_since = inf

    def over(self, poses: Mapping[str, Pose], now: float) -> bool:
        if away_from_start(self._mission, poses):
            self._home_since = inf
        else:
            self._home_since = min(self._home_since, now)
        return now > min(self._home_since + _SETTLING, self._deadline)
