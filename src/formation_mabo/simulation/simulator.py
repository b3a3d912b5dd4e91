"""The default simulated plant: the plugin's equations, with the faults of `truth`."""

from typing import Any

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.plants.fleet import Fleet, Member
from formation_mabo.simulation.fault_injection import FaultInjector, driver_output, rim_speeds
from formation_mabo.simulation.truth import Condition
from formation_mabo.symbolic import BoundFunction, Expression, ca, rk4


class Simulator:
    """Arrays have one row for each agent. `dt` may be finer than the control period."""

    def __init__(self, fleet: Fleet, truth: dict[str, Any], dt: float | None = None) -> None:
        self._fleet = fleet
        self._dt = dt or fleet.mission.dt
        self._injector = FaultInjector(fleet, truth, self._dt)
        members = enumerate(fleet.members.values())
        self._bases = {index: member.base for index, member in members if member.settings.base or fleet.mission.base}
        self._starts = np.array([member.settings.start for member in fleet.members.values()])
        self.states = self._starts.copy()
        self.inputs = np.zeros((len(fleet.names), len(fleet.plant.inputs)))
        self._dynamics = {self._injector.phase: self._bind()}

    def reset(self, seed: int, episode: int) -> None:
        self._injector.reset(seed, episode)
        self.states[:] = self._starts

    def step(self, commands: Array) -> None:
        inputs = np.array(commands, dtype=float)
        for index, base in self._bases.items():
            inputs[index] = driver_output(base, inputs[index].tolist())
        self.advance(inputs)

    def advance(self, inputs: Array) -> None:
        injector = self._injector
        injector.begin_step()
        if injector.phase not in self._dynamics:
            self._dynamics[injector.phase] = self._bind()
        dynamics = self._dynamics[injector.phase]
        self.inputs[:] = injector.actuators.drive(inputs)
        dynamics.evaluate()
        self.states[:] = injector.disturbed(dynamics.output)

    def measure(self) -> Array:
        return self._injector.measured(self.states)

    def odometry(self) -> None:
        """The equations have no encoders."""

    def scans(self) -> None:
        """The equations have no lidar."""

    @property
    def contacts(self) -> None:
        """Robots pass through everything."""

    @property
    def people_contacts(self) -> None:
        """The equations have no people."""

    def _bind(self) -> BoundFunction:
        x = ca.SX.sym("x", *self.states.T.shape)
        u = ca.SX.sym("u", *self.inputs.T.shape)
        agents = zip(self._fleet.members.values(), self._injector.conditions, strict=True)
        following = [self._next(x[:, i], u[:, i], member, condition) for i, (member, condition) in enumerate(agents)]
        return BoundFunction([x, u], ca.horzcat(*following), [self.states, self.inputs], self.states.copy())

    def _next(self, x: Expression, u: Expression, member: Member, condition: Condition) -> Expression:
        plant = self._fleet.plant
        if condition.faults.wheel_gain is None:
            return plant.true_step(x, u, condition.own, member.model, self._dt)
        separation = member.base.wheel_separation
        rims = rim_speeds(plant, member, condition, u, separation)
        speed = (rims[0] + rims[1]) / 2
        turn_rate = (rims[1] - rims[0]) / separation
        return rk4(lambda s: ca.vertcat(speed * ca.cos(s[2]), speed * ca.sin(s[2]), turn_rate), x, self._dt)
