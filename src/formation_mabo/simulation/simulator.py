"""The simulated plant: the only reader of a scenario's `truth`."""

from typing import Any

import numpy as np
from pydantic import Field

from formation_mabo.arrays import Array, on_yaw_grid, wrap
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.document import Key, Mistake, suggestion
from formation_mabo.scenario.fields import NonNegative, Number, Section, parse, require_length
from formation_mabo.symbolic import BoundFunction, ca

_STEP_DECIMALS = 9
"""So that a delay of whole steps stays whole after the division."""
_NO_LAG = 1e-12
"""Seconds. Stands for a lag of zero, which cannot be divided by."""


class Disturbance(Section):
    low: tuple[Number, ...] = Field(description="Lower end for each state.")
    high: tuple[Number, ...] = Field(description="Upper end for each state.")


class Faults(Section):
    """The keys of `truth` that every plant has."""

    disturbance: Disturbance | None = Field(None, description="Uniform, added to the state in each step.")
    delay: NonNegative = Field(0.0, le=10, description="Time until a command reaches the motors, s.")
    lag: NonNegative = Field(0.0, description="Time constant of the motors, s.")
    dead_band: tuple[NonNegative, ...] | None = Field(None, description="Smaller commands do nothing.")
    noise: tuple[NonNegative, ...] | None = Field(None, description="Deviation of each state's measurement.")


def parse_truth(fleet: Fleet, name: str, truth: Any) -> tuple[Any, Faults]:
    key: Key = ("agents", name, "truth")
    if not isinstance(truth, dict):
        raise Mistake(key, "expected `key: value` pairs")
    known = [*fleet.plant.Truth.model_fields, *Faults.model_fields]
    for unknown in (entry for entry in truth if entry not in known):
        raise Mistake((*key, unknown), f"unknown key; {suggestion(unknown, known)}")
    own = parse(fleet.plant.Truth, {k: v for k, v in truth.items() if k not in Faults.model_fields}, key)
    faults = parse(Faults, {k: v for k, v in truth.items() if k in Faults.model_fields}, key)
    states = tuple(fleet.plant.states)
    require_length(faults.dead_band, tuple(fleet.plant.inputs), (*key, "dead_band"))
    require_length(faults.noise, states, (*key, "noise"))
    if push := faults.disturbance:
        require_length(push.low, states, (*key, "disturbance", "low"))
        require_length(push.high, states, (*key, "disturbance", "high"))
        if any(low > high for low, high in zip(push.low, push.high, strict=True)):
            raise Mistake((*key, "disturbance"), "`low` is above `high`")
    return own, faults


class Motors:
    """Delay, dead band and lag between the commands and the inputs that act."""

    def __init__(self, faults: list[Faults], inputs: int, dt: float) -> None:
        self._ideal = not any(f.delay or f.lag or f.dead_band for f in faults)
        steps = np.array([f.delay / dt for f in faults]).round(_STEP_DECIMALS)
        self._whole = steps.astype(int)
        self._part = (steps % 1)[:, None]
        self._dead_band = np.array([f.dead_band or (0.0,) * inputs for f in faults])
        lag = np.array([[max(f.lag, _NO_LAG)] for f in faults])
        self._left_at_end = np.exp(-dt / lag)
        self._left_on_average = lag / dt * (1 - self._left_at_end)
        self._queue = np.zeros((self._whole.max() + 2, len(faults), inputs))
        self._speed = np.zeros((len(faults), inputs))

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


class Simulator:
    """Arrays have one row for each agent. `dt` may be finer than the control period."""

    def __init__(self, fleet: Fleet, truth: dict[str, Any], dt: float | None = None) -> None:
        plant = fleet.plant
        count = len(fleet.names)
        dt = dt or fleet.mission.dt
        parsed = [parse_truth(fleet, name, truth[name]) for name in fleet.names]
        faults = [fault for _, fault in parsed]
        x, u = ca.SX.sym("x", len(plant.states), count), ca.SX.sym("u", len(plant.inputs), count)
        following = [
            plant.true_step(x[:, i], u[:, i], own, member.model, dt)
            for i, ((own, _), member) in enumerate(zip(parsed, fleet.members.values(), strict=True))
        ]
        self._starts = np.array([member.settings.start for member in fleet.members.values()])
        self.states = self._starts.copy()
        self.inputs = np.zeros((count, len(plant.inputs)))
        self._step = BoundFunction([x, u], ca.horzcat(*following), [self.states, self.inputs], self.states.copy())
        self._motors = Motors(faults, len(plant.inputs), dt)
        zero = (0.0,) * len(plant.states)
        share = dt / fleet.mission.dt
        self._low = share * np.array([f.disturbance.low if f.disturbance else zero for f in faults])
        self._span = share * np.array([f.disturbance.high if f.disturbance else zero for f in faults]) - self._low
        self._noise = np.array([f.noise or zero for f in faults])
        self._yaw = plant.state_index("yaw")
        self.reset(0, 0)

    def reset(self, seed: int, episode: int) -> None:
        """Every episode has its own disturbance and noise, whatever ran before it."""
        self._pushes = np.random.default_rng([seed, episode, 0])
        self._sensors = np.random.default_rng([seed, episode, 1])
        self.states[:] = self._starts
        self._motors.stop()

    def step(self, commands: Array) -> None:
        self.inputs[:] = self._motors.drive(commands)
        self._step.evaluate()
        self.states[:] = self._step.output + self._low + self._span * self._pushes.random(self._low.shape)

    def measure(self) -> Array:
        measured: Array = self.states + self._noise * self._sensors.standard_normal(self._noise.shape)
        if self._yaw is not None:
            measured[:, self._yaw] = on_yaw_grid(wrap(measured[:, self._yaw]))
        return measured
