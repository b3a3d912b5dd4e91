"""How slowly a narrow passage is driven. The planner and the guard both go by this."""

import numpy as np

from formation_mabo.arrays import Array

_NARROWEST_PACE = 0.4
"""Of the usual speed, where a robot has only the least clearance."""


def narrow_pace(gaps: Array, least_clearance: float, clearance: float) -> Array:
    """The share of the usual speed at each gap to the nearest obstacle. Beyond the clearance there is no limit."""
    return np.asarray(np.interp(gaps, (least_clearance, clearance), (_NARROWEST_PACE, 1.0), right=np.inf))
