"""How fast a robot may close on what is around it. It holds whatever the controller plans.

Places and directions on the floor are complex numbers, x + iy.
"""

from cmath import phase, rect
from collections.abc import Iterator, Mapping
from math import copysign, cos
from typing import NamedTuple

import numpy as np

from formation_mabo.geometry import Pose, Velocity, distance
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.safety.collision_monitor import Footprint
from formation_mabo.safety.stopping import COMMAND_HOLD, Stop, StoppingModel, braking_distance
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import PERIOD, Inbox, Orders, Other, Status

_MEETING, _PARTING = 0.15, 0.3
"""Metres beyond where a robot could matter: at which listening to it begins, and ends."""
_WALLS = 8
"""Enough to surround a robot, so that those beside it hide none that is further ahead."""
_SHARED_HOLD = COMMAND_HOLD + 3 * PERIOD
"""Seconds. Two robots may both take the same room, until each has heard that the other did."""
_RELAYED = 1.5
"""Times its stopping distance: how far a robot may get, if it drives on until the operator's word of it is renewed."""
_AT_REST = 0.01
"""Metres. A shorter stopping distance is the noise of a robot that stands."""
_WAY_OUT = np.linspace(0, 1, 9)
"""Of the footprint's radius: where the way is measured, ahead of a robot that overlaps something."""
_ROUGHNESS = 0.01
"""Metres by which distances to an outline's points may waver along that way."""

_NEVER_RECEIVED: Inbox[Status] = Inbox(0.0)


class Hazard(NamedTuple):
    name: str
    """Of a robot; empty for anything that stands."""
    direction: complex
    """From the robot, of length 1."""
    gap: float
    """From the robot's footprint, m."""
    hold: float = COMMAND_HOLD
    """How long a command towards it may stand uncorrected, s."""


