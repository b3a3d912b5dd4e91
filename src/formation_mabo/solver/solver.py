"""An acados solver that works on NumPy arrays."""

import weakref

import numpy as np

from formation_mabo.errors import SolverUnavailable
from formation_mabo.solver.cache import solver_library
from formation_mabo.solver.memory import SolverMemory
from formation_mabo.solver.ocp import Ocp

USUAL_BARRIER = 1.0
LOW_BARRIER = 1e-5
"""HPIPM's first barrier parameter. From the low one it needs one iteration and not four, if no constraint binds."""
_HIGH_BARRIER = 100.0
"""Slow, but the surest."""


class Solver:
    def __init__(self, ocp: Ocp, memory: SolverMemory, barrier: float = USUAL_BARRIER) -> None:
        """Problems that differ only in their soft constraints may share one memory."""
        self.memory = memory
        self.penalties = np.zeros((ocp.horizon + 1, ocp.excess.numel()))
        """(stage, soft constraint). C holds its address too."""
        self._first_barrier = barrier
        self._barrier = np.array([barrier], dtype=float)
        self._addresses = memory.addresses(self.penalties, self._barrier)
        self._library = solver_library(ocp)
        self._solve = self._library.bridge_solve
        self._create()

    def solve(self) -> bool:
        """Improves `memory.x` and `memory.u` by one SQP step. False if that failed."""
        if not self._solve(self._addresses):
            return True
        self._barrier[0] = _HIGH_BARRIER
        failed = self._solve(self._addresses)
        self._barrier[0] = self._first_barrier
        return not failed

    def reset(self) -> None:
        """A new acados instance, because a NaN can outlive acados' own reset."""
        self._destroy()
        self._create()
        self.memory.costate[:] = 0

    def _create(self) -> None:
        if self._library.bridge_create(self._addresses):
            raise SolverUnavailable("acados could not create the solver")
        self._destroy = weakref.finalize(self, self._library.bridge_destroy, self._addresses)
