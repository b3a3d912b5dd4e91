"""The arrays that Python and the compiled solver share."""

import ctypes

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.solver.ocp import Ocp


class SolverMemory:
    """Owns the solver's data, with a row for each stage. C holds their addresses, so that a solve copies nothing.

    Everything that it hands out is a view. Write in place (`view[:] = ...`), never rebind an array, and
    copy what must outlive the next solve.
    """

    def __init__(self, ocp: Ocp) -> None:
        stages = ocp.horizon + 1
        self.p = np.zeros((stages, ocp.p.numel()))
        self.x = np.zeros((stages, ocp.x.numel()))
        self.u = np.zeros((stages - 1, ocp.u.numel()))
        self.costate = np.zeros((stages - 1, ocp.x.numel()))
        self.lower = np.zeros((stages - 1, ocp.bounded_inputs))
        self.upper = np.zeros((stages - 1, ocp.bounded_inputs))
        self.seconds = np.zeros(1)
        """Time inside acados, by its own clock."""
        self._columns = ocp.columns

    def addresses(self, penalties: Array, barrier: Array) -> "ctypes.Array[ctypes.c_void_p]":
        """For one solver, in the layout of `Buffers` in bridge.c."""
        arrays = (self.p, self.x, self.u, self.costate, self.lower, self.upper, penalties, self.seconds, barrier)
        return (ctypes.c_void_p * (1 + len(arrays)))(None, *(array.ctypes.data for array in arrays))

    def parameter(self, name: str) -> Array:
        return self.p[:, self._columns[name]]
