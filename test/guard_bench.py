"""Guards with made-up orders and clocks, and a base that shares no code with the product."""

import cmath
import math
from collections import deque
from functools import cache

import numpy as np
import yaml
from fleets import robots_at, scenario

from formation_mabo.estimation.latency import Arrival
from formation_mabo.geometry import Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.safety.guard import Guard
from formation_mabo.supervision.orders import Orders

BURGER_RADIUS = 0.105
WALL_CLOCK = 1000.0
"""Stamps are this far ahead of the robots' time."""


@cache
def _mission(text):
    starts, changes = yaml.safe_load(text)
    return scenario(robots_at(starts, [start[:2] for start in starts], **changes)).mission


def mission_of(starts=((0, 0, 0), (50, 0, 0)), **changes):
    return _mission(yaml.safe_dump([starts, changes]))


def scan_of(*points):
    """Returns at these places, x + iy from the lidar, to a tenth of a degree."""
    ranges, step = np.zeros(3600), math.tau / 3600
    for point in points:
        ranges[round(cmath.phase(point) / step) % len(ranges)] = abs(point)
    return Scan(0.0, step, ranges, 0.0, 50.0)


class Bench:
    """One guard, which hears whatever it needs in order to drive."""

    def __init__(self, mission, name="robot1"):
        self.guard = Guard(mission, name, process=7)
        self.orders = {"sender": 1, "phase": "run", "anchor": (0, 0, 0)}
        self._serial = 0

    def order(self, now, **changes):
        self.orders |= changes
        self._serial += 1
        self.guard.on_orders(
            Orders(**{"admitted": self.guard.status(now).incarnation} | self.orders, serial=self._serial), now
        )

    def sense(self, now, pose=(0.0, 0.0, 0.0), velocity=(0.0, 0.0), age=0.0):
        self.guard.localiser.odometry(pose, Velocity(*velocity), Arrival(WALL_CLOCK + now - age, age, now))

    def step(self, now, request=(0.2, 0.0), pose=(0.0, 0.0, 0.0), velocity=(0.0, 0.0), **orders):
        self.guard.on_request(Velocity(*request), now)
        self.sense(now, pose, velocity)
        self.order(now, **orders)
        return self.guard.command(now)


class TrueBase:
    """Euler steps through a dead band, a delay, a gain, a lag and a limit on acceleration."""

    STEP = 0.01

    def __init__(self, pose, gain=1.0, delay=0.0, lag=0.0, acceleration=math.inf, dead_band=0.0, ramps_first=False):
        """A base that `ramps_first` limits its setpoint's change, as firmware does; another, its speed's."""
        self.place, self.yaw = complex(*pose[:2]), pose[2]
        self.speed = self.turn_rate = self._setpoint = 0.0
        self._gain, self._dead_band, self._ramps_first = gain, dead_band, ramps_first
        self._share = 1 - math.exp(-self.STEP / lag) if lag else 1.0
        self._most = acceleration * self.STEP
        self._under_way = deque([(0.0, 0.0)] * int(delay / self.STEP))

    @property
    def pose(self):
        return self.place.real, self.place.imag, math.remainder(self.yaw, math.tau)

    def step(self, command):
        self._under_way.append(command)
        speed, turn_rate = self._under_way.popleft()
        target = self._gain * speed if abs(speed) > self._dead_band else 0.0
        if self._ramps_first:
            self._setpoint += self._limited(target - self._setpoint)
            self.speed += self._share * (self._setpoint - self.speed)
        else:
            self.speed += self._limited(self._share * (target - self.speed))
        self.turn_rate += self._share * (turn_rate - self.turn_rate)
        self.yaw += self.turn_rate * self.STEP
        self.place += cmath.rect(self.speed * self.STEP, self.yaw)

    def _limited(self, change):
        return min(max(change, -self._most), self._most)
