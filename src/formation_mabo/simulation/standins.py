"""Stand-ins for real bases, on the simulated plant. Rehearsals, tests and benchmarks all use these.

Like the real ones, each has its own odometry origin, limits and truncates its commands, and keeps its last
speed until its own timeout, if it has one. They do no I/O, and are handed the time.
"""

from collections import deque
from dataclasses import dataclass, field
from math import inf, nan
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, wrap
from formation_mabo.geometry import STANDSTILL, Pose, Velocity, compose, distance, origin
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.bases import Base
from formation_mabo.simulation.fault_injection import driver_output
from formation_mabo.simulation.lidar_driver import STEPS_PER_SCAN, LidarDriver, TimedScan
from formation_mabo.simulation.odometry import Odometry
from formation_mabo.simulation.plant import SimulatedPlant

PERIOD = 0.05
"""Seconds between a base's reports, as on a TurtleBot."""
_LONGEST_STALL = 0.5
"""Seconds for which the bases drive on while their process is stalled."""
_HUGE = 3e6
_AMCL_DISTANCE, _AMCL_TURN = 0.25, 0.2
"""m and rad after which AMCL publishes again."""
_MARKER_HEIGHT = 0.15
_VOLTAGE_RANGE = 1.8
"""V from empty to full, by a TurtleBot3's firmware."""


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
    spike: float = 0.0
    """Added to the next turn rate that its odometry reports."""
    frozen: bool = False
    """Its absolute pose is repeated, with fresh stamps."""
    hidden: bool = False
    """Its absolute pose is all zeros, the quaternion too."""
    y_up: bool = False
    unit: float = 1.0
    """Of its absolute pose, in a metre."""
    turned: float = 0.0
    """Radians added to the heading of its absolute pose."""
    offset: complex = 0j
    """The error of its absolute position, m. AMCL reports its size as the standard deviation."""
    blind: bool = False
    """Its lidar is silent."""
    charge: float = 1.0
    """Of its battery, from 0 to 1."""


class Report(NamedTuple):
    name: str
    time: float
    """When it was measured, with the error of the base's clock."""
    odometry: Pose
    velocity: Velocity
    located: Pose | None
    """In the world, as motion capture or a localiser has it, once published. NaN stands for a zero quaternion."""
    height: float
    scan: TimedScan | None
    uncertainty: float = 0.0
    """Of `located`, m."""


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
    located: Pose | None = None
    """Its last absolute pose. None makes AMCL publish at rest."""
    under_way: deque[tuple[float, Report]] = field(default_factory=deque)

    def __post_init__(self) -> None:
        self.lidar = LidarDriver(self.base.lidar_clockwise, PERIOD)

    def battery(self) -> tuple[float, float]:
        """The percentage, in its driver's scale, and the voltage."""
        charge, empty = self.quirks.charge, self.base.empty_voltage
        return (100.0 * charge, empty + _VOLTAGE_RANGE * charge) if empty else (float(charge), nan)

    def count_until(self, time: float) -> None:
        obeyed_until = min(time, self.commanded_at + self.base.command_timeout)
        seconds = max(obeyed_until - self.counted_until, 0.0) if self.command != STANDSTILL else 0.0
        self.travel = (self.travel[0] + self.command.speed * seconds, self.travel[1] + self.command.turn_rate * seconds)
        self.counted_until = time


