"""A robot's pipeline on a given path, with a lidar whose rays are cast in closed form."""

import math

import numpy as np
from guard_bench import WALL_CLOCK, mission_of

from formation_mabo.estimation.latency import Arrival
from formation_mabo.geometry import Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.safety.pipeline import Pipeline

ANGLES = np.radians(np.arange(360))
ROOM = (-1.3, 2.9, -1.1, 2.2)
"""Left, right, bottom, top."""
BURGER_LIDAR = (-0.032, 0.0, 0.0)


def mapped(room=ROOM):
    left, right, bottom, top = room
    walls = [(left - 1, left, bottom, top), (right, right + 1, bottom, top)]
    walls += [(left, right, bottom - 1, bottom), (left, right, top, top + 1)]
    return {"polygons": [[[a, c], [b, c], [b, d], [a, d]] for a, b, c, d in walls]}


def cast(origins, directions, room, discs):
    ranges = np.full(len(directions), np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for part, ends in ((np.real, room[:2]), (np.imag, room[2:])) if room else ():
            ranges = np.minimum(ranges, np.max([(end - part(origins)) / part(directions) for end in ends], axis=0))
        for centre, radius in discs:
            seen = (centre - origins) * directions.conj()
            hit = seen.real - np.sqrt(radius**2 - seen.imag**2)
            ranges = np.where((hit > 0) & (hit < ranges), hit, ranges)
    return np.where(ranges < 3.5, ranges, np.inf)


class Drive:
    """Along an arc from the origin. Its attributes may change at any time, but for the velocity."""

    def __init__(self, velocity=(0.0, 0.0), room=ROOM, seed=0, **scenario):
        self.pipeline = Pipeline(mission_of(**scenario), "robot1")
        self.pipeline.enabled = True
        self.pipeline.localiser.restore_anchor((0.0, 0.0, 0.0), None)
        self.velocity, self.room, self.now = Velocity(*velocity), room, 0.0
        self.random = np.random.default_rng(seed)
        self.discs = lambda time: []
        self.spoil = lambda ranges: ranges
        self.lidar, self.handedness, self.noise = BURGER_LIDAR, 1, 0.005
        self.sweep, self.stamped_at_start, self.clockwise, self.latency = 0.0, False, True, 0.0

    def pose(self, time):
        speed, turn_rate = self.velocity
        yaw = turn_rate * time
        return speed * time * np.sinc(yaw / math.tau) * np.exp(0.5j * yaw), yaw

    def scan(self):
        """Drives on for 0.2 s, and returns the points in the world."""
        for _ in range(4):
            self.now += 0.05
            place, yaw = self.pose(self.now)
            pose = (place.real, place.imag, math.remainder(yaw, math.tau))
            self.pipeline.localiser.odometry(pose, self.velocity, Arrival(WALL_CLOCK + self.now, 0.0, self.now))
            self.pipeline.command(False, [], self.now)
        times = self.now - self.latency - np.linspace(0, self.sweep, 360)[:: 1 if self.clockwise else -1]
        places, yaws = self.pose(times)
        origins = places + np.exp(1j * yaws) * complex(*self.lidar[:2])
        directions = np.exp(1j * (yaws + self.lidar[2] + self.handedness * ANGLES))
        ranges = cast(origins, directions, self.room, self.discs(self.now))
        ranges = self.spoil(ranges + self.noise * self.random.standard_normal(360))
        age = self.latency + self.sweep * self.stamped_at_start
        scan = Scan(0.0, ANGLES[1], ranges, 0.12, 3.5, self.sweep / 359)
        self.pipeline.on_scan(scan, Arrival(WALL_CLOCK + self.now - age, age, self.now), [])
        return self.pipeline.scans.points

    def fault_within(self, seconds):
        for _ in range(round(seconds / 0.2)):
            self.scan()
            if fault := self.pipeline.faults.scan_fault(self.now):
                return fault
        return None
