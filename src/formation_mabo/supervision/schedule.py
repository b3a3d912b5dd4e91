"""When a real-time controller's steps are due. The orders set its clock, so wall clocks may differ."""

from math import ceil, inf

from formation_mabo.arrays import clamp
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import Inbox, Orders

_CREEP = 2e-4
"""Seconds that step 0 may move in a second, as two computers' clocks drift."""
_ROUND_SHARE = 0.22
"""Of the time for negotiation, that one round may wait: four rounds fit, with room for their solves."""
_SOLVE_SHARE = 0.05
"""Of the time for negotiation, that must be left for another round to begin."""
_CAUTIOUS = 0.3
"""Added to that share after a late step."""
_RELAXING = 0.99
"""Its factor after a timely one."""
_MOST_RESERVE = 0.7
_LATE_SHARE = 0.1
"""Of a period, after which a command counts as late."""


class Schedule:
    """A step's rounds run just before it is due, and end when it is."""

    def __init__(self, mission: Mission) -> None:
        self._dt = mission.dt
        self._negotiation = mission.robots.negotiation * mission.dt
        self._inbox: Inbox[Orders] = Inbox(mission.safety.link_timeout)
        self._origin = inf
        """The time of step 0."""
        self._reserve = _SOLVE_SHARE

    def receive(self, orders: Orders, now: float) -> bool:
        """False if they are stale."""
        last, silence = self._inbox.latest, now - self._inbox.received_at
        if not self._inbox.accept(orders, now):
            return False
        # The order that travelled fastest sets the clock.
        same_departure = last is not None and last.epoch == orders.epoch
        self._origin = min(self._origin + _CREEP * silence if same_departure else inf, now - orders.time)
        return True

    def orders_to_move(self, now: float) -> Orders | None:
        orders = self._inbox.latest
        return orders if orders and orders.moves and not self._inbox.silent(now) else None

    def first_step_after(self, now: float) -> int:
        return ceil((now - self._origin) / self._dt)

    def due(self, step: int) -> float:
        return self._origin + step * self._dt

    def rounds_begin(self, step: int) -> float:
        return self.due(step) - self._negotiation

    def until_rounds(self, now: float) -> float:
        return (self._origin - self._negotiation - now) % self._dt

    def round_ends(self, step: int, now: float) -> float:
        return min(now + _ROUND_SHARE * self._negotiation, self._last_round(step))

    def leaves_a_round(self, step: int, now: float) -> bool:
        return now <= self._last_round(step)

    def adapt(self, late: bool) -> None:
        """On a busy computer, fewer rounds are better than late commands."""
        reserve = self._reserve + _CAUTIOUS if late else _RELAXING * self._reserve
        self._reserve = clamp(reserve, _SOLVE_SHARE, _MOST_RESERVE)

    def _last_round(self, step: int) -> float:
        return self.due(step) - self._reserve * self._negotiation

    def late(self, step: int, now: float) -> bool:
        return now > self.due(step) + _LATE_SHARE * self._dt
