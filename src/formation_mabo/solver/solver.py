"""An acados solver whose data are NumPy arrays with one row for each stage."""

import ctypes
import weakref

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.problem import Problem
from formation_mabo.errors import SolverUnavailable
from formation_mabo.solver.cache import solver_library


class Solver:
    """Write into the arrays in place; `solve` improves `x` and `u` by one SQP step."""

    def __init__(self, problem: Problem) -> None:
        stages = problem.horizon + 1
        self.p = np.zeros((stages, problem.p.numel()))
        self.x = np.zeros((stages, problem.x.numel()))
        self.u = np.zeros((stages - 1, problem.u.numel()))
        self.costate = np.zeros((stages - 1, problem.x.numel()))
        self.lower = np.zeros((stages - 1, problem.bounded_inputs))
        self.upper = np.zeros((stages - 1, problem.bounded_inputs))
        self.penalties = np.zeros((stages, problem.excess.numel()))
        self.seconds = np.zeros(1)
        """Time inside acados, by its own clock."""
        self._columns = problem.columns
        arrays = (self.p, self.x, self.u, self.costate, self.lower, self.upper, self.penalties, self.seconds)
        # The layout of `Buffers` in bridge.c.
        self._buffers = (ctypes.c_void_p * (1 + len(arrays)))(None, *(array.ctypes.data for array in arrays))
        self._library = solver_library(problem)
        self._solve = self._library.bridge_solve
        self._create()

    def parameter(self, name: str) -> Array:
        return self.p[:, self._columns[name]]

    def solve(self) -> bool:
        return not self._solve(self._buffers)

    def reset(self) -> None:
        """A new acados instance, because a NaN can outlive acados' own reset."""
        self._destroy()
        self._create()
        self.costate[:] = 0

    def _create(self) -> None:
        if self._library.bridge_create(self._buffers):
            raise SolverUnavailable("acados could not create the solver")
        self._destroy = weakref.finalize(self, self._library.bridge_destroy, self._buffers)
