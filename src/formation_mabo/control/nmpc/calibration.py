"""A short move on the spot, which shows the fit what a task may not: above all, how a base turns."""

from formation_mabo.arrays import clamp
from formation_mabo.plants.fleet import Fleet

SECONDS = 10.0
_TURNS = (0.6, -0.6, 0.25, -0.25, 0.1, -0.1, 0.8, -0.8)
"""rad/s, each for one beat: large and small, for the gain and the dead band. They add up to none."""
_BEAT = 0.8
"""Seconds: long enough for a slow base to follow."""
_CLEARANCE_SHARE = 0.25
"""Of the clearance, that it is told to drive. It may go twice as far as told, and a neighbour may do the same."""


def calibration_command(fleet: Fleet, name: str, time: float) -> list[float]:
    beat = int(time / _BEAT + 1e-9)
    lower, upper = fleet.command_range(name)
    if beat < len(_TURNS):
        return [0.0, float(clamp(_TURNS[beat], lower[1], upper[1]))]
    speed = float(min(_CLEARANCE_SHARE * fleet.mission.safety.clearance / _BEAT, upper[0]))
    ahead_and_back = {len(_TURNS): speed, len(_TURNS) + 1: max(-speed, float(lower[0]))}
    return [ahead_and_back.get(beat, 0.0), 0.0]
