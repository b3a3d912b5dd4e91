"""From setpoints and planned paths to what the page draws: each robot's target, and the path ahead of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, points_of, rows_of
from formation_mabo.navigation.setpoint import Setpoint, TargetTrajectory
from formation_mabo.runtime.topics import Paths
from formation_mabo.scenario.reference import Reference
from formation_mabo.scenario.schema import Mission
from formation_mabo.web.messages import DECIMALS, Line, RobotScene

_PATH_POINTS = 32
"""Of a path that follows from a setpoint alone."""
_LOOK_AHEAD = 10.0
"""Seconds that are shown of a motion without an end."""


class Guidance(NamedTuple):
    setpoint: Setpoint
    time: float
    """Of the episode."""


def line_of(rows: Array) -> Line:
    return [(x, y) for x, y in rows.round(DECIMALS).tolist()]


def scenario_setpoints(mission: Mission) -> list[Setpoint]:
    """What robots follow that no navigator leads."""
    legs = Reference.from_mission(mission).legs.tolist()
    return [Setpoint(legs=legs, slot=(agent.slot[0], agent.slot[1])) for agent in mission.agents.values()]


def with_guidance(robots: Sequence[RobotScene], guidance: Sequence[Guidance], planned: Paths) -> list[RobotScene]:
    paths = [_ahead(*each) for each in guidance]
    targets = np.array([path[0] for path in paths])
    if planned.places and all(len(moment) == len(robots) for moment in planned.places):
        moments = np.array(planned.places)
        # The whole fleet's nearest moment, since one robot's path may cross itself.
        reached = int(np.linalg.norm(moments - targets, axis=2).sum(axis=1).argmin())
        paths = list(moments[reached:].swapaxes(0, 1))
    return [
        robot.model_copy(update={"slot": _slot(each.setpoint), "target": target, "path": line_of(path)})
        for robot, each, target, path in zip(robots, guidance, line_of(targets), paths, strict=True)
    ]


def _slot(setpoint: Setpoint) -> tuple[float, float] | None:
    return None if setpoint.track else setpoint.slot


def _ahead(setpoint: Setpoint, time: float) -> Array:
    """Rows of x and y, from the target at `time` on."""
    if setpoint.track:
        return TargetTrajectory(setpoint.track).poses(np.array([time]))[:, :2]
    last_begins, *_, speed, turn_rate = setpoint.legs[-1]
    until = max(time, last_begins) + (_LOOK_AHEAD if speed or turn_rate else 0.0)
    frames = Reference(np.array(setpoint.legs)).poses(np.linspace(time, until, _PATH_POINTS if until > time else 1))
    return rows_of(points_of(frames[:, :2]) + complex(*setpoint.slot) * np.exp(1j * frames[:, 2]))
