"""Turns a mission's robots into tasks for the planner."""

from dataclasses import replace

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of, rows_of
from formation_mabo.geometry import Pose
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.navigation.formation_reference import HEADROOM, FormationReference
from formation_mabo.navigation.path_validity import obstructed, swept
from formation_mabo.planning.request import NoPath, PlanRequest, SpeedLimits, Trajectory
from formation_mabo.scenario.bases import avoids_collisions, base_of
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission

_OUTER_LANE = 1.5
"""How much faster than the formation a robot may go on a route."""
_TURN_SHARE = 0.6
"""Of the robots' turn rate. The rest is for corrections."""


class RequestBuilder:
    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        bases = [base_of(mission, name) for name in mission.agents]
        self.radii = np.array([base.radius for base in bases])
        self._reverses = np.array([base.reverses for base in bases])
        self.top_speed = HEADROOM * min(mission.input_limits[0], *(base.speed for base in bases))
        self._turn_rate = _TURN_SHARE * min(mission.input_limits[-1], *(base.turn_rate for base in bases))
        self.too_near = self.radii + mission.safety.clearance / 2
        """To things, for a target that has no neighbours to mind."""

    def tolerable(self, slots: Points) -> Array:
        """How near to things the slots may pass without a plan. A robot gives way only into the room beside it."""
        reaches = self.radii + self._mission.safety.clearance
        spare = np.abs(slots[:, None] - slots) - reaches[:, None] - self.radii + np.diag(np.full(len(slots), np.inf))
        return np.asarray(np.maximum(self.too_near, reaches - spare.min(axis=1).clip(0)))

    def task(
        self, space: FreeSpace, poses: Array, slots: Points, goal: Pose, speed: float | None, driving: Mask
    ) -> PlanRequest:
        """For those that drive; `space` holds the others. With a `speed`, they travel as a formation."""
        middle = min(speed or self.top_speed, self.top_speed)
        return PlanRequest(
            space=space,
            names=tuple(name for name, drives in zip(self._mission.agents, driving, strict=True) if drives),
            places=points_of(poses[driving]),
            headings=poses[driving, 2],
            radii=self.radii[driving],
            reverses=self._reverses[driving],
            clearance=self._mission.safety.clearance,
            slots=slots[driving],
            goal=goal,
            travels=speed is not None,
            pace=SpeedLimits(middle, min(_OUTER_LANE * middle, self.top_speed), self._turn_rate),
            dt=self._mission.dt,
        )


def for_all(trajectory: Trajectory, poses: Array, driving: Mask) -> Trajectory:
    """Those that do not drive stand where they are."""
    steps = len(trajectory.places)
    places, headings = np.tile(points_of(poses), (steps, 1)), np.tile(poses[:, 2], (steps, 1))
    places[:, driving], headings[:, driving] = trajectory.places, trajectory.headings
    return replace(trajectory, places=places, headings=headings)


def unreachable(mission: Mission) -> list[str]:
    """A warning for each of a scenario's goals that its robots cannot get to."""
    space, tasks, course = free_space(mission), RequestBuilder(mission), FormationReference(mission)
    if space.empty or not avoids_collisions(mission):
        return []
    slots, everyone = points_of(course.slots), np.ones(len(mission.agents), dtype=bool)
    poses = np.array([agent.start for agent in mission.agents.values()])
    warnings, time = [], 0.0
    for goal, arrival in [(stop.goal, stop.time) for stop in course.stops] or [(mission.reference.pose, 0.0)]:
        paths = swept(course.reference, slots, time, arrival)[1]
        lead_in = np.linspace(points_of(poses), paths[0], 200)
        places, time = paths[-1], arrival
        if obstructed(space, np.concatenate([lead_in, paths]), tasks.tolerable(slots)).any():
            from formation_mabo.planning.planner import survey

            try:
                places, reason, _ = survey(tasks.task(space, poses, slots, goal, None, everyone))[1]
            except NoPath as error:
                places, reason = points_of(poses), str(error)
            if reason:
                warnings.append(cannot_reach(goal, reason))
        poses[:, :2] = rows_of(places)
    return warnings


def cannot_reach(goal: Pose, reason: str) -> str:
    return f"the goal at ({round(goal[0], 2):g}, {round(goal[1], 2):g}) cannot be reached: {reason}"
