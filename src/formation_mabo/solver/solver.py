"""An acados solver that works on NumPy arrays."""

import weakref

import numpy as np

from formation_mabo.errors import SolverUnavailable
from formation_mabo.solver.cache import solver_library
from formation_mabo.solver.memory import SolverMemory
from formation_mabo.solver.ocp import Ocp


class Solver:
    def __init__(self, ocp: Ocp, memory: SolverMemory) -> None:
        """Problems that differ only in their soft constraints may share one memory."""
        self.memory = memory
        self.penalties = np.zeros((ocp.horizon + 1, ocp.excess.numel()))
        """(stage, soft constraint). C holds its address too."""
        self._addresses = memory.addresses(self.penalties)
        self._library = solver_library(ocp)
        self._solve = self._library.bridge_solve
        self._create()

    def solve(self) -> bool:
        """Improves `memory.x` and `memory.u` by one SQP step. False if that failed."""
        return not self._solve(self._addresses)

    def reset(self) -> None:
        """A new acados instance, because a NaN can outlive acados' own reset."""
        self._destroy()
        self._create()
        self.memory.costate[:] = 0

    def _create(self) -> None:
        if self._library.bridge_create(self._addresses):
            raise SolverUnavailable("acados could not create the solver")
        self._destroy = weakref.finalize(self, self._library.bridge_destroy, self._addresses)
