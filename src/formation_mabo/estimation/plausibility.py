"""Poses that cannot be true of a robot on the floor, and what is likely wrong with them."""

from collections.abc import Mapping
from itertools import combinations
from math import cos, dist, hypot, radians
from typing import Any, NamedTuple

from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Pose, distance
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission

_STEEPEST = radians(30)
"""No wheeled robot leans so far."""
_HIGHEST = 2.5
"""Metres above or below the world's origin, at which a robot's marker can be."""
_MARKER_HEIGHT = 0.25
"""Metres. A z below this may be an honest height, so it is not taken for a misplaced y."""
_UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.37}
_MATCH = 0.25
"""A pose fits its start if it is nearer to it than this share of the start's distance from the origin."""
_OFF_ORIGIN = 0.2
"""Metres. A start nearer to the origin than this fits under any axes and units."""
_OVERLAP = 0.7
"""Of two footprints' radii. Real robots are not round, so they can be a little nearer than those say."""
_FRAME_REMEDY = "the world frame must be in metres with z up, and its origin that of the scenario"


class Attitude(NamedTuple):
    """What a pose in space has beyond one on the floor."""

    height: float = 0.0
    uprightness: float = 1.0
    """The cosine of its tilt."""


ON_THE_FLOOR = Attitude()


def attitude_of(height: float, q: Any) -> Attitude:
    """`q` is a quaternion, which need not have unit length."""
    tilt = (q.x * q.x + q.y * q.y) / (q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w or 1.0)
    return Attitude(height=height, uprightness=1 - 2 * tilt)


def misread(source: str, pose: Pose, attitude: Attitude, start: Pose | None) -> Fault | None:
    """Whether a source seems to use other axes or units. `start` is given while the robot may still be on it."""
    (x, y, _), z = pose, attitude.height

    def fits(*position: float) -> bool:
        if start is None:
            return False
        size = hypot(*start[:2])
        return size > _OFF_ORIGIN and dist(position, start[:2]) < _MATCH * size

    def fault(what: str, remedy: str) -> Fault:
        return Fault(Kind.POSE_INVALID, f"{source} {what}", remedy)

    for unit, factor in _UNITS.items():
        if fits(x / factor, y / factor) or fits(x / factor, -z / factor):
            return fault(f"seems to be in {unit}", "make it stream metres")
    swapped = abs(z) > _MARKER_HEIGHT and not fits(x, y) and (fits(x, -z) or fits(z, x))
    if swapped or attitude.uprightness < cos(_STEEPEST):
        return fault("seems to be Y-up, or the robot lies on its side", "set its up axis to Z")
    if abs(z) > _HIGHEST:
        return fault(f"has the robot {abs(z):.0f} m off the floor, so it is Y-up or not in metres", _FRAME_REMEDY)
    return None


def misplaced(mission: Mission, poses: Mapping[str, Pose]) -> dict[str, Fault]:
    """Robots that cannot be where they say."""
    faults = {}
    radii = {name: base_of(mission, name).radius for name in poses}
    for first, second in combinations(poses, 2):
        if distance(poses[first], poses[second]) < _OVERLAP * (radii[first] + radii[second]):
            remedy = f"give each robot its own marker or initial pose; {_FRAME_REMEDY}"
            faults[second] = Fault(Kind.POSE_INVALID, f"its pose overlaps that of {first}", remedy)
    if mission.safety.arena:
        (left, right), (bottom, top) = mission.safety.arena
        for name, (x, y, _) in poses.items():
            # A robot that is still partly inside may drive back in.
            if max(left - x, x - right, bottom - y, y - top) > radii[name]:
                reason = f"its pose ({x:.1f}, {y:.1f}) is outside the arena"
                faults[name] = Fault(Kind.POSE_INVALID, reason, f"put it inside; {_FRAME_REMEDY}")
    return faults
