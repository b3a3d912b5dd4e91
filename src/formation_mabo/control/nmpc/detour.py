"""How the controller of format 1 runs, which has no planner, swings its target round whatever is in the way.

Places are complex numbers, x + iy, measured from the robot.
"""

from cmath import phase
from math import asin
from typing import NamedTuple

from formation_mabo.control.nmpc.passing import Disc

_LOOK_AHEAD = 0.6
"""Metres beyond touching, within which something can be in the way."""
_BERTH = 1.05
"""A detour aims a little wider than the clearance, so that the plan does not scrape along it."""
_RIGHT_OF_ROBOTS, _RIGHT_OF_THINGS = 1.5, 0.05
"""Radians by which the way to the left must be shorter to be taken. Two robots must choose alike."""


class Shadow(NamedTuple):
    """The directions that something blocks, as angles from the straight way."""

    right: float
    left: float


def detour(here: complex, way: complex, discs: list[Disc]) -> float:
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
    now = complex(disc.centres[0]) - here
    later = complex(disc.centres[-1]) - here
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
