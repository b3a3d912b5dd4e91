"""Brakes for whatever a robot's lidar shows in its way, forwards or backwards, and finds what no map shows."""

from cmath import rect
from collections.abc import Sequence
from math import copysign, inf
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import NO_POINTS, Points, rows_of
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.estimation.scan import Scan
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.guidance.sightings import SPOT, Sighting
from formation_mabo.guidance.vicinity import LIDAR_SIGHT
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.space.free_space import FreeSpace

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
_MOST_UNMAPPED = 64
"""Points that are passed on to be steered round."""
_BEARING_ERROR = 0.08
"""Radians by which another robot may be seen beside where it says that it is."""
_STALENESS = 0.07
"""Metres that another robot may have driven since the operator's word of it."""
_MAP_ERROR = 0.1
"""Metres from a known thing, within which a return is taken to be that thing."""
_REPORT_EVERY = 0.35


class Footprint(NamedTuple):
    place: complex
    radius: float


Footprints = Sequence[Footprint]


class Lookout:
    def __init__(self, mission: Mission, name: str) -> None:
        self._safety = mission.safety
        self._base = base_of(mission, name)
        self.points: Points = np.zeros(0, dtype=complex)
        """Of the latest scan, in the world, without the fleet's own robots."""
        self.unmapped: Points = NO_POINTS
        """The nearest of them that no map shows, thinned out."""
        self._unreported: Sighting | None = None
        self._reported_at = -inf
        self._heard_at: float | None = None
        """None while the robot is not known to have a lidar."""

    def expect(self) -> None:
        """The robot offers a scan, so it may not drive without."""
        if self._heard_at is None:
            self._heard_at = -inf

    def hear(self, scan: Scan, pose: Pose, robots: Footprints, now: float) -> None:
        """`pose` is the robot's when it scanned. `robots` are those that are avoided anyway."""
        seen = scan.points(self._base.lidar)
        points = complex(*pose[:2]) + rect(1.0, pose[2]) * seen[np.abs(seen) > _OWN_PARTS * self._base.radius]
        for place, radius in robots:
            points = points[np.abs(points - place) > radius + _FLEET_MARGIN]
        self.points = points
        self._heard_at = now

    def readings(self, time: float) -> list[Reading]:
        """Of the latest scan, for the controller."""
        return [Reading(Source.SEEN, time, (point.real, point.imag)) for point in self.unmapped.tolist()]

    def sighting(self) -> Sighting | None:
        """For the navigator, now and then."""
        sighting, self._unreported = self._unreported, None
        return sighting

    def find_unmapped(self, here: complex, robots: Footprints, space: FreeSpace, now: float) -> None:
        points = self.points[np.abs(self.points - here) < LIDAR_SIGHT]
        for place, radius in robots:
            doubt = _FLEET_MARGIN + _STALENESS + _BEARING_ERROR * abs(place - here)
            points = points[np.abs(points - place) > radius + doubt]
        points = points[np.unique(np.round(points / SPOT), return_index=True)[1]]
        if len(points) and not space.empty:
            points = points[space.distances(points, within=_MAP_ERROR) > _MAP_ERROR]
        self.unmapped = points[np.argsort(np.abs(points - here), kind="stable")[:_MOST_UNMAPPED]]
        if abs(now - self._reported_at) >= _REPORT_EVERY:
            self._reported_at = now
            sight = abs(self.unmapped[-1] - here) if len(points) > _MOST_UNMAPPED else LIDAR_SIGHT
            rows = rows_of(self.unmapped).round(3).tolist()
            self._unreported = Sighting(place=(here.real, here.imag), sight=sight, points=rows)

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
