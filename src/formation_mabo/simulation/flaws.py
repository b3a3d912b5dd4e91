"""What every simulated plant does with `truth`: slow motors, pushes, noise, and their changes in time."""

from bisect import bisect_right
from typing import Any

import numpy as np

from formation_mabo.arrays import Array, on_yaw_grid, wrap
from formation_mabo.plants.fleet import Fleet, Member
from formation_mabo.plants.interface import Plant
from formation_mabo.simulation.truth import Condition, Faults, parse_truth
from formation_mabo.symbolic import Expression, ca

_STEP_DECIMALS = 9
"""So that a time of whole steps stays whole after the division."""
_NO_LAG = 1e-12
"""Seconds. Stands for a lag of zero, which cannot be divided by."""
_INSTANT = 1e-6
"""Seconds. Over so short a step, a plant's motion is its velocity."""


class Motors:
    """Delay, dead band and lag between the commands and the inputs that act."""

    def __init__(self, ever: list[Faults], agents: int, inputs: int, dt: float) -> None:
        """`ever` holds all the faults that `adopt` may be given."""
        self._dt = dt
        self._ideal = not any(f.delay or f.lag or f.dead_band for f in ever)
        longest = int(self._delays(ever).max())
        self._queue = np.zeros((longest + 2, agents, inputs))
        self._speed = np.zeros((agents, inputs))

    def _delays(self, faults: list[Faults]) -> Array:
        return np.array([f.delay / self._dt for f in faults]).round(_STEP_DECIMALS)

    def adopt(self, faults: list[Faults]) -> None:
        """One for each agent. Speeds, and commands under way, are kept."""
        steps = self._delays(faults)
        self._whole = steps.astype(int)
        self._part = (steps % 1)[:, None]
        self._dead_band = np.array([f.dead_band or (0.0,) * self._speed.shape[1] for f in faults])
        lag = np.array([[max(f.lag, _NO_LAG)] for f in faults])
        self._left_at_end = np.exp(-self._dt / lag)
        self._left_on_average = lag / self._dt * (1 - self._left_at_end)

    def stop(self) -> None:
        self._queue[:] = 0
        self._speed[:] = 0

    def drive(self, commands: Array) -> Array:
        """The mean input over the next period."""
        if self._ideal:
            return commands
        self._queue[1:] = self._queue[:-1]
        self._queue[0] = np.where(np.abs(commands) < self._dead_band, 0.0, commands)
        agents = np.arange(len(commands))
        target = (1 - self._part) * self._queue[self._whole, agents]
        target += self._part * self._queue[self._whole + 1, agents]
        gap = self._speed - target
        self._speed = target + gap * self._left_at_end
        mean: Array = target + gap * self._left_on_average
        return mean


class Flaws:
    """A fleet's `truth` through an episode. A phase lasts from one change, of any agent, to the next."""

    def __init__(self, fleet: Fleet, truth: dict[str, Any], dt: float, drives_per_step: int = 1) -> None:
        self._histories = [parse_truth(fleet, name, truth[name]) for name in fleet.names]
        ever = [condition for history in self._histories for condition in history]
        self._times = sorted({condition.since for condition in ever})
        self._first_steps = [round(time / dt, _STEP_DECIMALS) for time in self._times]
        faults = [condition.faults for condition in ever]
        self.motors = Motors(faults, len(fleet.names), len(fleet.plant.inputs), dt / drives_per_step)
        self._zero = (0.0,) * len(fleet.plant.states)
        self._share = dt / fleet.mission.dt
        self._yaw = fleet.plant.state_index("yaw")
        self.reset(0, 0)

    def reset(self, seed: int, episode: int) -> None:
        """Every episode has its own disturbance and noise, whatever ran before it."""
        self._pushes = np.random.default_rng([seed, episode, 0])
        self._sensors = np.random.default_rng([seed, episode, 1])
        self._steps = 0
        self._enter(0)
        self.motors.stop()

    def begin_step(self) -> None:
        phase = bisect_right(self._first_steps, self._steps) - 1
        if phase != self.phase:
            self._enter(phase)
        self._steps += 1

    def _enter(self, phase: int) -> None:
        self.phase = phase
        now = self._times[phase]
        self.conditions = [[c for c in history if c.since <= now][-1] for history in self._histories]
        faults = [condition.faults for condition in self.conditions]
        self.motors.adopt(faults)
        self._low = self._share * np.array([f.disturbance.low if f.disturbance else self._zero for f in faults])
        high = self._share * np.array([f.disturbance.high if f.disturbance else self._zero for f in faults])
        self._span = high - self._low
        self._noise = np.array([f.noise or self._zero for f in faults])

    def pushed(self, states: Array) -> Array:
        moved: Array = states + self._low + self._span * self._pushes.random(self._low.shape)
        return moved

    def measured(self, states: Array) -> Array:
        measured: Array = states + self._noise * self._sensors.standard_normal(self._noise.shape)
        if self._yaw is not None:
            measured[:, self._yaw] = on_yaw_grid(wrap(measured[:, self._yaw]))
        return measured


def rim_speeds(plant: Plant, member: Member, condition: Condition, u: Expression, separation: float) -> Expression:
    """Of the left and the right wheel, m/s, with the plant's own faults and then `wheel_gain`."""
    velocity = plant.true_step(ca.SX.zeros(3), u, condition.own, member.model, _INSTANT) / _INSTANT
    speed = velocity[0]
    turning = velocity[2] * separation / 2
    left_gain, right_gain = condition.faults.wheel_gain or (1.0, 1.0)
    return ca.vertcat(left_gain * (speed - turning), right_gain * (speed + turning))
