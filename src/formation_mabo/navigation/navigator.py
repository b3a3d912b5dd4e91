"""The navigator: a state machine that gives each robot its setpoint. docs/architecture.md draws the states.

The slots track the formation's reference as long as driving straight is safe. Otherwise the robots follow a
trajectory from the planner server.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from math import inf
from typing import TypeVar

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of, rows_of
from formation_mabo.geometry import STANDSTILL, Pose
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.goal_checker import goal_reached
from formation_mabo.navigation.path_validity import LOOKAHEAD, detour_goal, obstructed, straight_paths_collide, swept
from formation_mabo.navigation.planner_server import Planner, at_once
from formation_mabo.navigation.progress_checker import OFF_SLOT, ProgressChecker
from formation_mabo.navigation.requests import RequestBuilder, cannot_reach, for_all
from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.navigation.status import NavigationStatus, Progress
from formation_mabo.navigation.trajectory_follower import PlanningJob, TrajectoryFollower
from formation_mabo.perception.obstacle_layer import Observation, ObstacleLayer
from formation_mabo.planning.request import Trajectory, frame_through, placed
from formation_mabo.scenario.bases import avoids_collisions
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission

_CHECK_PERIOD = 0.5
"""Seconds between path validity checks."""
_STEERED_LOOKAHEAD = 1.5
"""Seconds of the path that are checked while someone steers."""

T = TypeVar("T")


class NavigatorState(Enum):
    VALIDATING = auto()
    """The reference, the map or the active robots have changed, so the whole path to the next waypoint is checked."""
    TRACKING = auto()
    """The slots track the reference, under periodic checks of the path ahead and of the robots' progress."""
    STOPPED = auto()
    """A steered formation has been stopped before an obstacle, until the next command."""
    PLANNING = auto()
    """The planner server has a job, and the robots stand until its result comes."""
    FOLLOWING = auto()
    """The robots follow a planned trajectory, at the pace of the reference governor."""
    WAITING = auto()
    """The trajectory has ended short of the goal, and the robots wait there for a path to open."""
    OUTDATED = auto()
    """The map or the active robots have changed under a plan, so its goal is planned again."""


