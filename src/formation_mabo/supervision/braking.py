"""How fast a robot may close on what is around it. It holds whatever the controller plans.

Places and directions on the floor are complex numbers, x + iy.
"""

from cmath import rect
from collections.abc import Iterator, Mapping
from math import copysign
from typing import NamedTuple

import numpy as np

from formation_mabo.geometry import Pose
from formation_mabo.scenario.bases import avoids_collisions, base_of
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import Inbox, Other, Status

_WALLS = 3
"""One on each side, and one ahead."""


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
        avoids = avoids_collisions(mission)
        self.space = free_space(mission)
        self._sight = self._radius + self._safety.stop_gap + self._speed_limit * self._safety.braking_time
        self.watched = [other for other in mission.agents if other != name and avoids]
        self._bases = {other: base_of(mission, other) for other in self.watched}
        self._statuses: dict[str, Inbox[Status]] = {other: Inbox(self._safety.link_timeout) for other in self.watched}

    def hear_status(self, other: str, status: Status, now: float) -> None:
        if status.pose:
            self._statuses[other].accept(status, now)

    def brake(self, pose: Pose, speed: float, others: Mapping[str, Other], now: float) -> tuple[float, str]:
        """The speed, lowered so that every hazard stays `braking_time` away, and the hazard that lowered it."""
        here = complex(*pose[:2])
        course = rect(copysign(1.0, speed), pose[2])
        size, obstruction = abs(speed), ""
        for hazard in (*self._fixed(here), *self._robots(here, others, now)):
            closing = _along(course, hazard.direction)
            allowed = max(hazard.gap - self._safety.stop_gap, 0.0) / self._safety.braking_time
            if size * closing > allowed:
                size, obstruction = allowed / closing, hazard.name
        return copysign(size, speed), obstruction or (self.space.nearest_thing(here) if size < abs(speed) else "")

    def footprints(self, others: Mapping[str, Other], now: float) -> list[tuple[Pose, float]]:
        """The pose and radius of each robot that it brakes for."""
        poses = {name: _whereabouts(inbox, others.get(name), now) for name, inbox in self._statuses.items()}
        return [(pose, self._bases[name].radius) for name, pose in poses.items() if pose]

    def _fixed(self, here: complex) -> Iterator[Hazard]:
        if not self.space.empty:
            normals, distances = self.space.walls(np.array([here]), self._sight, _WALLS)
            for normal, distance in zip(normals[0].tolist(), distances[0].tolist(), strict=True):
                yield Hazard("", -normal, distance - self._radius)

    def _robots(self, here: complex, others: Mapping[str, Other], now: float) -> Iterator[Hazard]:
        for name, inbox in self._statuses.items():
            pose = _whereabouts(inbox, others.get(name), now)
            if pose is None:
                continue
            way = complex(*pose[:2]) - here
            gap = abs(way) - self._radius - self._bases[name].radius
            yield Hazard(name, _unit(way), gap - self._approach(name, -_unit(way), now))

    def _approach(self, name: str, towards_us: complex, now: float) -> float:
        """How much nearer another robot may be than it said, by the time that this one has reacted, m."""
        inbox, reaction = self._statuses[name], self._safety.reaction_time
        status, age = inbox.note, now - inbox.heard_at
        if status and status.pose and age < reaction:
            closing = _along(rect(status.speed, status.pose[2]), towards_us)
            return max(closing, 0.0) * (age + reaction)
        # A silent robot may have driven on, in any direction, until its own guard stopped it.
        return min(self._bases[name].speed, self._speed_limit) * min(age, self._safety.link_timeout)


def _whereabouts(inbox: Inbox[Status], reported: Other | None, now: float) -> Pose | None:
    """A robot's own word, unless only the operator hears it."""
    if reported and (inbox.note is None or (inbox.silent(now) and reported.drives)):
        return reported.pose
    return inbox.note.pose if inbox.note else None


def _unit(way: complex) -> complex:
    return way / (abs(way) or 1.0)


def _along(vector: complex, direction: complex) -> float:
    """Rounded, so that driving along a wall does not count as closing on it."""
    return round((vector * direction.conjugate()).real, 9)
