"""The stopping distance of a healthy base. All braking rests on it: for obstacles, robots and lidar returns.

A base follows its command u with a gain g, a delay d and a lag tau, and slows by at most a. From a pose at which it was
measured at the speed v, with zero commanded from now on, it drives no further than

    g * (the integral of u since d before that pose) + tau * v + (its highest speed)^2 / (2 a).

Only d + tau <= T is known, so the first two terms are bounded by the integral of max(g u, v) since T before the pose.
At a steady speed that is the textbook's v * (T + the pose's age) + v^2 / (2 a).
"""

from collections import deque
from math import copysign, cos, inf, sin, sqrt
from typing import NamedTuple

import numpy as np

from formation_mabo.geometry import STANDSTILL, Pose, Velocity, driven
from formation_mabo.plants.actuator import delayed_integrals, truncated
from formation_mabo.scenario.bases import Base
from formation_mabo.scenario.schema import SafetySettings

COMMAND_HOLD = 0.1
"""Seconds for which a command may stand before the guard corrects it: a tick, and one that is late."""
MAX_GAIN = 4.0
"""Of a healthy base: what it drives, over what it is told."""
_DEAD_BAND = 0.03
"""m/s. A healthy base may ignore commands up to this."""
_GAIN_WINDOW, _GAIN_PERIOD = 2.0, 0.2
"""Seconds of driving from which the gain is bounded, and between two such bounds."""
_LEAST_TRAVEL = 0.01
"""Metres that must have been commanded in that time."""
_DELAYS = np.array([0, 0.5, 1, 0.5, 0])
_LAGS = (0, 0, 0, 0.5, 1)
"""The extremes of healthy bases, as shares of the response time."""


def response_time(safety: SafetySettings) -> float:
    """The longest delay plus lag of a healthy base, s."""
    return 2 * safety.reaction_time


def braking_distance(speed: float, deceleration: float) -> float:
    return speed**2 / (2 * deceleration)


class Stop(NamedTuple):
    """How a base comes to rest, in one direction, if it is commanded zero from now on."""

    reaction_distance: float
    """What it drives before it brakes, m."""
    peak_speed: float
    """The highest that it may reach until then, m/s."""
    deceleration: float
    latency: float
    """The response time plus the pose's age, s."""
    gain: float = 1.0

    @property
    def distance(self) -> float:
        return self.reaction_distance + braking_distance(self.peak_speed, self.deceleration)

    def distance_after(self, command: float, hold: float) -> float:
        """If one more speed is commanded first, for `hold` seconds."""
        speed = self.gain * command
        return self.reaction_distance + speed * hold + braking_distance(max(speed, self.peak_speed), self.deceleration)

    def max_command(self, room: float, hold: float) -> float:
        """The inverse of `distance_after`; zero if even that is too late."""
        if room <= self.distance:
            return 0.0
        speed = min((room - self.distance) / hold, self._speed_for(room - self.reaction_distance, hold))
        if self.deceleration < inf:
            # A base that ramps cannot follow short bursts, so it gets no more than it could keep up.
            speed = min(speed, self._speed_for(room, self.latency + hold))
        return speed / self.gain

    def _speed_for(self, distance: float, seconds: float) -> float:
        """The root of v * seconds + v^2 / (2 a) = distance, in a form that holds for an infinite a."""
        return 2 * distance / (seconds + sqrt(seconds**2 + 2 * distance / self.deceleration))


class _Command(NamedTuple):
    since: float
    velocity: Velocity
    obeyed: float
    """Its speed after truncation and the widest dead band."""
    followed: float
    """How much of that even the slowest ramp has reached."""


class _Sample(NamedTuple):
    time: float
    pose: Pose
    velocity: Velocity
    travel: float
    """Forwards less backwards, since the first sample, m."""


