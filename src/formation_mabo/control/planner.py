"""Keeps a group's plan from step to step: parameters in, warm starts, delay prediction, commands out."""

from collections.abc import Mapping, Sequence
from math import pi

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.problem import Problem
from formation_mabo.control.solver import Solver
from formation_mabo.plants.fleet import MAX_DELAY_STEPS, Fleet
from formation_mabo.plants.symbolic import BoundFunction, ca
from formation_mabo.scenario.reference import Reference

COLD_START = 8
"""With no earlier plan to shift, a step may take this many times the usual rounds."""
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
        self.slot = share(solver.parameter("slot"))
        self.slot[:] = self.member.settings.slot
        self._theta, self._frames = share(solver.parameter("theta")), share(solver.parameter("frame"))
        self._lower, self._upper = share(solver.lower), share(solver.upper)
        self._limits = np.array(fleet.mission.input_limits)
        self._yaw = fleet.plant.state_index("yaw")
        self._sent = np.zeros((MAX_DELAY_STEPS + 1, len(self._limits)))
        self._believed_delay = 0.0
        self._table_key: tuple[Reference, float, int] | None = None
        self._table = np.zeros(0)

        x, u = ca.SX.sym("x", self.states.shape[1]), ca.SX.sym("u", len(self._limits))
        vector, theta = fleet.symbols()
        self._state, self._input = np.zeros(x.numel()), np.zeros(u.numel())
        following = fleet.believed_step(x, u, theta, self._dt)
        arrays = [self._state, self._input, self._theta[0]]
        self._model = BoundFunction([x, u, vector], following, arrays, np.zeros(x.numel()))

    def configure(self, values: Mapping[str, float]) -> None:
        self._theta[:] = self.member.vector(values)
        self._believed_delay = values["model.delay"]
        self._upper[:] = values["constraints.input_fraction"] * self._limits
        self._lower[:] = -self._upper

    def forget_commands(self) -> None:
        self._sent[:] = 0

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
        self._frames[:] = self._frames_from(step, reference)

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


class Planner:
    def __init__(self, fleet: Fleet, members: Sequence[str]) -> None:
        problem, settings = Problem(fleet, members), fleet.mission.controller
        self.solver = solver = Solver(problem)
        self.seats = {name: Seat(fleet, name, solver, i, len(members)) for i, name in enumerate(members)}
        stages, own = problem.horizon + 1, len(members) * len(fleet.plant.states)
        discount = settings.discount if settings.scheme == "parametric" else 1.0
        # The QP's tolerances are absolute, so the cost is scaled to about one size whatever its unit.
        scale = 10 / ((fleet.cost.formation + fleet.tracking_weight) or 10)
        solver.parameter("discount")[:, 0] = scale * discount ** np.arange(stages)
        solver.parameter("progress")[:, 0] = np.linspace(0, 1, stages)
        solver.parameter("dt")[:] = fleet.mission.dt
        solver.parameter("smoothing")[:] = 0.0 if settings.scheme == "dual" else settings.smoothing
        solver.parameter("link")[:] = 1.0
        self.copies = solver.x[:, own:]
        self._costate, self._costate_parameter = solver.costate[:, :own], solver.parameter("costate")[:-1]

        def on_every_stage(expression: object, output: Array) -> BoundFunction:
            x, p = ca.SX.sym("x", problem.x.numel(), stages), ca.SX.sym("p", problem.p.numel(), stages)
            mapped = ca.Function("stage", [problem.x, problem.p], [expression]).map(stages)
            return BoundFunction([x, p], mapped(x, p), [solver.x, solver.p], output)

        self.errors = np.zeros((stages, problem.errors.numel()))
        """The planned coupling, as of the last `refresh_errors()`."""
        self._errors = on_every_stage(problem.errors, self.errors)
        self.refresh_errors = self._errors.evaluate
        self._penalties = (
            on_every_stage(problem.penalties, solver.penalties) if solver.penalties.size else None
        )
        for name, seat in self.seats.items():
            self.configure(name, seat.member.defaults)

    def configure(self, name: str, values: Mapping[str, float]) -> None:
        self.seats[name].configure(values)
        if self._penalties:
            self._penalties.evaluate()

    def clear(self) -> None:
        self.solver.reset()
        self.solver.x[:] = 0
        self.solver.u[:] = 0

    def shift(self) -> None:
        solver = self.solver
        solver.x[:-1] = solver.x[1:]
        solver.u[:-1] = solver.u[1:]

    def solve(self) -> bool:
        self._costate_parameter[:] = self._costate
        return self.solver.solve()