class Navigator:
    """All times are the episode's."""

    def __init__(
        self, mission: Mission, formation: FormationReference, planner: Planner = at_once, ends_at: float = inf
    ) -> None:
        self._mission = mission
        self._planner = planner
        self._ends_at = ends_at
        self._can_plan = avoids_collisions(mission)
        self._requests = RequestBuilder(mission)
        self._progress_checker = ProgressChecker()
        self.formation = formation
        self.space = free_space(mission)
        self.obstacle_layer = ObstacleLayer()
        self.state = NavigatorState.VALIDATING
        self.diverted = False
        """Whether the targets have ever left the scenario's reference."""
        self.notices: list[str] = []
        """For the log. The caller empties it."""
        self._follower: TrajectoryFollower | None = None
        """The source of the setpoints. Without one, they come from the formation's reference."""
        self._job: PlanningJob | None = None
        """The one whose result is awaited."""
        self._failure = ""
        """Why the fleet will not get to its goal, if so."""
        self._slots_unassigned = mission.reference.slots == "nearest" and not formation.leads_home
        self._poses: Array = np.array([agent.start for agent in mission.agents.values()])
        self._active: Mask = np.ones(len(self._poses), dtype=bool)
        self._time = 0.0
        self._checked_at = -inf

    # Inputs

    def update(self, time: float, poses: Array, active: Mask | None = None) -> None:
        """One step of the state machine. `poses` is (robot, pose). Robots that are not `active` are obstacles."""
        if active is not None and (active != self._active).any():
            self._active = active
            self.invalidate()
        self._time = time
        self._poses = np.where(np.isfinite(poses), poses, self._poses)
        follower = self._follower
        if not follower and self.formation.pass_waypoints(time):
            self.invalidate()
        if not (self._can_plan and self._active.any()):
            return
        match self.state:
            case NavigatorState.VALIDATING:
                self._validate()
            case NavigatorState.TRACKING | NavigatorState.STOPPED:
                self._track()
            case NavigatorState.FOLLOWING | NavigatorState.WAITING if follower:
                self._follow(follower)
            case NavigatorState.OUTDATED if follower:
                self._progress_checker.reset()
                self._plan(follower.job.goal, follower.job.speed)
        if self._job and self._job.result.done():
            self._start_following(self._job)

    def redirect(self, change: Callable[[FormationReference, T, float], None], value: T, time: float) -> None:
        """Applies one of `FormationReference`'s changes, from where the targets are. Raises Refused."""
        formation = self.formation
        if self._follower:
            targets = points_of(self.targets(time))
            formation.rebase(time, frame_through(self._slots, targets, formation.reference.pose_at(time)[2]))
        slots = formation.slots
        change(formation, value, time)
        self.diverted = True
        self._slots_unassigned |= formation.slots is not slots and self._mission.reference.slots == "nearest"
        self._drop_plan()
        if formation.steered and self._can_plan:
            self._check_steering(time)

    def see(self, index: int, observation: Observation) -> None:
        others = np.delete(self._positions, index)
        self.obstacle_layer.receive(observation, others, float(self._requests.radii.max()), self.space, self._time)

    def set_map(self, space: FreeSpace) -> None:
        self.space = space
        self.invalidate()

    def invalidate(self) -> None:
        """What has been checked or planned may not hold any more, as after a pause in which robots were moved."""
        self.state = NavigatorState.OUTDATED if self._follower else NavigatorState.VALIDATING

    # Outputs

    @property
    def trajectory(self) -> Trajectory | None:
        """The one that gives the setpoints, if any."""
        return self._follower.governor.trajectory if self._follower else None

    def setpoints(self, time: float) -> list[Setpoint]:
        if self._follower:
            return self._follower.setpoints(time, self._mission)
        legs = self.formation.reference.legs_from(time).tolist()
        return [Setpoint(legs=legs, slot=slot) for slot in self.formation.slots.tolist()]

    def targets(self, time: float) -> Array:
        """Rows of each robot's target pose, and its slot."""
        if self._follower:
            return np.hstack([self._follower.governor.poses(np.array([time]))[0], self.formation.slots])
        frame = self.formation.reference.pose_at(time)
        headings = np.full((len(self._poses), 1), frame[2])
        return np.hstack([rows_of(placed(self._slots, frame)), headings, self.formation.slots])

    def navigation_status(self) -> NavigationStatus:
        follower, failure = self._follower, self._failure
        goal = follower.job.goal if follower else self.formation.reference.pose_at(self._time)
        if self.formation.waypoints:
            goal = self.formation.waypoints[-1].goal
        if follower and follower.stuck:
            failure = f"{list(self._mission.agents)[follower.governor.laggard]} is held up"
        goals = rows_of(placed(self._slots, goal)).tolist()
        return NavigationStatus(progress=self.progress, goals=goals, shortfall=failure)

    @property
    def progress(self) -> Progress:
        if follower := self._follower:
            ended = follower.governor.finished and not self._job
            return Progress.BLOCKED if ended or follower.stuck else Progress.DRIVING
        if self._failure:
            return Progress.BLOCKED
        return Progress.THERE if goal_reached(self.formation, self._errors()) else Progress.DRIVING

    # The states in which the slots track the reference

    def _validate(self) -> None:
        formation = self.formation
        self.state = NavigatorState.STOPPED if self._failure else NavigatorState.TRACKING
        self._progress_checker.reset()
        if self._slots_unassigned:
            self._slots_unassigned = False
            self.diverted = True
            formation.assign_slots(self._positions, self._requests.radii, self._time)
        if self._approach_collides() or (formation.waypoints and self._obstructed(formation.waypoints[0].time)):
            self._plan_to_reference()
        elif not formation.steered and self._velocity_obstructed():
            self._plan_detour()

    def _track(self) -> None:
        formation, time = self.formation, self._time
        if not self._check_is_due():
            return
        if formation.steered:
            self._check_steering(time)
        elif formation.waypoints and self._obstructed(min(time + LOOKAHEAD, formation.waypoints[0].time)):
            self._plan_to_reference()
        elif self._velocity_obstructed():
            self._plan_detour()
        elif self._progress_checker.stuck(time, self._positions, self._errors(), formation.velocity != STANDSTILL) or (
            not formation.waypoints and len(self.obstacle_layer.points) and self._approach_collides()
        ):
            self._plan_to_reference()

    def _check_steering(self, time: float) -> None:
        self.state, self._failure = NavigatorState.TRACKING, ""
        if self._obstructed(time + _STEERED_LOOKAHEAD):
            self.formation.steer(STANDSTILL, time)
            self.state, self._failure = NavigatorState.STOPPED, "something is in the way that it is steered"

    # The states with a plan

    def _plan_to_reference(self) -> None:
        if self.formation.waypoints:
            self._plan(self.formation.waypoints[0].goal, self.formation.speed)
        else:
            self._plan(self.formation.reference.pose_at(self._time), None)

    def _plan_detour(self) -> None:
        margins = self._requests.slot_margins(self._slots)
        self._plan(*detour_goal(self._known_space(), self.formation, self._active, margins, self._time))

    def _plan(self, goal: Pose, speed: float | None) -> None:
        request = self._requests.build(self._known_space(), self._poses, self._slots, goal, speed, self._active)
        result = self._planner(replace(request, seconds_left=self._ends_at - self._time))
        self._job = PlanningJob(goal, speed, self._poses, self._active, len(self.obstacle_layer.points), result)
        standstill = Trajectory(self._positions[None], self._poses[None, :, 2], self._mission.dt)
        self._follower = TrajectoryFollower(self._job, standstill, self._time, self._requests.top_speed)
        self.diverted = True
        self.state = NavigatorState.PLANNING

    def _start_following(self, job: PlanningJob) -> None:
        trajectory = for_all(job.result.result(), job.poses, job.active)
        self._job = None
        self._follower = TrajectoryFollower(job, trajectory, self._time, self._requests.top_speed)
        failure = trajectory.shortfall and cannot_reach(job.goal, trajectory.shortfall)
        if failure and failure != self._failure:
            self.notices.append(failure)
        self._failure = failure
        self.state = NavigatorState.FOLLOWING

    def _follow(self, follower: TrajectoryFollower) -> None:
        time, job = self._time, follower.job
        follower.governor.advance(time, self._positions, self._active)
        if follower.governor.finished:
            # A waypoint that cannot be reached is skipped, unless it is the last.
            if not self._failure or len(self.formation.waypoints) > 1:
                self._return_to_reference(job, follower.governor.trajectory)
                return
            self.state = NavigatorState.WAITING
        if follower.in_grace_period(time) or not self._check_is_due():
            return
        if follower.needs_replanning(time, self._positions, self.obstacle_layer.points, self._requests.least_margins):
            self._plan(job.goal, job.speed)

    def _return_to_reference(self, job: PlanningJob, trajectory: Trajectory) -> None:
        self._drop_plan()
        if job.speed is not None:
            del self.formation.waypoints[:1]
        end = frame_through(self._slots, trajectory.positions[-1], job.goal[2])
        self.formation.rebase(self._time, end if trajectory.shortfall else job.goal)
        self._validate()

    def _drop_plan(self) -> None:
        self._follower = None
        self._job = None
        self._failure = ""
        self.state = NavigatorState.VALIDATING

    # The checks

    def _check_is_due(self) -> bool:
        due = abs(self._time - self._checked_at) >= _CHECK_PERIOD
        if due:
            self._checked_at = self._time
        return due

    def _obstructed(self, until: float) -> bool:
        """Whether the reference takes a slot too near an obstacle before that time."""
        space = self._known_space()
        if space.empty:
            return False
        paths = swept(self.formation.reference, self._slots[self._active], self._time, until)[1]
        return bool(obstructed(space, paths, self._requests.slot_margins(self._slots)[self._active]).any())

    def _velocity_obstructed(self) -> bool:
        return self.formation.velocity != STANDSTILL and self._obstructed(min(self._time + LOOKAHEAD, self._ends_at))

    def _approach_collides(self) -> bool:
        """Whether robots that are off their slots cannot drive straight to them."""
        if self._errors().max() <= OFF_SLOT:
            return False
        active, goals = self._active, points_of(self.targets(self._time))
        margins, radii = self._requests.least_margins[active], self._requests.radii[active]
        return straight_paths_collide(self._known_space(), self._positions[active], goals[active], margins, radii)

    def _known_space(self) -> FreeSpace:
        """The map, the obstacle layer, and the robots that are not active."""
        inactive = np.c_[self._poses[:, :2], self._requests.radii][~self._active]
        return self.space.adding(self.obstacle_layer.points, inactive.tolist())

    def _errors(self) -> Array:
        return np.asarray(np.abs(self._positions - points_of(self.targets(self._time))) * self._active)

    @property
    def _slots(self) -> Points:
        return points_of(self.formation.slots)

    @property
    def _positions(self) -> Points:
        return points_of(self._poses)
