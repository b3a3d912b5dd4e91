"""Brakes for whatever a robot's lidar shows in its way, forwards or backwards."""

from cmath import rect
from collections.abc import Iterable
from math import copysign, inf

import numpy as np

from formation_mabo.arrays import Points
from formation_mabo.estimation.scan import Scan
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission

SCAN_SILENT = Fault(Kind.SCAN, "its scan is silent", "look at the lidar's driver, and the network")
OBSTRUCTION = "something that its lidar sees"
_SIDE_MARGIN = 0.02
"""Metres by which the way is wider than the robot, on each side."""
_FLEET_MARGIN = 0.05
"""Metres round another robot's footprint within which a return is taken to be that robot."""
_OWN_PARTS = 0.95
"""Of the footprint's radius. Nearer returns are the robot's own posts."""
_CRAWL = 0.02
"""m/s. Slower than this it might creep on for ever, so it stops."""
_DELIBERATE_TURN = 0.3
"""rad/s. A braked robot may still turn away; it does not keep on making small corrections."""


class Lookout:
    def __init__(self, mission: Mission, name: str) -> None:
        self._safety = mission.safety
        self._base = base_of(mission, name)
        self.points: Points = np.zeros(0, dtype=complex)
        """Of the latest scan, in the world, without the fleet's own robots."""
        self._heard_at: float | None = None
        """None while the robot is not known to have a lidar."""

    def expect(self) -> None:
        """The robot offers a scan, so it may not drive without."""
        if self._heard_at is None:
            self._heard_at = -inf

    def hear(self, scan: Scan, pose: Pose, robots: Iterable[tuple[Pose, float]], now: float) -> None:
        """`pose` is the robot's when it scanned. `robots` are the poses and radii of those that are avoided anyway."""
        seen = scan.points(self._base.lidar)
        points = complex(*pose[:2]) + rect(1.0, pose[2]) * seen[np.abs(seen) > _OWN_PARTS * self._base.radius]
        for (x, y, _), radius in robots:
            points = points[np.abs(points - complex(x, y)) > radius + _FLEET_MARGIN]
        self.points = points
        self._heard_at = now

    def fault(self, now: float) -> Fault | None:
        silent = self._heard_at is not None and now - self._heard_at > self._safety.scan_timeout
        return SCAN_SILENT if silent else None

    def brake(self, pose: Pose, command: Velocity, moving: float) -> Velocity:
        """`moving` is the robot's measured speed."""
        if not (command.speed and len(self.points)):
            return command
        safety, direction = self._safety, copysign(1.0, command.speed)
        reaction = max(direction * moving, 0.0) * safety.reaction_time
        allowed = (self.free_way(pose, direction) - safety.scan_gap - reaction) / safety.braking_time
        if allowed >= abs(command.speed):
            return command
        share = allowed / abs(command.speed) if allowed > _CRAWL else 0.0
        turn_rate = command.turn_rate if abs(command.turn_rate) > _DELIBERATE_TURN else share * command.turn_rate
        return Velocity(share * command.speed, turn_rate)

    def free_way(self, pose: Pose, direction: float) -> float:
        """How far the robot can drive straight on (1) or straight back (-1) before it touches, m."""
        radius = self._base.radius
        points = (self.points - complex(*pose[:2])) * rect(direction, -pose[2])
        in_way = points[(points.real > 0) & (np.abs(points.imag) < radius + _SIDE_MARGIN)]
        front = np.sqrt(np.maximum(radius**2 - in_way.imag**2, 0.0))
        return float((in_way.real - front).min(initial=inf))
