"""How far along its itinerary the fleet is. The targets wait for a robot that falls behind."""

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of
from formation_mabo.planning.request import Trajectory

_EASY, _STRAINED = 0.5, 1.4
"""Seconds at top speed. The targets slow down once a robot is the first behind, and stand at the second."""
_LEAST_STRAIN = 0.24
"""Metres. A robot that is farther off than 0.2 m turns to face its target, so it must be allowed to get so far."""
_RECOVERY = 1.0
"""Seconds in which the targets get from a standstill back to their pace."""
_CREEPING = 0.15


class ReferenceGovernor:
    def __init__(self, trajectory: Trajectory, time: float, top_speed: float) -> None:
        self.trajectory = trajectory
        self._easy = _EASY * top_speed
        self._strained = max(_STRAINED * top_speed, _LEAST_STRAIN)
        self._time = time
        self.progress = 0.0
        """Seconds of the itinerary."""
        self._rate = 1.0
        self.waited = 0.0
        """Seconds for which the targets have all but stood."""
        self.laggard = 0

    @property
    def finished(self) -> bool:
        return self.progress >= self.trajectory.duration

    def advance(self, time: float, places: Points, driving: Mask) -> None:
        elapsed = max(time - self._time, 0.0)
        self._time = time
        self.progress += self._rate * elapsed
        lags = np.abs(places - points_of(self.trajectory.at(np.array([self.progress]))[0])) * driving
        self.laggard = int(lags.argmax())
        wanted = float(np.clip((self._strained - lags.max()) / (self._strained - self._easy), 0, 1))
        self._rate = min(wanted, self._rate + elapsed / _RECOVERY)
        self.waited = self.waited + elapsed if self._rate < _CREEPING else 0.0

    def poses(self, times: Array) -> Array:
        """(time, robot, pose), if the pace stays as it is."""
        return self.trajectory.at(self.progress + self._rate * (times - self._time))

    def ahead(self, start: float, end: float) -> Points:
        """(step, robot): the places so many seconds on."""
        first, last = (int((self.progress + seconds) / self.trajectory.dt) for seconds in (start, end))
        return self.trajectory.places[min(first, len(self.trajectory.places) - 1) : last + 1]
