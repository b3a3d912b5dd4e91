"""Brakes for whatever a robot's lidar shows in its way, forwards or backwards, and finds what no map shows."""

from cmath import rect
from collections.abc import Sequence
from math import copysign, inf
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import NO_POINTS, Points, rows_of
from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.perception.obstacle_layer import SPOT, Observation
from formation_mabo.perception.scan import Scan, ScanClock
from formation_mabo.safety.stopping import COMMAND_HOLD, Stop, response_time
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.neighbour_set import LIDAR_SIGHT

SCAN_SILENT = Fault(Kind.SCAN, "its scan is silent", "look at the lidar's driver, and the network")
SCAN_STALE = Fault(
    Kind.SCAN,
    "its scans are stale: their stamps are old, or repeat",
    "restart the lidar's driver, and look at the network; if its clock was set, arm the fleet again",
)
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


class CollisionMonitor:
    def __init__(self, mission: Mission, name: str) -> None:
        self._safety = mission.safety
        self._base = base_of(mission, name)
        self._step = mission.dt
        self.points: Points = np.zeros(0, dtype=complex)
        """Of the latest scan, in the world, without the fleet's own robots."""
        self.unmapped: Points = NO_POINTS
        """The nearest of them that no map shows, thinned out."""
        self._unreported: Observation | None = None
        self._reported_at = -inf
        self._received_at: float | None = None
        """When the latest scan was taken. None while the robot is not known to have a lidar."""
        self._arrived_at = -inf
        self._clock = ScanClock()

    def expect(self) -> None:
        """The robot offers a scan, so it may not drive without."""
        if self._received_at is None:
            self._received_at = -inf

    def accept(self, arrival: Arrival) -> float | None:
        """When a scan was taken; or None if it is stale, or older than the one in use."""
        self.expect()
        self._arrived_at = arrival.now
        taken_at = self._clock.taken_at(arrival)
        if taken_at is None or arrival.now - taken_at > self._safety.scan_timeout:
            return None
        return None if self._received_at is not None and taken_at < self._received_at <= arrival.now else taken_at

    def reset_clock(self) -> None:
        """Only a person can tell a clock that was set back from scans that have become late."""
        self._clock.reset()

    def receive(self, scan: Scan, pose: Pose, robots: Footprints, taken_at: float) -> None:
        """`pose` is the robot's when it scanned. `robots` are those that are avoided anyway."""
        seen = scan.points(self._base.lidar)
        points = complex(*pose[:2]) + rect(1.0, pose[2]) * seen[np.abs(seen) > _OWN_PARTS * self._base.radius]
        for place, radius in robots:
            points = points[np.abs(points - place) > radius + _FLEET_MARGIN]
        self.points = points
        self._received_at = taken_at

    def readings(self, time: float) -> list[Reading]:
        """Of the latest scan, for the controller."""
        return [Reading(Source.SEEN, time, (point.real, point.imag)) for point in self.unmapped.tolist()]

    def observation(self) -> Observation | None:
        """For the navigator, now and then."""
        observation, self._unreported = self._unreported, None
        return observation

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
            self._unreported = Observation(place=(here.real, here.imag), sight=sight, points=rows)

    def fault(self, now: float) -> Fault | None:
        timeout = self._safety.scan_timeout
        if self._received_at is None or now - self._received_at <= timeout:
            return None
        return SCAN_STALE if now - self._arrived_at < timeout / 2 else SCAN_SILENT

    def brake(self, pose: Pose, command: Velocity, moving: float) -> Velocity:
        """For a robot in lockstep, of which only the measured speed is known: `moving`."""
        speed = max(copysign(1.0, command.speed) * moving, 0.0)
        response = response_time(self._safety)
        stop = Stop(speed * response, speed, self._base.acceleration, response)
        return self.limit(pose, command, stop, self._step + self._safety.reaction_time)

    def limit(self, pose: Pose, command: Velocity, stop: Stop, hold: float = COMMAND_HOLD) -> Velocity:
        """The command, lowered so that the robot can stop `scan_gap` short. `stop` is in the command's direction."""
        if not (command.speed and len(self.points)):
            return command
        room = self.free_way(pose, copysign(1.0, command.speed)) - self._safety.scan_gap
        allowed = room if room == inf else min(stop.max_command(room, hold), room / self._safety.braking_time)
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
