"""How fast a robot may close on what is around it. It holds whatever the controller plans.

Places and directions on the floor are complex numbers, x + iy.
"""

from cmath import rect
from collections.abc import Iterator, Mapping
from math import copysign
from typing import NamedTuple

import numpy as np

from formation_mabo.geometry import Pose, distance
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission
from formation_mabo.space.free_space import FreeSpace
from formation_mabo.supervision.lookout import Footprint
from formation_mabo.supervision.orders import Inbox, Orders, Other, Status

_MEETING, _PARTING = 0.15, 0.3
"""Metres beyond where a robot could matter: at which listening to it begins, and ends."""
_WALLS = 3
"""One on each side, and one ahead."""


_UNHEARD: Inbox[Status] = Inbox(0.0)


class Hazard(NamedTuple):
    name: str
    """Of a robot; empty for anything that stands."""
    direction: complex
    """From the robot, of length 1."""
    gap: float
    """From the robot's footprint, m."""


class Surroundings:
    def __init__(self, mission: Mission, name: str) -> None:
        self._safety = mission.safety
        self._radius = base_of(mission, name).radius
        self._speed_limit = mission.input_limits[0]
        self.space = free_space(mission)
        self._bases = {other: base_of(mission, other) for other in mission.agents}
        self._sight = self._radius + self._safety.stop_gap + self._top_speed(name) * self._safety.braking_time
        self._measured: tuple[FreeSpace | None, complex, float] = (None, 0j, 0.0)
        self.watched: dict[str, Inbox[Status]] = {}
        """The robots that are so near that only their own word is fresh enough."""

    def watch(self, pose: Pose, others: Mapping[str, Other]) -> None:
        """Until a robot is heard, it is braked for as if it had come nearer since the operator's word."""
        watched = {}
        for name, other in others.items():
            closing = self._top_speed(name) * self._safety.link_timeout
            margin = _PARTING if name in self.watched else _MEETING
            if distance(pose, other.pose) < self._sight + self._bases[name].radius + closing + margin:
                watched[name] = self.watched.get(name) or Inbox(self._safety.link_timeout)
        self.watched = watched

    def hear_status(self, other: str, status: Status, now: float) -> None:
        if status.pose and other in self.watched:
            self.watched[other].accept(status, now)

    def brake(self, pose: Pose, speed: float, others: Mapping[str, Other], now: float) -> tuple[float, str]:
        """The speed, lowered so that every hazard stays `braking_time` away, and the hazard that lowered it."""
        if not speed:
            return speed, ""
        here = complex(*pose[:2])
        course = rect(copysign(1.0, speed), pose[2])
        size, obstruction = abs(speed), ""
        for hazard in (*self._fixed(here), *self._robots(here, others, now)):
            closing = _along(course, hazard.direction)
            allowed = max(hazard.gap - self._safety.stop_gap, 0.0) / self._safety.braking_time
            if size * closing > allowed:
                size, obstruction = allowed / closing, hazard.name
        return copysign(size, speed), obstruction or (self.space.nearest_thing(here) if size < abs(speed) else "")

    def footprints(self, orders: Orders, now: float) -> list[Footprint]:
        """Of each robot that its lidar may see."""
        places = orders.screened | {
            name: self._whereabouts(name, other, now)[:2] for name, other in orders.others.items()
        }
        return [Footprint(complex(*place), self._bases[name].radius) for name, place in places.items()]

    def _fixed(self, here: complex) -> Iterator[Hazard]:
        if self._far_from_things(here):
            return
        normals, distances = self.space.walls(np.array([here]), self._sight, _WALLS)
        for normal, away in zip(normals[0].tolist(), distances[0].tolist(), strict=True):
            yield Hazard("", -normal, away - self._radius)

    def _far_from_things(self, here: complex) -> bool:
        """One measurement serves until the robot may have used up the room that it showed."""
        space, place, room = self._measured
        # Near something, it is measured again only once the robot may have left it behind.
        if space is not self.space or abs(here - place) > abs(room - self._sight):
            room = float(self.space.distances(np.array([here]))[0])
            self._measured = (self.space, here, room)
        return room > self._sight

    def _robots(self, here: complex, others: Mapping[str, Other], now: float) -> Iterator[Hazard]:
        for name, other in others.items():
            way = complex(*self._whereabouts(name, other, now)[:2]) - here
            gap = abs(way) - self._radius - self._bases[name].radius
            if gap < self._sight + self._top_speed(name) * self._safety.link_timeout:
                yield Hazard(name, _unit(way), gap - self._approach(name, -_unit(way), now))

    def _approach(self, name: str, towards_us: complex, now: float) -> float:
        """How much nearer another robot may be than it said, by the time that this one has reacted, m."""
        inbox, reaction = self.watched.get(name, _UNHEARD), self._safety.reaction_time
        status, age = inbox.note, now - inbox.heard_at
        if status and status.pose and age < reaction:
            closing = _along(rect(status.speed, status.pose[2]), towards_us)
            return max(closing, 0.0) * (age + reaction)
        # A silent robot may have driven on, in any direction, until its own guard stopped it.
        return self._top_speed(name) * min(age, self._safety.link_timeout)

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
