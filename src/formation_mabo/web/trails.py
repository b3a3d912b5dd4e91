"""Where the robots have been. The server keeps that, so that a page which opens late sees it too."""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from math import dist, inf

from formation_mabo.web.messages import DECIMALS, Place, Trails

LENGTH = 600
"""Points for each robot, as in the page's `store.js`."""
_SPACING = 0.02
"""Metres."""


class TrailLog:
    def __init__(self) -> None:
        self.serial = 0
        """Counts the changes."""
        self._cleared_at = 0
        self._trails: dict[int, deque[tuple[int, Place]]] = {}

    def clear(self) -> None:
        self.serial += 1
        self._cleared_at = self.serial
        self._trails = {}

    def add(self, places: Sequence[Sequence[float] | None]) -> None:
        """One for each robot; None where it is unknown."""
        self.serial += 1
        for robot, place in enumerate(places):
            trail = self._trails.setdefault(robot, deque(maxlen=LENGTH))
            if place and _SPACING < (dist(trail[-1][1], place[:2]) if trail else 2 * _SPACING) < inf:
                trail.append((self.serial, (round(place[0], DECIMALS), round(place[1], DECIMALS))))

    def since(self, serial: int) -> Trails:
        newest_first = [takewhile(lambda entry: entry[0] > serial, reversed(each)) for each in self._trails.values()]
        places = [[place for _, place in entries][::-1] for entries in newest_first]
        return Trails(anew=serial < self._cleared_at, places=places)
