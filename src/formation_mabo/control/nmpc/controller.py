"""Keeps a group's plan from step to step: its solver, each member's part of it, and warm starts."""

from collections.abc import Mapping, Sequence

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.nmpc.member_plan import MemberPlan
from formation_mabo.control.nmpc.problem import Variant, problem_of
from formation_mabo.plants.fleet import Fleet
from formation_mabo.solver.memory import SolverMemory
from formation_mabo.solver.solver import LOW_BARRIER, USUAL_BARRIER, Solver
from formation_mabo.symbolic import BoundFunction, Expression, ca

COLD_START = 8
"""With no earlier plan to shift, a step may take this many times the usual rounds."""
USUAL_ROUNDS = 4
_TOUCHING = 1e-3
"""Metres."""
_COST_SIZE = 10
"""The QP's tolerances are absolute, so the weights are scaled to this sum whatever their unit."""


class Nmpc:
    """Each round is solved without collision constraints first. That solution stands if it satisfies them anyway."""

    def __init__(self, fleet: Fleet, members: Sequence[str]) -> None:
        self._problem = problem = problem_of(fleet, members)
        self.memory = memory = SolverMemory(problem.open.ocp)
        self._set_constants(fleet)
        self.plans = {name: MemberPlan(fleet, name, memory, i, len(members)) for i, name in enumerate(members)}
        self._avoidances = [plan.avoidance for plan in self.plans.values() if plan.avoidance]
        own = len(members) * fleet.planned_states
        self.copies = memory.x[:, own:]
        self._costate = memory.costate[:, :own]
        self._costate_parameter = memory.parameter("costate")[:-1]
        self.errors = np.zeros((len(memory.x), problem.errors.numel()))
        """(stage, coupling), as of the last `refresh_errors()`."""
        self._errors = self._on_every_stage(problem.errors, self.errors)
        self.refresh_errors = self._errors.evaluate
        self._penalties: list[BoundFunction] = []
        self._extrapolates = fleet.drives_bases
        """Whether a plan's new last stage drives on. If it stood, each step would need a round to set it right."""
        seldom_binds = fleet.drives_bases and not problem.open.ocp.excess.numel()
        self._open = self._solver_of(problem.open, LOW_BARRIER if seldom_binds else USUAL_BARRIER)
        self._constrained: Solver | None = None
        self._constraints_active = False
        """Whether the last solution touched a half-plane, so that the next one likely needs them."""
        for name, plan in self.plans.items():
            self.configure(name, plan.member.defaults)

    def prepare(self) -> Solver:
        """Compiles the solver with collision constraints now, and not when it is first needed."""
        if self._constrained is None:
            self._constrained = self._solver_of(self._problem.constrained) if self._avoidances else self._open
        return self._constrained

    def configure(self, name: str, values: Mapping[str, float]) -> None:
        self.plans[name].configure(values)
        for penalties in self._penalties:
            penalties.evaluate()

    def clear(self) -> None:
        for solver in {self._open, self._constrained or self._open}:
            solver.reset()
        self.memory.x[:] = 0
        self.memory.u[:] = 0
        self._constraints_active = False

    def shift(self) -> None:
        """Begins a step: the last plan, one stage on, is the first guess."""
        memory = self.memory
        last_move = memory.x[-1] - memory.x[-2]
        memory.x[:-1] = memory.x[1:]
        if self._extrapolates:
            memory.x[-1] += last_move
        memory.u[:-1] = memory.u[1:]
        memory.seconds[0] = 0

    def solve(self) -> bool:
        self._costate_parameter[:] = self._costate
        if not self._avoidances:
            return self._open.solve()
        memory = self.memory
        if not self._constraints_active:
            states, inputs = memory.x.copy(), memory.u.copy()
            if not self._open.solve():
                return False
            if all(avoidance.allows() for avoidance in self._avoidances):
                return True
            memory.x[:], memory.u[:] = states, inputs
        for avoidance in self._avoidances:
            avoidance.place_half_planes()
        solved = self.prepare().solve()
        self._constraints_active = any(avoidance.room() < _TOUCHING for avoidance in self._avoidances)
        return solved

    def _solver_of(self, variant: Variant, barrier: float = USUAL_BARRIER) -> Solver:
        solver = Solver(variant.ocp, self.memory, barrier)
        if solver.penalties.size:
            self._penalties.append(self._on_every_stage(variant.penalties, solver.penalties))
            self._penalties[-1].evaluate()
        return solver

    def _set_constants(self, fleet: Fleet) -> None:
        settings, parameter = fleet.mission.controller, self.memory.parameter
        stages = settings.horizon + 1
        discount = settings.discount if settings.scheme == "parametric" else 1.0
        scale = _COST_SIZE / ((fleet.cost.formation + fleet.tracking_weight) or _COST_SIZE)
        parameter("discount")[:, 0] = scale * discount ** np.arange(stages)
        parameter("progress")[:, 0] = np.linspace(0, 1, stages)
        parameter("dt")[:] = fleet.mission.dt
        parameter("smoothing")[:] = 0.0 if settings.scheme == "dual" else settings.smoothing
        parameter("link")[:] = 1.0

    def _on_every_stage(self, expression: Expression, output: Array) -> BoundFunction:
        ocp, stages = self._problem.open.ocp, len(self.memory.x)
        x = ca.SX.sym("x", ocp.x.numel(), stages)
        p = ca.SX.sym("p", ocp.p.numel(), stages)
        mapped = ca.Function("stage", [ocp.x, ocp.p], [expression]).map(stages)
        return BoundFunction([x, p], mapped(x, p), [self.memory.x, self.memory.p], output)
