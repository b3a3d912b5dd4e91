"""What a lidar saw."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Points
from formation_mabo.geometry import Pose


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