class StoppingModel:
    """Keeps one base's recent commands and motion, and from them a bound on its gain."""

    def __init__(self, base: Base, safety: SafetySettings) -> None:
        self._deceleration = base.acceleration
        self._resolution = base.resolution
        self._response = response_time(safety)
        self._memory = max(_GAIN_WINDOW, safety.scan_timeout, self._response)
        self._commands: deque[_Command] = deque([_Command(-inf, STANDSTILL, 0.0, 0.0)])
        self._commanded_at = -inf
        self._samples: deque[_Sample] = deque()
        self._bounded_at = -inf
        self.gain = MAX_GAIN
        """The worst until the base has shown its own, and never below one."""

    def on_command(self, command: Velocity, now: float) -> None:
        last = self._commands[-1]
        obeyed = truncated(command.speed, self._resolution)
        obeyed = obeyed if abs(obeyed) > _DEAD_BAND else 0.0
        reached = abs(obeyed)
        if self._deceleration < inf:
            ramped = abs(last.followed) + self._deceleration / self.gain * (now - self._commanded_at)
            reached = min(reached, ramped) if last.obeyed * obeyed > 0 else 0.0
        latest = _Command(now, command, obeyed, copysign(reached, obeyed))
        if latest[1:] != last[1:]:
            self._commands.append(latest)
        self._commanded_at = now
        oldest = (self._samples[0].time if self._samples else now) - self._response
        while len(self._commands) > 1 and self._commands[1].since < oldest:
            self._commands.popleft()

    def on_pose(self, pose: Pose, velocity: Velocity, time: float, may_drive: bool) -> None:
        """`time` is when it was measured. While the robot may not drive, people may carry it about."""
        samples = self._samples
        if not may_drive or (samples and time < samples[-1].time):
            samples.clear()
        if samples and time == samples[-1].time:
            return
        travel = samples[-1].travel + _ahead(samples[-1].pose, pose) if samples else 0.0
        samples.append(_Sample(time, pose, velocity, travel))
        while samples[0].time < time - self._memory:
            samples.popleft()
        if abs(time - self._bounded_at) >= _GAIN_PERIOD:
            self._bounded_at = time
            self._bound_gain()

    def pose_at(self, time: float) -> Pose:
        """From the nearest pose that is kept. Beyond the latest it only turns, since it may have braked."""
        nearest = min(self._samples, key=lambda sample: abs(sample.time - time))
        velocity = nearest.velocity._replace(speed=0.0) if time > self._samples[-1].time else nearest.velocity
        return driven(nearest.pose, velocity, time - nearest.time)

    def stop(self, direction: float, now: float) -> Stop:
        """Forwards (1) or backwards (-1), from the latest pose."""
        latency = self._response + now - self._samples[-1].time
        return Stop(*self._pending(0, direction, self.gain, now), self._deceleration, latency, self.gain)

    def turn(self, direction: float, now: float) -> float:
        """How far it may yet turn to the left (1) or right (-1), rad."""
        return self._pending(1, direction, 1.0, now)[0]

    def _pending(self, axis: int, direction: float, gain: float, now: float) -> tuple[float, float]:
        """The integral of max(g u, v), and its peak."""
        latest = self._samples[-1]
        measured = max(direction * latest.velocity[axis], 0.0)
        start, end = latest.time - self._response, now
        total = peak = 0.0
        for since, command, _, _ in reversed(self._commands):
            rate = max(direction * gain * command[axis], measured)
            total += rate * (end - max(since, start))
            peak = max(peak, rate)
            if since <= start:
                break
            end = since
        return total, peak

    def _bound_gain(self) -> None:
        """Each extreme base explains the travel by another gain. The estimate moves only as far as they all demand."""
        # The extremes enclose all healthy bases only while every command that acts has the same sign.
        times, _, all_obeyed, all_followed = zip(*self._commands, strict=True)
        ramp_time = MAX_GAIN * (max(all_obeyed) - min(all_obeyed)) / self._deceleration
        start, last = self._reversed_at() + self._response + ramp_time, self._samples[-1]
        first = next((sample for sample in self._samples if sample.time >= start), last)
        speeds = np.transpose([all_obeyed, all_followed])
        integrals = delayed_integrals(times, speeds, first.time, last.time, self._response * _DELAYS).tolist()
        if min(abs(followed) for _, followed in integrals) < _LEAST_TRAVEL:
            return
        before, after = first.velocity.speed, last.velocity.speed
        ramping = (after * abs(after) - before * abs(before)) / (2 * self._deceleration)
        lowest, highest = inf, -inf
        for lag, (obeyed, followed) in zip(_LAGS, integrals, strict=True):
            lagging = last.travel - first.travel + self._response * lag * (after - before)
            lowest = min(lowest, lagging / obeyed, (lagging + ramping) / obeyed)
            highest = max(highest, lagging / followed, (lagging + ramping) / followed)
        self.gain = min(max(min(self.gain, highest), lowest, 1.0), MAX_GAIN)

    def _reversed_at(self) -> float:
        """When the last command ended whose sign differs from that of a later one."""
        sign, end = 0.0, inf
        for command in reversed(self._commands):
            if sign * command.obeyed < 0:
                return end
            sign, end = sign or command.obeyed, command.since
        return -inf


def _ahead(last: Pose, pose: Pose) -> float:
    return (pose[0] - last[0]) * cos(last[2]) + (pose[1] - last[1]) * sin(last[2])
