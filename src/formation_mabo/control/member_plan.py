"""One member's share of a plan: its parameters, its measured start, its limits and its command."""

from collections.abc import Mapping
from math import inf, pi

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.avoidance import Avoidance, Paths, wall_count
from formation_mabo.control.steering import CRUISING, PARKING, Steering
from formation_mabo.plants.fleet import MAX_DELAY_STEPS, Fleet
from formation_mabo.scenario.reference import Reference
from formation_mabo.solver.solver import Solver
from formation_mabo.symbolic import BoundFunction, ca

_FRAMES_AHEAD = 128


class Seat:
    """One member's share of the solver's arrays."""

    def __init__(self, fleet: Fleet, name: str, solver: Solver, index: int, count: int) -> None:
        def share(array: Array, width: int | None = None) -> Array:
            width = width or array.shape[1] // count
            return array[:, index * width : (index + 1) * width]

        self.member, self._dt = fleet.members[name], fleet.mission.dt
        self.states = share(solver.x, len(fleet.plant.states))
        self.inputs = share(solver.u, len(fleet.plant.inputs))
        self.slot = np.array(self.member.settings.slot)
        self._slots = share(solver.parameter("slot"))
        self._theta, self._frames = share(solver.parameter("theta")), share(solver.parameter("frame"))
        self._lower, self._upper = share(solver.lower), share(solver.upper)
        self._limits = np.array(fleet.command_range(name))
        self._allowed = self._limits.copy()
        self._avoidance = Avoidance(fleet, name, share(solver.parameter("wall"))) if wall_count(fleet) else None
        self.steering = Steering(self.member.base, self._avoidance) if fleet.plant.wheeled else None
        self.park(False)
        self._yaw = fleet.plant.state_index("yaw")
        self._sent = np.zeros((MAX_DELAY_STEPS + 1, self.inputs.shape[1]))
        self._believed_delay = 0.0
        self._table_key: tuple[Reference, float, int] | None = None
        self._table: Array = np.zeros(0)

        x, u = ca.SX.sym("x", self.states.shape[1]), ca.SX.sym("u", self.inputs.shape[1])
        vector, theta = fleet.symbols()
        self._state, self._input = np.zeros(x.numel()), np.zeros(u.numel())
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
        if self.steering:
            self.steering.approaching = False

    def observe(self, step: int, state: Array, reference: Reference, age: float) -> None:
        """Starts the plan from where the robot will be when the next command acts.

        `age` is how long before that command is sent the state was measured.
        """
        self._state[:] = state
        if span := min((age + self._believed_delay) / self._dt, MAX_DELAY_STEPS):
            whole = int(span)
            self._advance(self._sent[whole], span - whole)
            for command in self._sent[:whole][::-1]:
                self._advance(command, 1.0)
        if self._yaw is not None:
            # The plan's heading runs on through pi, where the measurement jumps.
            planned = self.states[0, self._yaw]
            self._state[self._yaw] = planned + (self._state[self._yaw] - planned + pi) % (2 * pi) - pi
        self.states[0] = self._state
        self._frames[:], self._slots[:] = self._frames_from(step, reference), self.slot
        if self.member.base.acceleration < inf:
            reach = self.member.base.acceleration * self._dt * np.arange(1, len(self.inputs) + 1)
            self._lower[:, 0] = np.clip(self._sent[0, 0] - reach, *self._allowed[:, 0])
            self._upper[:, 0] = np.clip(self._sent[0, 0] + reach, *self._allowed[:, 0])

    def park(self, precisely: bool) -> None:
        self._steers = precisely or bool(self._avoidance) or not self.member.base.reverses
        if self.steering:
            self.steering.thresholds = PARKING if precisely else CRUISING

    def steer(self, others: Paths) -> None:
        if self._steers and self.steering:
            self.steering.aim(self.states[0], self._frames, self._slots, others)

    def keep_clear(self, others: Paths) -> None:
        if self._avoidance:
            self._avoidance.place_walls(self.states[:, :2], others)

    def guess(self) -> None:
        """A gentle move from the first state. At rest a wheeled robot's linearisation has no way sideways."""
        self.inputs[:] = 0.1 * self._upper
        self.states[1:] = self.states[0]

    def command(self, safe: bool) -> Array:
        self._sent[1:] = self._sent[:-1]
        if safe:
            self._sent[0] = 0
        else:
            np.minimum(np.maximum(self.inputs[0], self._lower[0]), self._upper[0], out=self._sent[0])
        command: Array = self._sent[0]
        return command

    def _advance(self, command: Array, share: float) -> None:
        self._input[:] = command
        self._model.evaluate()
        self._state += share * (self._model.output - self._state)

    def _frames_from(self, step: int, reference: Reference) -> Array:
        block, row = divmod(step, _FRAMES_AHEAD)
        if self._table_key != (key := (reference, self._believed_delay, block)):
            steps = block * _FRAMES_AHEAD + np.arange(_FRAMES_AHEAD + len(self._frames))
            self._table_key, self._table = key, reference.poses(steps * self._dt + self._believed_delay)
        return self._table[row : row + len(self._frames)]
