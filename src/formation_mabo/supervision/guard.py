"""The guard's decisions: what a base may be commanded, and why not. It does no I/O and uses no solver."""

from cmath import rect
from collections.abc import Iterator
from dataclasses import replace
from math import inf, isfinite

from formation_mabo.estimation.localisation import Localiser
from formation_mabo.scenario.bases import avoids_collisions, base_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import LINK_TIMEOUT, Orders, Status

COMMAND_TIMEOUT = 0.35
_GAP = 0.02
_BRAKING_TIME = 0.8
"""A robot may close on something only so fast that `_GAP` is still this far off."""
_REACTION = 0.3
_SOFT_START = 0.5
"""m/s^2, for a robot that sets off or rejoins."""


class Guard:
    """All times are the robots': steady, or a simulator's."""

    def __init__(self, mission: Mission, name: str) -> None:
        self._mission, self._name, base = mission, name, base_of(mission, name)
        speed, turn_rate = mission.input_limits
        self._base = replace(base, speed=min(base.speed, speed), turn_rate=min(base.turn_rate, turn_rate))
        x, y, yaw = mission.agents[name].start
        self.localiser = Localiser(mission.robots.localisation, (x, y, yaw), self._base.speed, self._base.turn_rate)
        self.watched = [other for other in mission.agents if other != name and avoids_collisions(mission)]
        self._bases = {other: base_of(mission, other) for other in self.watched}
        self.stopped = self._stop_known = False
        self.base_fault = ""
        self.clock_fault = ""
        self.obstruction = ""
        """What it last slowed down for."""
        self._orders: Orders | None = None
        self._others: dict[str, tuple[Status, float]] = {}
        self._request = (0.0, 0.0)
        self._ordered_at = self._requested_at = self._held_at = -inf

    def hear_orders(self, orders: Orders, now: float) -> None:
        last = self._orders
        if last and last.run == orders.run:
            if orders.serial <= last.serial:
                return
            # A release does not cover a stop that the operator had not yet heard of.
            self.stopped &= not (self._stop_known and orders.releases != last.releases)
            if orders.placements != last.placements:
                self.localiser.place_on_start()
        elif now - self._ordered_at < LINK_TIMEOUT:
            return
        if last is None and self._name in orders.anchors:
            self.localiser.recall(orders.anchors[self._name], orders.places.get(self._name))
        if last and (last.run, last.pardons) != (orders.run, orders.pardons):
            self.localiser.pardon()
        self.stopped |= orders.stopped
        self._stop_known |= orders.stopped
        self._orders, self._ordered_at = orders, now

    def stop(self) -> None:
        self.stopped, self._stop_known = True, False

    def hear_request(self, speed: float, turn_rate: float, now: float) -> None:
        self._request, self._requested_at = (speed, turn_rate), now

    def hear_status(self, other: str, status: Status, now: float) -> None:
        if status.pose:
            self._others[other] = status, now

    @property
    def told_to_move(self) -> bool:
        return self._orders is not None and self._orders.moves(self._name)

    def fault(self, now: float) -> str:
        faults = [
            (self.stopped, "emergency stop"),
            (True, self.clock_fault),
            (True, self.localiser.fault(now)),
            (True, self.base_fault),
            (now - self._requested_at > COMMAND_TIMEOUT, "its controller is silent"),
            (not isfinite(sum(self._request)), "its controller commands NaN"),
            (now - self._ordered_at > LINK_TIMEOUT, "it hears no orders from /learner"),
        ]
        return next((reason for holds, reason in faults if holds and reason), "")

    def status(self, now: float) -> Status:
        # Before the first orders, a restarted guard does not know where it is.
        known = self._orders is not None
        return Status(
            fault=self.fault(now),
            pose=self.localiser.pose if known else None,
            speed=self.localiser.velocity[0],
            anchor=self.localiser.anchor if known else None,
            stopped=self.stopped,
            releases=self._orders.releases if self._orders else -1,
        )

    def command(self, now: float) -> tuple[float, float]:
        self.obstruction, pose = "", self.localiser.pose
        if self.fault(now) or not (pose and self.told_to_move):
            self._held_at = now
            return 0.0, 0.0
        speed, turn_rate = self._base.feasible(*self._request)
        if not speed:
            self._held_at = now
        size = min(abs(speed), min(_SOFT_START, self._base.acceleration) * (now - self._held_at))
        here, course = complex(*pose[:2]), rect(1 if speed > 0 else -1, pose[2])
        for name, direction, gap in self._hazards(here, now):
            closing = (course * direction.conjugate()).real
            allowed = max(gap - _GAP, 0.0) / _BRAKING_TIME
            if closing > 1e-9 and size * closing > allowed:
                size, self.obstruction = allowed / closing, name
        self.localiser.has_moved |= bool(size or turn_rate)
        return size if speed >= 0 else -size, turn_rate

    def _hazards(self, here: complex, now: float) -> Iterator[tuple[str, complex, float]]:
        """Each thing's name, the direction to it, and the gap between it and the footprint."""
        safety, radius = self._mission.safety, self._base.radius
        for x, y, size in safety.obstacles if avoids_collisions(self._mission) else ():
            way = complex(x, y) - here
            yield "an obstacle", way / (abs(way) or 1), abs(way) - radius - size
        if safety.arena:
            (left, right), (bottom, top) = safety.arena
            for direction, gap in (
                (-1, here.real - left),
                (1, right - here.real),
                (-1j, here.imag - bottom),
                (1j, top - here.imag),
            ):
                yield "the arena's edge", direction, gap - radius
        for other in self.watched:
            status, heard_at = self._others.get(other, (None, -inf))
            if now - heard_at > LINK_TIMEOUT and self._orders and self._orders.moves(other):
                # The operator still hears it, so it still drives.
                status = None
            pose = status.pose if status else self._orders.places.get(other) if self._orders else None
            if pose is None:
                continue
            way, age = complex(*pose[:2]) - here, now - heard_at
            direction = way / (abs(way) or 1)
            if status and age < _REACTION:
                nearer = max(-(rect(status.speed, pose[2]) * direction.conjugate()).real, 0) * (age + _REACTION)
            else:
                # A silent robot may have driven on, in any direction, until its own guard stopped it.
                nearer = min(self._bases[other].speed, self._mission.input_limits[0]) * min(age, LINK_TIMEOUT)
            yield other, direction, abs(way) - radius - self._bases[other].radius - nearer
