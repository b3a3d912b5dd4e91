"""Stand-ins for real bases, on the simulated plant. Rehearsals, tests and benchmarks all use these.

Like the real ones, each has its own odometry origin, limits and truncates its commands, and keeps its last
speed until its own timeout, if it has one. They do no I/O, and are handed the time.
"""

from collections import deque
from dataclasses import dataclass, field
from math import cos, inf, nan, sin, trunc
from typing import NamedTuple

import numpy as np

from formation_mabo.geometry import STANDSTILL, Pose, Velocity, compose, origin
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.bases import Base
from formation_mabo.simulation.simulator import Simulator

PERIOD = 0.05
"""Seconds between a base's reports, as on a TurtleBot."""
_HUGE = 3e6


@dataclass
class Quirks:
    """What users have seen bases do. These may change at any time."""

    clock: float = 0.0
    """Seconds by which its stamps are ahead."""
    late: float = 0.0
    """Seconds for which its reports are under way."""
    silent: bool = False
    nan: bool = False
    shift: float = 0.0
    """Metres added to its odometry's x."""
    reset: bool = False
    """Its odometry starts again from zero, once."""
    huge_for: int = 0
    """So many reports are far off, as in a driver that is starting."""


class Report(NamedTuple):
    name: str
    time: float
    """When it was measured, with the error of the base's clock."""
    odometry: Pose
    velocity: Velocity
    located: Pose
    """In the world, as motion capture or a localiser has it."""


@dataclass
class StandIn:
    base: Base
    zero: Pose
    """Turns a pose in the world into one of its odometry."""
    quirks: Quirks = field(default_factory=Quirks)
    command: Velocity = STANDSTILL
    commanded_at: float = -inf
    travel: tuple[float, float] = (0.0, 0.0)
    """The command's integral over this period so far."""
    counted_until: float = -inf
    under_way: deque[tuple[float, Report]] = field(default_factory=deque)

    def count_until(self, time: float) -> None:
        obeyed_until = min(time, self.commanded_at + self.base.command_timeout)
        seconds = max(obeyed_until - self.counted_until, 0.0) if self.command != STANDSTILL else 0.0
        self.travel = (self.travel[0] + self.command.speed * seconds, self.travel[1] + self.command.turn_rate * seconds)
        self.counted_until = time


class StandIns:
    def __init__(self, fleet: Fleet, simulator: Simulator, now: float) -> None:
        """The simulator's step must be `PERIOD`."""
        self.simulator = simulator
        self.time = now
        """Of the simulator's states."""
        starts = zip(fleet.members.items(), simulator.states.tolist(), strict=True)
        self.bases = {
            name: StandIn(member.base, origin((0.0, 0.0, 0.0), tuple(start))) for (name, member), start in starts
        }

    def command(self, name: str, velocity: Velocity, now: float) -> None:
        self._catch_up(now)
        standin = self.bases[name]
        standin.count_until(now)
        standin.command = _as_obeyed(standin.base, velocity)
        standin.commanded_at = now

    def reports(self, now: float) -> list[Report]:
        """Those that have arrived since the last call."""
        self._catch_up(now)
        arrived = []
        for standin in self.bases.values():
            while standin.under_way and standin.under_way[0][0] <= now:
                arrived.append(standin.under_way.popleft()[1])
        return arrived

    def _catch_up(self, now: float) -> None:
        while now >= self.time + PERIOD:
            self.time += PERIOD
            self._step()

    def _step(self) -> None:
        means = []
        for standin in self.bases.values():
            standin.count_until(self.time)
            means.append(np.divide(standin.travel, PERIOD))
            standin.travel = (0.0, 0.0)
        before = self.simulator.states.copy()
        self.simulator.step(np.array(means))
        rates = ((self.simulator.states - before) / PERIOD).tolist()
        for name, (x, y, yaw), (x_rate, y_rate, turn_rate) in zip(
            self.bases, self.simulator.measure().tolist(), rates, strict=True
        ):
            self._report(name, (x, y, yaw), Velocity(x_rate * cos(yaw) + y_rate * sin(yaw), turn_rate))

    def _report(self, name: str, pose: Pose, velocity: Velocity) -> None:
        standin = self.bases[name]
        quirks = standin.quirks
        if quirks.reset:
            quirks.reset = False
            standin.zero = origin((0.0, 0.0, 0.0), pose)
        x, y, yaw = compose(standin.zero, pose)
        if quirks.huge_for > 0:
            quirks.huge_for -= 1
            x += _HUGE
        odometry = (nan if quirks.nan else x + quirks.shift, y, yaw)
        if not quirks.silent:
            report = Report(name, self.time + quirks.clock, odometry, velocity, pose)
            standin.under_way.append((self.time + quirks.late, report))


def _as_obeyed(base: Base, velocity: Velocity) -> Velocity:
    parts = base.feasible(*velocity)
    if not base.resolution:
        return Velocity(*parts)
    # Rounded first, or 0.29 / 0.01 would truncate to 28.
    return Velocity(*(trunc(round(part / base.resolution, 6)) * base.resolution for part in parts))
