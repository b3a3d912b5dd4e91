"""One member's part of a group's plan: its parameters, its measured start, its limits and its command."""

from collections.abc import Mapping
from math import inf, pi

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.avoidance import Avoidance, Paths, wall_count
from formation_mabo.control.steering import CRUISING, PARKING, Steering
from formation_mabo.plants.fleet import MAX_DELAY_STEPS, Fleet
from formation_mabo.scenario.reference import FrameTable, Reference
from formation_mabo.solver.memory import SolverMemory
from formation_mabo.symbolic import BoundFunction, ca

_FIRST_GUESS = 0.1
"""Of the input limits. At rest a wheeled robot's linearisation has no way sideways, so a cold plan moves a little."""


class MemberPlan:
    """Its arrays are this member's columns of the solver's memory, with a row for each stage."""

    def __init__(self, fleet: Fleet, name: str, memory: SolverMemory, index: int, count: int) -> None:
        def share(array: Array, width: int | None = None) -> Array:
            width = width or array.shape[1] // count
            return array[:, index * width : (index + 1) * width]

        self.member = fleet.members[name]
        self._dt = fleet.mission.dt
        self._yaw = fleet.plant.state_index("yaw")
        self.states = share(memory.x, len(fleet.plant.states))
        self.inputs = share(memory.u, len(fleet.plant.inputs))
        self._slots = share(memory.parameter("slot"))
        self._theta = share(memory.parameter("theta"))
        self._frames = share(memory.parameter("frame"))
        self._lower = share(memory.lower)
        self._upper = share(memory.upper)
        self._avoidance = Avoidance(fleet, name, share(memory.parameter("wall"))) if wall_count(fleet) else None
        self._steering = Steering(self.member.base, self._avoidance) if fleet.plant.wheeled else None
        self._frame_table = FrameTable(self._dt, len(self._frames))
        self._limits = np.array(fleet.command_range(name))
        """(lower and upper, input)"""

        self.slot = np.array(self.member.settings.slot)
        self._allowed = self._limits.copy()
        self._believed_delay = 0.0
        self._sent = np.zeros((MAX_DELAY_STEPS + 1, self.inputs.shape[1]))
        """The latest commands, the newest first."""
        self._steers = False
        self.park(False)

        x = ca.SX.sym("x", self.states.shape[1])
        u = ca.SX.sym("u", self.inputs.shape[1])
        vector, theta = fleet.symbols()
        self._state = np.zeros(x.numel())
        self._input = np.zeros(u.numel())
        following = fleet.believed_step(x, u, theta, self._dt)
        arrays = [self._state, self._input, self._theta[0]]
        self._model = BoundFunction([x, u, vector], following, arrays, np.zeros(x.numel()))

    def configure(self, values: Mapping[str, float]) -> None:
        self._theta[:] = self.member.vector(values)
        self._believed_delay = values["model.delay"]
        self._allowed = values["constraints.input_fraction"] * self._limits
        self._lower[:], self._upper[:] = self._allowed

    def forget_commands(self) -> None:
        self._sent[:] = 0
        if self._steering:
            self._steering.approaching = False

    def observe(self, step: int, state: Array, reference: Reference, age: float) -> None:
        """Starts the plan from where the robot will be when the next command acts.

        `age` is how long before that command is sent the state was measured.
        """
        self._state[:] = state
        self._predict_over(min((age + self._believed_delay) / self._dt, MAX_DELAY_STEPS))
        if self._yaw is not None:
            # The plan's heading runs on through pi, where the measurement jumps.
            planned = self.states[0, self._yaw]
            self._state[self._yaw] = planned + (self._state[self._yaw] - planned + pi) % (2 * pi) - pi
        self.states[0] = self._state
        self._frames[:] = self._frame_table.from_step(reference, step, self._believed_delay)
        self._slots[:] = self.slot
        if self.member.base.acceleration < inf:
            self._limit_acceleration()

    def park(self, precisely: bool) -> None:
        self._steers = precisely or bool(self._avoidance) or not self.member.base.reverses
        if self._steering:
            self._steering.approach = PARKING if precisely else CRUISING

    def steer(self, others: Paths) -> None:
        if self._steers and self._steering:
            self._steering.aim(self.states[0], self._frames, self._slots, others)

    def keep_clear(self, others: Paths) -> None:
        if self._avoidance:
            self._avoidance.place_walls(self.states[:, :2], others)

    def guess(self) -> None:
        self.inputs[:] = _FIRST_GUESS * self._upper
        self.states[1:] = self.states[0]

    def command(self, safe: bool) -> Array:
        """The plan's first input, or if it must be `safe`, zero."""
        self._sent[1:] = self._sent[:-1]
        if safe:
            self._sent[0] = 0
        else:
            np.minimum(np.maximum(self.inputs[0], self._lower[0]), self._upper[0], out=self._sent[0])
        command: Array = self._sent[0]
        return command

    def _predict_over(self, steps: float) -> None:
        """Under the commands that are still on their way."""
        if steps == 0:
            return
        whole = int(steps)
        self._advance(self._sent[whole], steps - whole)
        for command in self._sent[:whole][::-1]:
            self._advance(command, 1.0)

    def _advance(self, command: Array, share: float) -> None:
        self._input[:] = command
        self._model.evaluate()
        self._state += share * (self._model.output - self._state)

    def _limit_acceleration(self) -> None:
        speed = self._sent[0, 0]
        reach = self.member.base.acceleration * self._dt * np.arange(1, len(self.inputs) + 1)
        self._lower[:, 0] = np.clip(speed - reach, *self._allowed[:, 0])
        self._upper[:, 0] = np.clip(speed + reach, *self._allowed[:, 0])
