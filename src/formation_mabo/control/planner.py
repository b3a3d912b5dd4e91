"""Keeps a group's plan from step to step: its solver, the members' seats in it, and warm starts."""

from collections.abc import Mapping, Sequence

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.member_plan import Seat
from formation_mabo.control.problem import problem_of
from formation_mabo.plants.fleet import Fleet
from formation_mabo.solver.solver import Solver
from formation_mabo.symbolic import BoundFunction, ca

COLD_START = 8
"""With no earlier plan to shift, a step may take this many times the usual rounds."""


class Planner:
    def __init__(self, fleet: Fleet, members: Sequence[str]) -> None:
        problem, settings = problem_of(fleet, members), fleet.mission.controller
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
        self._penalties = on_every_stage(problem.penalties, solver.penalties) if solver.penalties.size else None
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
