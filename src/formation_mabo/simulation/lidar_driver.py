"""A stand-in's lidar driver: what it makes of the simulated plant's exact, instant scans."""

from collections import deque
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from formation_mabo.perception.scan import Scan

STEPS_PER_SCAN = 4
"""5 Hz, as a TurtleBot3's lidar."""


@dataclass
class LidarQuirks:
    """These may change at any time."""

    only_infinity: bool = False
    turned: float = 0.0
    """Radians to the left of where the scenario has it."""
    mirrored: bool = False
    frozen: bool = False
    """Its last scan is repeated, with fresh stamps."""
    sweep: Literal["start", "end"] | None = None
    """A sweep takes the whole time between two scans, and is stamped there. That takes four times the ray casting."""


class TimedScan(NamedTuple):
    scan: Scan
    age: float
    """Of its stamp, s."""


class LidarDriver:
    def __init__(self, clockwise: bool, period: float) -> None:
        self.quirks = LidarQuirks()
        self._clockwise = clockwise
        self._period = period
        self._instants: deque[Scan] = deque(maxlen=STEPS_PER_SCAN + 1)
        self._last: Scan | None = None

    def on_instant(self, scan: Scan) -> None:
        """In every step if it sweeps, and otherwise just before `publish`."""
        self._instants.append(scan)

    def publish(self) -> TimedScan:
        quirks = self.quirks
        scan = self._swept() if quirks.sweep else self._instants[-1]
        ranges = np.roll(scan.ranges, -round(quirks.turned / scan.angle_step))
        if quirks.mirrored:
            ranges = np.roll(ranges[::-1], 1)
        if quirks.only_infinity:
            ranges = np.full(len(ranges), inf)
        if not (quirks.frozen and self._last):
            self._last = scan._replace(ranges=ranges)
        return TimedScan(self._last, scan.duration if quirks.sweep == "start" else 0.0)

    def _swept(self) -> Scan:
        """Each beam is from the step nearest its time."""
        instants = np.array([scan.ranges for scan in self._instants])
        steps, beams = len(instants) - 1, instants.shape[1]
        times = np.linspace(0, steps, beams)[:: -1 if self._clockwise else 1]
        ranges = instants[times.round().astype(int), np.arange(beams)]
        return self._instants[-1]._replace(ranges=ranges, time_step=steps * self._period / (beams - 1))
