"""A base in closed form, wired straight to a localiser. It shares no code with the simulator or the fault models."""

import cmath
import math
import random
from collections import deque
from functools import cache

from fleets import robots_at, scenario

from formation_mabo.estimation.frames.frame_tree import Link, Transform
from formation_mabo.estimation.frames.tf_pose import TfPose
from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.localisation import Localiser
from formation_mabo.geometry import Velocity
from formation_mabo.perception.scan_filter import ScanFilter
from formation_mabo.safety.fault_monitor import FaultMonitor
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.frames import TfNames

PERIOD = 0.05
START = (1.0, 2.0, 0.5)
TOP = Velocity(0.2, 1.0)
EPOCH = 1000.0
"""The stamp at the time zero."""


@cache
def mission_of(mode, start):
    return scenario(robots_at([start], [start[:2]], robots={"localisation": mode})).mission


class MonitoredLocaliser(Localiser):
    """With the monitor that finds its faults, for commands that no collision monitor has lowered."""

    def __init__(self, mission, name, top):
        super().__init__(mission, name, top)
        self.monitor = FaultMonitor(mission.safety, self, ScanFilter(base_of(mission, name), 1.0))
        self.fault, self.reset_faults = self.monitor.fault, self.monitor.reset

    def commanded(self, command, may_drive, now):
        self.on_command(command, may_drive, now)
        self.monitor.on_command(command, may_drive, now)


def localiser_of(mode, start=(0.0, 0.0, 0.0)):
    return MonitoredLocaliser(mission_of(mode, start), "robot1", TOP)


def moved(pose, ahead=0.0, left=0.0, turn=0.0):
    """After a step in the robot's own frame, and then a turn."""
    place = complex(*pose[:2]) + complex(ahead, left) * cmath.exp(1j * pose[2])
    return place.real, place.imag, math.remainder(pose[2] + turn, math.tau)


def along_arc(pose, way, turn, left=0.0):
    chord = complex(way, left) * ((cmath.exp(1j * turn) - 1) / (1j * turn) if abs(turn) > 1e-9 else 1)
    return moved(pose, chord.real, chord.imag, turn)


def frame_of(world, local):
    """The frame in which `world` reads as `local`."""
    return moved((*world[:2], world[2] - local[2]), -local[0], -local[1])


def wandering(seed, top=TOP):
    """Commands that change at random moments: stops, reversals, turns on the spot and arcs."""
    draw, command = random.Random(seed), (0.0, 0.0)
    while True:
        command = [draw.choice([0, limit, draw.uniform(-limit, limit)]) for limit in top]
        yield command, draw.choice([0.1, 0.4, 1.0, 2.0])


class Rig:
    """Its attributes may change at any time. Pairs run over the way and the turn."""

    def __init__(self, mode="odometry", start=START, **flaws):
        self.mode = mode
        self.localiser = localiser_of(mode, start)
        self.now, self.truth, self.wheels = 0.0, start, (5.0, -3.0, 2.0)
        self.gain, self.delay, self.lag = (1.0, 1.0), 0.0, 0.0
        self.veer = 0.0
        """Radians in each metre, from unequal wheels."""
        self.grip = (1.0, 1.0)
        """The true motion over the wheels'."""
        self.skid, self.twirl = 0.0, 0.0
        """Metres to the left, and radians, for each metre. The wheels notice neither."""
        self.push = (0.0, 0.0)
        """Velocity from outside, which turns the wheels."""
        self.gyro_drift = 0.0
        self.twist = lambda speed, turn_rate: (speed, turn_rate)
        self.marker = lambda pose: pose
        self.noise = 0.0
        """Of the absolute pose, m and rad."""
        self.correction_period = 0.5
        self.silent = False
        vars(self).update(flaws)
        self._random = random.Random(0)
        self._commands, self._speeds = deque(maxlen=40), [0.0, 0.0]
        self._tf = TfPose(TfNames("/tf", "map", "base", "frames"), 3.5, 0.4)
        self._corrected_at = -math.inf
        self._report((0.0, 0.0))

    @property
    def fault(self):
        return self.localiser.fault(self.now)

    def drive(self, command, seconds, armed=True):
        """As under a guard, a fault ends the drive, and is returned."""
        for _ in range(round(seconds / PERIOD)):
            self.localiser.commanded(Velocity(*command), armed, self.now)
            if armed and not self.silent and self.fault:
                return self.fault
            self._advance(command)
        return self.fault

    def wait(self, seconds):
        return self.drive((0.0, 0.0), seconds, armed=False)

    def wander(self, seed, seconds):
        end = self.now + seconds
        for command, duration in wandering(seed):
            if self.drive(command, duration) or self.now > end:
                break
        return self.fault

    def _advance(self, command):
        self._commands.appendleft(command)
        waiting = round(self.delay / PERIOD)
        obeyed = self._commands[waiting] if waiting < len(self._commands) else (0.0, 0.0)
        left = math.exp(-PERIOD / self.lag) if self.lag else 0.0
        steps = []
        for axis in range(2):
            target = self.gain[axis] * obeyed[axis]
            gap = self._speeds[axis] - target
            steps.append((target + self.push[axis]) * PERIOD + gap * self.lag * (1 - left))
            self._speeds[axis] = target + gap * left
        way, turn = steps[0], steps[1] + self.veer * steps[0]
        self.wheels = along_arc(self.wheels, way, turn + self.gyro_drift * PERIOD)
        self.truth = along_arc(self.truth, self.grip[0] * way, self.grip[1] * turn + self.twirl * way, self.skid * way)
        self.now += PERIOD
        if not self.silent:
            self._report((way / PERIOD, turn / PERIOD))

    def _report(self, velocity):
        arrival = Arrival(EPOCH + self.now, 0.0, self.now)
        self.localiser.odometry(self.wheels, Velocity(*self.twist(*velocity)), arrival)
        if self.mode == "odometry":
            return
        seen = tuple(value + self._random.gauss(0, self.noise) for value in self.marker(self.truth))
        corrects = self.now - self._corrected_at > self.correction_period - PERIOD / 2
        if corrects:
            self._corrected_at = self.now
        if self.mode == "tf":
            links = [Link("odom", "base", Transform.from_floor(self.wheels), arrival.stamp)]
            if corrects:
                links.append(Link("map", "odom", Transform.from_floor(frame_of(seen, self.wheels)), arrival.stamp))
            fix = self._tf.receive(links, self.now)
            self.localiser.absolute(fix.pose, arrival, fix.predicted)
        elif corrects or self.mode == "mocap":
            self.localiser.absolute(seen, arrival)
