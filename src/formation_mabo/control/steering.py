"""Leads a wheeled robot out of the places where a short horizon would leave it standing.

Those are: beside its slot, facing away with no reverse gear, and nose to nose with something. While it is
far from its slot, the plan's target faces the way there, and swings round whatever is in the way.
"""

from cmath import phase, rect
from math import asin, pi

import numpy as np

from formation_mabo.arrays import Array, wrap
from formation_mabo.control.avoidance import Avoidance, Disc, Paths
from formation_mabo.scenario.bases import Base

CRUISING, PARKING = (0.2, 0.04), (0.035, 0.018)
"""The distances from the slot at which an approach starts, and ends."""
_LOOK_AHEAD = 0.6
"""Metres beyond touching, within which something can be in the way."""


class Steering:
    def __init__(self, base: Base, avoidance: Avoidance | None) -> None:
        self._reverses, self._avoidance = base.reverses, avoidance
        self.approaching = False
        self.thresholds = CRUISING

    def aim(self, pose: Array, frames: Array, slots: Array, others: Paths) -> None:
        """Rewrites `frames` and `slots`, which have a row for each stage."""
        here = complex(*pose[:2])
        targets = frames[:, 0] + 1j * frames[:, 1] + np.exp(1j * frames[:, 2]) * complex(*slots[0]) - here
        discs = self._avoidance.discs(others) if self._avoidance else []
        swing = _detour(here, complex(targets[-1]), discs)
        self.approaching = bool(abs(targets[0]) > self.thresholds[self.approaching])
        if not (self.approaching or swing):
            return
        targets *= rect(1, swing)
        heading = phase(targets[-1])
        if self._reverses and not swing and abs(targets[-1]) < 0.5 and abs(wrap(heading - float(pose[2]))) > pi / 2:
            heading += pi
        frames[:, 0], frames[:, 1], frames[:, 2] = (here + targets).real, (here + targets).imag, heading
        slots[:] = 0


def _detour(here: complex, way: complex, discs: list[Disc]) -> float:
    """The angle from the straight way to the nearest free one. Robots pass each other on the right."""
    shadows, any_robot = [], False
    for centres, reach, share in discs:
        now, later = (complex(*centre) - here for centre in (centres[0], centres[-1]))
        # Something that moves off ahead is followed, not overtaken.
        receding = ((later - now) * way.conjugate()).real > 0 and abs(later - way) > reach and abs(later) > abs(way)
        nearer_than_target = max(abs(now) ** 2 - reach**2, 0) < abs(way) ** 2 and abs(way) > abs(now) - reach / 2
        if abs(now) < reach + _LOOK_AHEAD and nearer_than_target and not receding and way:
            middle, half = phase(now / way), asin(min(1.05 * reach / max(abs(now), 1e-9), 1.0))
            shadows.append((middle - half, middle + half))
            any_robot |= share < 1 and abs(middle) < half

    def first_free(side: int) -> float:
        angle = 0.0
        for _ in shadows:
            angle = max([angle, *(side * s[side > 0] for s in shadows if s[0] < side * angle < s[1])])
        return angle

    right, left = first_free(-1), first_free(1)
    return left if left + (1.5 if any_robot else 0.05) < right else -right
