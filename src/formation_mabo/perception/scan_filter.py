"""Turns a robot's scans into points in the world, without stale scans, its own parts and the fleet's other robots."""

from cmath import rect
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import NO_POINTS, Points
from formation_mabo.estimation.latency import Arrival
from formation_mabo.geometry import Pose
from formation_mabo.perception.scan import Scan, ScanClock
from formation_mabo.scenario.bases import Base

FOOTPRINT_PADDING = 0.05
"""Metres round another robot's footprint within which a return is taken to be that robot."""
_OWN_PARTS = 0.95
"""Of the footprint's radius. Nearer returns are the robot's own posts."""


class Footprint(NamedTuple):
    centre: complex
    radius: float


class ScanFilter:
    def __init__(self, base: Base, timeout: float) -> None:
        self._base = base
        self._timeout = timeout
        self.clock = ScanClock()
        self.points: Points = NO_POINTS
        """Of the latest scan."""
        self.taken_at: float | None = None
        """When the latest scan was taken. None while the robot is not known to have a lidar."""
        self.arrived_at = -inf
        """When a scan last arrived, even a stale one."""

    def expect(self) -> None:
        """The robot has a lidar, so it may not drive without scans."""
        if self.taken_at is None:
            self.taken_at = -inf

    def accept(self, arrival: Arrival) -> float | None:
        """When a scan was taken; or None if it is stale, or older than the one in use."""
        self.expect()
        self.arrived_at = arrival.now
        taken_at = self.clock.taken_at(arrival)
        if taken_at is None or arrival.now - taken_at > self._timeout:
            return None
        return None if self.taken_at is not None and taken_at < self.taken_at <= arrival.now else taken_at

    def update(self, scan: Scan, pose: Pose, robots: Sequence[Footprint], taken_at: float) -> None:
        """`pose` is the robot's when it scanned. `robots` are avoided by their reported poses instead."""
        returns = scan.points(self._base.lidar)
        returns = returns[np.abs(returns) > _OWN_PARTS * self._base.radius]
        points = complex(*pose[:2]) + rect(1.0, pose[2]) * returns
        for centre, radius in robots:
            points = points[np.abs(points - centre) > radius + FOOTPRINT_PADDING]
        self.points = points
        self.taken_at = taken_at