class StandIns:
    def __init__(self, fleet: Fleet, plant: SimulatedPlant, now: float) -> None:
        """The plant's step must be `PERIOD`."""
        self.plant = plant
        self._localisation = fleet.mission.robots.localisation
        self._steps = 0
        self.contacts: Array | None = None if plant.contacts is None else np.zeros(len(fleet.names), dtype=int)
        """For each robot, the count of steps in which it touched something."""
        self.time = now
        """Of the plant's states."""
        starts = zip(fleet.members.items(), plant.states.tolist(), strict=True)
        self.bases = {
            name: StandIn(member.base, origin((0.0, 0.0, 0.0), tuple(start))) for (name, member), start in starts
        }

    def command(self, name: str, velocity: Velocity, now: float) -> None:
        self._catch_up(now)
        standin = self.bases[name]
        standin.count_until(now)
        standin.command = driver_output(standin.base, velocity)
        standin.commanded_at = now

    def reports(self, now: float) -> list[Report]:
        """Those that have arrived since the last call."""
        self._catch_up(now)
        arrived = []
        for standin in self.bases.values():
            while standin.under_way and standin.under_way[0][0] <= now:
                arrived.append(standin.under_way.popleft()[1])
        return arrived

    def skip_stall(self, now: float) -> None:
        """Call it first whenever the process runs. In a long stall the world stands still.

        Real bases would have obeyed their guards' order to stop by then, which here still waits in a queue.
        """
        periods = (now - self.time - _LONGEST_STALL) // PERIOD
        if periods > 0:
            self._catch_up(self.time + _LONGEST_STALL)
            self.time += periods * PERIOD
            for standin in self.bases.values():
                standin.counted_until = self.time

    @property
    def plant_time(self) -> float:
        """Seconds that the plant has simulated."""
        return self._steps * PERIOD

    def next_report(self) -> float:
        late = (standin.under_way[0][0] for standin in self.bases.values() if standin.under_way)
        return min(self.time + PERIOD, *late, inf)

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
        before = self.plant.states.copy()
        # The mean of two truncated commands must not be truncated again.
        self.plant.advance(np.array(means))
        self._steps += 1
        if self.contacts is not None and self.plant.contacts is not None:
            self.contacts += self.plant.contacts
        measured = self.plant.measure()
        odometry = self.plant.odometry() or _perfect_odometry(measured, self.plant.states - before)
        scans = self._scans()
        for index, (name, standin) in enumerate(self.bases.items()):
            quirks = standin.quirks
            speed, turn_rate = odometry.velocities[index].tolist()
            pose = tuple(measured[index].tolist())
            report = Report(
                name=name,
                time=self.time + quirks.clock,
                odometry=_odometry(standin, tuple(odometry.poses[index].tolist())),
                velocity=Velocity(speed, turn_rate + quirks.spike),
                located=self._located(standin, pose),
                height=-pose[1] * quirks.unit if quirks.y_up else 0.0,
                scan=scans[index] if scans and not quirks.blind else None,
                uncertainty=abs(quirks.offset),
            )
            quirks.spike = 0.0
            if not quirks.silent:
                standin.under_way.append((self.time + quirks.late, report))

    def _scans(self) -> list[TimedScan]:
        """One for each robot if they are due, and the plant has lidars."""
        lidars, due = [standin.lidar for standin in self.bases.values()], self._steps % STEPS_PER_SCAN == 0
        instants = self.plant.scans() if due or any(lidar.quirks.sweep for lidar in lidars) else None
        if not instants:
            return []
        for lidar, scan in zip(lidars, instants, strict=True):
            lidar.on_instant(scan)
        return [lidar.publish() for lidar in lidars] if due else []

    def _located(self, standin: StandIn, pose: Pose) -> Pose | None:
        quirks, last = standin.quirks, standin.located
        if self._localisation == "odometry":
            return None
        if quirks.hidden:
            return 0.0, 0.0, nan
        if quirks.frozen and last:
            return last
        x, y, yaw = pose[0] + quirks.offset.real, pose[1] + quirks.offset.imag, pose[2]
        located = (x * quirks.unit, (_MARKER_HEIGHT if quirks.y_up else y) * quirks.unit, wrap(yaw + quirks.turned))
        rests = last and distance(last, located) < _AMCL_DISTANCE and abs(wrap(located[2] - last[2])) < _AMCL_TURN
        if self._localisation == "amcl" and rests:
            return None
        standin.located = located
        return located


def _perfect_odometry(poses: Array, change: Array) -> Odometry:
    """A plant without physics has no wheels to slip."""
    ahead = change[:, 0] * np.cos(poses[:, 2]) + change[:, 1] * np.sin(poses[:, 2])
    return Odometry(poses, np.column_stack([ahead, change[:, 2]]) / PERIOD)


def _odometry(standin: StandIn, pose: Pose) -> Pose:
    quirks = standin.quirks
    if quirks.reset:
        quirks.reset = False
        standin.zero = origin((0.0, 0.0, 0.0), pose)
    x, y, yaw = compose(standin.zero, pose)
    if quirks.huge_for > 0:
        quirks.huge_for -= 1
        x += _HUGE
    return nan if quirks.nan else x + quirks.shift, y, yaw
