"""Leads a wheeled robot out of the places where a short horizon would leave it standing.

Those are: beside its slot, facing away with no reverse gear, and nose to nose with something. While it is
far from its slot, the plan's target faces the way there, and swings round whatever is in the way.
Places are complex numbers, x + iy, measured from the robot.
"""

from cmath import phase, rect
from math import asin, pi
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, wrap
from formation_mabo.control.avoidance import Avoidance, Disc, Paths
from formation_mabo.scenario.bases import Base


class Approach(NamedTuple):
    """The distances from the slot at which an approach starts and ends, m. They differ so that it does not flicker."""

    starts: float
    ends: float


CRUISING = Approach(starts=0.2, ends=0.04)
PARKING = Approach(starts=0.035, ends=0.018)
_LOOK_AHEAD = 0.6
"""Metres beyond touching, within which something can be in the way."""
_LONGEST_REVERSE = 0.5
"""Metres. To a farther target it is quicker to turn round."""
_BERTH = 1.05
"""A detour aims a little wider than the clearance, so that the plan does not scrape along it."""
_RIGHT_OF_ROBOTS, _RIGHT_OF_THINGS = 1.5, 0.05
"""Radians by which the way to the left must be shorter to be taken. Two robots must choose alike."""


class Shadow(NamedTuple):
    """The directions that something blocks, as angles from the straight way."""

    right: float
    left: float


class Steering:
    def __init__(self, base: Base, avoidance: Avoidance | None) -> None:
        self._reverses = base.reverses
        self._avoidance = avoidance
        self.approaching = False
        self.approach = CRUISING

    def aim(self, pose: Array, frames: Array, slots: Array, others: Paths) -> None:
        """Rewrites `frames` and `slots`, which have a row for each stage."""
        here = complex(*pose[:2])
        targets = frames[:, 0] + 1j * frames[:, 1] + np.exp(1j * frames[:, 2]) * complex(*slots[0]) - here
        discs = self._avoidance.discs(others) if self._avoidance else []
        swing = _detour(here, complex(targets[-1]), discs)
        threshold = self.approach.ends if self.approaching else self.approach.starts
        self.approaching = bool(abs(targets[0]) > threshold)
        if not (self.approaching or swing):
            return
        targets *= rect(1, swing)
        heading = phase(targets[-1])
        behind = abs(wrap(heading - float(pose[2]))) > pi / 2
        if behind and self._reverses and not swing and abs(targets[-1]) < _LONGEST_REVERSE:
            heading += pi
        frames[:, 0] = (here + targets).real
        frames[:, 1] = (here + targets).imag
        frames[:, 2] = heading
        slots[:] = 0


def _detour(here: complex, way: complex, discs: list[Disc]) -> float:
    """The angle from the straight way to the nearest free one. Robots pass each other on the right."""
    shadows, preference = [], _RIGHT_OF_THINGS
    for disc in discs:
        shadow = _shadow(here, way, disc)
        if shadow:
            shadows.append(shadow)
            if disc.share < 1 and shadow.right < 0 < shadow.left:
                preference = _RIGHT_OF_ROBOTS
    left = _first_free(shadows)
    right = _first_free([Shadow(-shadow.left, -shadow.right) for shadow in shadows])
    return left if left + preference < right else -right


def _shadow(here: complex, way: complex, disc: Disc) -> Shadow | None:
    now = complex(*disc.centres[0]) - here
    later = complex(*disc.centres[-1]) - here
    if not way or abs(now) >= disc.reach + _LOOK_AHEAD:
        return None
    # Something that moves off ahead is followed, not overtaken.
    moves_off = ((later - now) * way.conjugate()).real > 0
    if moves_off and abs(later - way) > disc.reach and abs(later) > abs(way):
        return None
    beyond_target = max(abs(now) ** 2 - disc.reach**2, 0) >= abs(way) ** 2 or abs(way) <= abs(now) - disc.reach / 2
    if beyond_target:
        return None
    middle = phase(now / way)
    half = asin(min(_BERTH * disc.reach / max(abs(now), 1e-9), 1.0))
    return Shadow(middle - half, middle + half)


def _first_free(shadows: list[Shadow]) -> float:
    """The least angle to the left that no shadow covers."""
    angle = 0.0
    for _ in shadows:
        angle = max([angle, *(shadow.left for shadow in shadows if shadow.right < angle < shadow.left)])
    return angle