class Surroundings:
    def __init__(self, mission: Mission, name: str, stopping: StoppingModel) -> None:
        self._safety = mission.safety
        self._name = name
        self._stopping = stopping
        self._radius = base_of(mission, name).radius
        self._speed_limit = mission.input_limits[0]
        self.space = free_space(mission)
        self._bases = {other: base_of(mission, other) for other in mission.agents}
        self._measured: tuple[FreeSpace | None, complex, float] = (None, 0j, 0.0)
        self.watched: dict[str, Inbox[Status]] = {}
        """The robots that are so near that only their own word is fresh enough."""

    def watch(self, pose: Pose, stopping_distance: float, others: Mapping[str, Other]) -> None:
        """Until a robot is heard, it is braked for as if it had come nearer since the operator's word."""
        safety = self._safety
        own = self._radius + safety.stop_gap + self._reach(self._name, safety.braking_time, stopping_distance)
        watched = {}
        for name, other in others.items():
            theirs = self._bases[name].radius + self._reach(name, safety.link_timeout, other.stopping_distance)
            if distance(pose, other.pose) < own + theirs + (_PARTING if name in self.watched else _MEETING):
                watched[name] = self.watched.get(name) or Inbox(self._safety.link_timeout)
        self.watched = watched

    def on_status(self, other: str, status: Status, now: float) -> None:
        if status.pose and other in self.watched:
            self.watched[other].accept(status, now)

    def brake(self, pose: Pose, command: Velocity, others: Mapping[str, Other], now: float) -> tuple[Velocity, str]:
        """The command, lowered so that the robot can stop `stop_gap` short of every hazard; and what lowered it."""
        obstruction = ""
        for direction in (1.0, -1.0):
            stop = self._stopping.stop(direction, now)
            if direction * command.speed > 0 or stop.distance > _AT_REST:
                command, cause = self._brake_towards(direction, stop, pose, command, others, now)
                obstruction = cause or obstruction
        return command, obstruction

    def _brake_towards(
        self, direction: float, stop: Stop, pose: Pose, command: Velocity, others: Mapping[str, Other], now: float
    ) -> tuple[Velocity, str]:
        safety, here, course = self._safety, complex(*pose[:2]), rect(direction, pose[2])
        size = max(direction * command.speed, 0.0)
        sight = safety.stop_gap + max(stop.distance_after(size, _SHARED_HOLD), size * safety.braking_time)
        cause = ""
        for hazard in (*self._fixed(here, course, self._radius + sight), *self._robots(here, others, now)):
            if (
                hazard.gap < sight
                and (allowed := self._allowed(hazard, course, direction, stop, command, now)) != command
            ):
                command, cause = allowed, hazard.name or self.space.nearest_thing(here)
        return command, cause

    def _allowed(
        self, hazard: Hazard, course: complex, direction: float, stop: Stop, command: Velocity, now: float
    ) -> Velocity:
        room = max(hazard.gap - self._safety.stop_gap, 0.0)
        bearing = phase(hazard.direction / course)
        side = copysign(1.0, bearing)
        # A turn swings the whole stopping distance towards the hazard.
        turning = max(side * command.turn_rate, 0.0)
        swing = self._stopping.turn(side, now) + turning * COMMAND_HOLD
        closing = round(cos(max(abs(bearing) - swing, 0.0)), 9)
        if closing <= 0:
            return command
        size = stop.max_command(room / closing, hazard.hold)
        if (closing_now := _along(course, hazard.direction)) > 0:
            size = min(size, room / closing_now / self._safety.braking_time)
        speed = direction * size if direction * command.speed > size else command.speed
        swerves = (
            turning and swing < abs(bearing) + turning * COMMAND_HOLD and stop.distance * closing > room + _AT_REST
        )
        return Velocity(speed, 0.0 if swerves else command.turn_rate)

    def footprints(self, orders: Orders, now: float) -> list[Footprint]:
        """Of each robot that its lidar may see."""
        places = orders.screened | {
            name: self._whereabouts(name, other, now)[:2] for name, other in orders.others.items()
        }
        return [Footprint(complex(*place), self._bases[name].radius) for name, place in places.items()]

    def _fixed(self, here: complex, course: complex, sight: float) -> Iterator[Hazard]:
        if self._far_from_things(here, sight):
            return
        normals, distances = self.space.walls(np.array([here]), sight, _WALLS)
        gaps = distances[0] - self._radius
        leaves = (gaps < 0).any() and self._leads_out(here, course)
        if leaves:
            # The walls that it leaves may hide others, so only the way that was measured counts as free.
            yield Hazard("", course, self._radius + self._safety.stop_gap)
        for normal, gap in zip(normals[0].tolist(), gaps.tolist(), strict=True):
            if not (leaves and gap < 0):
                yield Hazard("", -normal, gap)

    def _leads_out(self, here: complex, course: complex) -> bool:
        """Seen from so near, a straight wall is a row of points, of which some always lie ahead."""
        distances = self.space.distances(here + course * self._radius * _WAY_OUT)
        sinks = (np.maximum.accumulate(distances) - distances).max() > _ROUGHNESS
        return bool(distances[-1] > distances[0] + _ROUGHNESS and not sinks)

    def _far_from_things(self, here: complex, sight: float) -> bool:
        """One measurement serves until the robot may have used up the room that it showed."""
        space, place, room = self._measured
        # Near something, it is measured again only once the robot may have left it behind.
        if space is not self.space or abs(here - place) > abs(room - sight):
            room = float(self.space.distances(np.array([here]))[0])
            self._measured = (self.space, here, room)
        return room > sight

    def _robots(self, here: complex, others: Mapping[str, Other], now: float) -> Iterator[Hazard]:
        for name, other in others.items():
            way = complex(*self._whereabouts(name, other, now)[:2]) - here
            approach, hold = self._approach(name, other, -_unit(way), now)
            yield Hazard(name, _unit(way), abs(way) - self._radius - self._bases[name].radius - approach, hold)

    def _approach(self, name: str, reported: Other, towards_us: complex, now: float) -> tuple[float, float]:
        """How much nearer than it said another robot may come before it stands, m; and the hazard's `hold`."""
        inbox = self.watched.get(name, _NEVER_RECEIVED)
        status, age = inbox.note, min(now - inbox.received_at, self._safety.link_timeout)
        approach = 0.0
        if status and status.pose:
            facing = _along(rect(1.0, status.pose[2]), towards_us)
            forwards, backwards = status.stopping_distances
            closing = facing * status.speed
            approach = max(facing * forwards, -facing * backwards) + max(closing, 0.0) * age
            if age < self._safety.reaction_time:
                recedes = min(facing * forwards, -facing * backwards) < -_AT_REST and not approach
                return approach, COMMAND_HOLD if recedes else _SHARED_HOLD
        # A silent robot may have driven on, in any direction, until its own guard stopped it.
        return max(approach, self._reach(name, age, reported.stopping_distance)), COMMAND_HOLD

    def _reach(self, name: str, seconds: float, stopping_distance: float) -> float:
        """How far a robot gets in that time at its top speed, and then braking; more if it drives faster than told."""
        speed = self._top_speed(name)
        nominal = speed * seconds + braking_distance(speed, self._bases[name].acceleration)
        return max(nominal, _RELAYED * stopping_distance)

    def _top_speed(self, name: str) -> float:
        return min(self._bases[name].speed, self._speed_limit)

    def _whereabouts(self, name: str, reported: Other, now: float) -> Pose:
        """A robot's own word, unless only the operator hears it."""
        inbox = self.watched.get(name)
        if inbox and inbox.note and inbox.note.pose and not (inbox.silent(now) and reported.drives):
            return inbox.note.pose
        return reported.pose


def _unit(way: complex) -> complex:
    return way / (abs(way) or 1.0)


def _along(vector: complex, direction: complex) -> float:
    """Rounded, so that driving along a wall does not count as closing on it."""
    return round((vector * direction.conjugate()).real, 9)
