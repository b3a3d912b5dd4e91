"""What a guard knows of the other robots: from the operator's orders, and from the statuses of those that are near."""

from collections.abc import Mapping
from math import inf

from formation_mabo.geometry import Pose, distance
from formation_mabo.perception.scan_filter import Footprint
from formation_mabo.safety.collision_monitor import Neighbour
from formation_mabo.safety.stopping import braking_distance
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import Inbox, Orders, Other, Status

_SUBSCRIBE, _UNSUBSCRIBE = 0.15, 0.3
"""Metres beyond where a robot could matter: at which the subscription to its status begins, and ends."""
_RELAYED = 1.5
"""Times its stopping distance: how far a robot may get, if it drives on until the operator next relays its pose."""


class Neighbours:
    def __init__(self, mission: Mission, name: str) -> None:
        self._safety = mission.safety
        self._name = name
        self._speed_limit = mission.input_limits[0]
        self._bases = {other: base_of(mission, other) for other in mission.agents}
        self.watched: dict[str, Inbox[Status]] = {}
        """The robots that are so near that only their own statuses are fresh enough."""

    def watch(self, pose: Pose, stopping_distance: float, others: Mapping[str, Other]) -> None:
        """Until a robot's status arrives, it is braked for as if it had come nearer than the operator reported."""
        safety = self._safety
        own = self._bases[self._name].radius + safety.stop_gap
        own += self._max_travel(self._name, safety.braking_time, stopping_distance)
        watched = {}
        for name, other in others.items():
            theirs = self._bases[name].radius + other.margin
            theirs += self._max_travel(name, safety.link_timeout, other.stopping_distance)
            if distance(pose, other.pose) < own + theirs + (_UNSUBSCRIBE if name in self.watched else _SUBSCRIBE):
                watched[name] = self.watched.get(name) or Inbox(safety.link_timeout)
        self.watched = watched

    def on_status(self, other: str, status: Status, now: float) -> None:
        if status.pose and other in self.watched:
            self.watched[other].accept(status, now)

    def states(self, others: Mapping[str, Other], now: float) -> list[Neighbour]:
        """For the collision monitor."""
        return [self._state(name, other, now) for name, other in others.items()]

    def footprints(self, orders: Orders, now: float) -> list[Footprint]:
        """Of each robot that the lidar may see."""
        screened = [Footprint(complex(*xy), self._bases[name].radius) for name, xy in orders.screened.items()]
        return screened + [Footprint(robot.centre, robot.radius) for robot in self.states(orders.others, now)]

    def _state(self, name: str, relayed: Other, now: float) -> Neighbour:
        inbox, radius = self.watched.get(name), self._bases[name].radius + relayed.margin
        age = min(now - inbox.received_at if inbox else inf, self._safety.link_timeout)
        # A silent robot may have driven on, in any direction, until its own guard stopped it.
        overdue = age >= self._safety.reaction_time
        if not (inbox and (status := inbox.latest) and status.pose):
            travel = self._max_travel(name, age, relayed.stopping_distance)
            return Neighbour(name, complex(*relayed.pose[:2]), radius, unreported_travel=travel)
        # The operator may still receive what this guard does not.
        x, y, _ = relayed.pose if inbox.silent(now) and relayed.drives else status.pose
        unreported = self._max_travel(name, age, relayed.stopping_distance) if overdue else None
        yaw = status.pose[2]
        return Neighbour(name, complex(x, y), radius, yaw, status.speed, status.stopping_distances, age, unreported)

    def _max_travel(self, name: str, seconds: float, stopping_distance: float) -> float:
        """How far a robot gets in that time at its top speed, and then braking; more if it drives faster than told."""
        base = self._bases[name]
        speed = min(base.speed, self._speed_limit)
        return max(speed * seconds + braking_distance(speed, base.acceleration), _RELAYED * stopping_distance)
