"""A lidar's scan, and when it was taken."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Points
from formation_mabo.estimation.latency import CLOCK_OFFSET, Arrival
from formation_mabo.geometry import Pose

OBSTACLE_RANGE = 1.5
"""Metres within which returns are reported as obstacles. A robot must know of all others in that range."""
_ON_TIME = 0.3
"""Seconds. A scan that seems younger than this is on the base's clock."""
_DRIFT = 2e-4
"""Seconds in a second by which two clocks may drift apart."""


class Scan(NamedTuple):
    """The fields of a `LaserScan`: rad and m. The beams' count and first angle may change from scan to scan."""

    first_angle: float
    angle_step: float
    ranges: Array
    range_min: float
    range_max: float

    def points(self, mounting: Pose) -> Points:
        """The returns, seen from the middle of the axle. No return is 0, NaN or infinity, by the driver."""
        ranges = np.asarray(self.ranges, dtype=float)
        beams = np.flatnonzero((ranges > 0) & (ranges >= self.range_min) & (ranges < self.range_max))
        angles = mounting[2] + self.first_angle + self.angle_step * beams
        points: Points = complex(*mounting[:2]) + ranges[beams] * np.exp(1j * angles)
        return points


class ScanClock:
    """Tells when scans were taken, although the lidar's clock may differ from the base's.

    Ages are by the base's clock, so a step of a clock that both share changes nothing. Stamps that fall back while the
    base's do not are old.
    """

    def __init__(self) -> None:
        self._offset: float | None = None
        self._last = Arrival(0.0, 0.0, 0.0)

    def reset(self) -> None:
        """Forgets the clock's offset."""
        self._offset = None

    def taken_at(self, arrival: Arrival) -> float | None:
        """None for a scan that repeats the last one's stamp. One without a stamp is as old as its arrival."""
        if not arrival.stamp:
            return arrival.now
        if arrival.stamp == self._last.stamp:
            return None
        if self._offset is None:
            self._offset = arrival.age if arrival.age > CLOCK_OFFSET else 0.0
        elif abs(self._offset) > _ON_TIME > abs(arrival.age):
            # The clocks agree again, or a step of the clock showed in the scans before it did in the odometry.
            self._offset = 0.0
        elif self._offset:
            self._offset += _DRIFT * (arrival.now - self._last.now)
        self._last = arrival
        # The fastest scan so far bounds the offset.
        self._offset = min(self._offset, arrival.age)
        return arrival.now - (arrival.age - self._offset)
