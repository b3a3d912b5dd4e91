"""Gives each robot its aim. Slots follow the course as long as driving straight will do; otherwise a plan leads."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from math import ceil, inf
from typing import TypeVar

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of, rows_of
from formation_mabo.geometry import STANDSTILL, Pose
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.path_validity import SPACING, nearest_slots, obstructed, swept, tangled
from formation_mabo.navigation.planner_server import Planner, at_once
from formation_mabo.navigation.reference_governor import ReferenceGovernor
from formation_mabo.navigation.requests import RequestBuilder, cannot_reach, for_all
from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.navigation.status import THERE, NavigationStatus, Progress
from formation_mabo.perception.obstacle_layer import Observation, ObstacleLayer
from formation_mabo.planning.request import Trajectory, frame_through, placed
from formation_mabo.scenario.bases import avoids_collisions
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission

_FAR = 0.2
"""Metres from its slot, beyond which a robot's way there is checked."""
_HELD_UP = 0.35
"""Beyond this, it may be stuck."""
_PATIENCE, _HEADWAY = 3.0, 0.03
"""A robot that gains less than this many metres in so many seconds is held up."""
_LOOK_EVERY = 0.5
"""Seconds between looks at the way."""
_LOOK_AHEAD, _STEERED_AHEAD = 8.0, 1.5
"""Seconds of the way that a look covers; fewer while someone steers."""
_SETTING_OFF = 1.5
"""Seconds in which a new plan is trusted. Its start may be too near something."""
_RETRY = 15.0
"""Seconds until a plan is made again for a robot that is still held up in the same place."""
_FARTHEST_DETOUR, _CLEAR_AGAIN = 8.0, 0.4
"""Metres along a constant velocity: how far a way past something is looked for, and how much must be free there."""
_TRACK_SPACING = 0.2
"""Seconds between a track's rows, at the least."""
_TRACK_PAST, _TRACK_RESERVE = 0.4, 1.2
"""Seconds before and beyond the horizon. The reserve covers a robot's delay and lost orders."""

T = TypeVar("T")


@dataclass
class Request:
    """What the current plan is for."""

    goal: Pose
    speed: float | None
    """None if the robots only make for their slots."""
    asked_at: float
    poses: Array
    driving: Mask
    spots: int
    """How much the lidars had found."""
    answer: "Future[Trajectory] | None"


class Navigator:
    """All times are the episode's."""

    def __init__(
        self, mission: Mission, course: FormationReference, planner: Planner = at_once, ends_at: float = inf
    ) -> None:
        self._mission = mission
        self._planner = planner
        self._ends_at = ends_at
        self._plans = avoids_collisions(mission)
        self._tasks = RequestBuilder(mission)
        self.course = course
        self.space = free_space(mission)
        self.obstacle_layer = ObstacleLayer()
        self.diverted = False
        """Whether the targets have ever left the scenario's reference."""
        self.shortfall = ""
        """Why the fleet will not get to its goal, if so."""
        self.notices: list[str] = []
        """The caller empties it."""
        self.lead: ReferenceGovernor | None = None
        self._request: Request | None = None
        self._poses: Array = np.array([agent.start for agent in mission.agents.values()])
        self._driving: Mask = np.ones(len(self._poses), dtype=bool)
        self._time = 0.0
        self._must_review = True
        self._must_assign = mission.reference.slots == "nearest" and not course.leads_home
        self._looked_at = -inf
        self._watched: tuple[float, Points, Array] | None = None
        """When the robots were last checked for being held up, their places and their errors then."""

    # In

    def update(self, time: float, poses: Array, driving: Mask | None = None) -> None:
        """`poses` is (robot, pose). Those that are not `driving` are obstacles."""
        if driving is not None and (driving != self._driving).any():
            self._driving = driving
            self._must_review = True
        self._time = time
        self._poses = np.where(np.isfinite(poses), poses, self._poses)
        if not self.lead and self.course.pass_stops(time):
            self._must_review = True
        if not (self._plans and self._driving.any()):
            return
        if self._must_review:
            self._review()
        elif self.lead and self._request:
            self._follow(self.lead, self._request)
        else:
            self._watch()
        if self._request and self._request.answer and self._request.answer.done():
            self._adopt(self._request, self._request.answer.result())

    def redirect(self, change: Callable[[FormationReference, T, float], None], value: T, time: float) -> None:
        """Applies one of `FormationReference`'s changes, from where the targets are. Raises Refused."""
        if self.lead:
            places = points_of(self.targets(time))
            self.course.rebase(time, frame_through(self._slots, places, self.course.reference.pose_at(time)[2]))
        slots = self.course.slots
        change(self.course, value, time)
        self.diverted = True
        self._drop_plan()
        self._must_assign |= self.course.slots is not slots and self._mission.reference.slots == "nearest"
        self._must_review = not self.course.steered
        if self.course.steered and self._plans:
            self._stop_before_things(time)

    def see(self, index: int, observation: Observation) -> None:
        others = np.delete(self._places, index)
        self.obstacle_layer.receive(observation, others, float(self._tasks.radii.max()), self.space, self._time)

    def use(self, space: FreeSpace) -> None:
        self.space = space
        self._must_review = True

    def resume(self) -> None:
        """After a pause, in which the robots may have been moved."""
        self._must_review = True

    # Out

    def setpoints(self, time: float) -> list[Setpoint]:
        if not self.lead:
            legs = self.course.reference.legs_from(time).tolist()
            return [Setpoint(legs=legs, slot=slot) for slot in self.course.slots.tolist()]
        mission = self._mission
        spacing = max(mission.dt, _TRACK_SPACING)
        count = ceil((mission.controller.horizon * mission.dt + _TRACK_PAST + _TRACK_RESERVE) / spacing)
        times = (np.floor((time - _TRACK_PAST) / spacing) + np.arange(count + 1)) * spacing
        return [Setpoint(track=np.c_[times, own].round(4).tolist()) for own in self.lead.poses(times).swapaxes(0, 1)]

    def targets(self, time: float) -> Array:
        """Rows of each robot's target pose, and its slot."""
        if self.lead:
            return np.hstack([self.lead.poses(np.array([time]))[0], self.course.slots])
        frame = self.course.reference.pose_at(time)
        headings = np.full((len(self._poses), 1), frame[2])
        return np.hstack([rows_of(placed(self._slots, frame)), headings, self.course.slots])

    def navigation_status(self) -> NavigationStatus:
        goal = self._request.goal if self._request else self.course.reference.pose_at(self._time)
        if self.course.stops:
            goal = self.course.stops[-1].goal
        shortfall = self.shortfall
        if self.lead and self.lead.waited > _PATIENCE:
            shortfall = f"{list(self._mission.agents)[self.lead.laggard]} is held up"
        return NavigationStatus(
            progress=self.progress, goals=rows_of(placed(self._slots, goal)).tolist(), shortfall=shortfall
        )

    @property
    def progress(self) -> Progress:
        if self.lead and self._request:
            stands = self.lead.finished and not self._request.answer
            return Progress.BLOCKED if stands or self.lead.waited > _PATIENCE else Progress.DRIVING
        if self.shortfall:
            return Progress.BLOCKED
        moving = self.course.stops or self.course.velocity != STANDSTILL
        return Progress.DRIVING if moving or self._errors().max() > THERE else Progress.THERE

    # While the slots follow the course

    def _review(self) -> None:
        """The course, the floor or the robots that drive have changed."""
        self._must_review = False
        self._watched = None
        if self._request:
            self._ask(self._request.goal, self._request.speed)
            return
        course = self.course
        if self._must_assign:
            self._must_assign = False
            self.diverted = True
            goals = points_of(self.targets(self._time))
            course.slots = course.slots[nearest_slots(self._places, goals, self._tasks.radii)]
        if self._tangled() or (course.stops and self._obstructed(course.stops[0].time).any()):
            self._ask_for_the_course()
        elif not course.steered and self._velocity_is_obstructed():
            self._ask_for_a_detour()

    def _velocity_is_obstructed(self) -> bool:
        until = min(self._time + _LOOK_AHEAD, self._ends_at)
        return self.course.velocity != STANDSTILL and bool(self._obstructed(until).any())

    def _tangled(self) -> bool:
        driving = self._driving
        goals, reaches = points_of(self.targets(self._time))[driving], self._tasks.too_near[driving]
        spacings = reaches[:, None] + self._tasks.radii[driving]
        return self._errors().max() > _FAR and tangled(self._known(), self._places[driving], goals, reaches, spacings)

    def _watch(self) -> None:
        course, time = self.course, self._time
        if abs(time - self._looked_at) < _LOOK_EVERY:
            return
        self._looked_at = time
        if course.steered:
            self._stop_before_things(time)
        elif course.stops and self._obstructed(min(time + _LOOK_AHEAD, course.stops[0].time)).any():
            self._ask_for_the_course()
        elif self._velocity_is_obstructed():
            self._ask_for_a_detour()
        elif self._someone_is_held_up() or (not course.stops and len(self.obstacle_layer.points) and self._tangled()):
            self._ask_for_the_course()

    def _someone_is_held_up(self) -> bool:
        if self._watched and self._time - self._watched[0] < _PATIENCE:
            return False
        errors, before = self._errors(), self._watched
        self._watched = (self._time, self._places, errors)
        if before is None:
            return False
        held = (errors > _HELD_UP) & (before[2] > _FAR) & (errors > before[2] - _HEADWAY)
        if self.course.velocity != STANDSTILL:
            # Nothing waits at a constant velocity, so only a robot that stands needs a plan.
            held &= np.abs(self._places - before[1]) < _HEADWAY
        return bool(held.any())

    def _stop_before_things(self, time: float) -> None:
        self.shortfall = ""
        if self._obstructed(time + _STEERED_AHEAD).any():
            self.course.steer(STANDSTILL, time)
            self.shortfall = "something is in the way that it is steered"

    def _ask_for_the_course(self) -> None:
        if self.course.stops:
            self._ask(self.course.stops[0].goal, self.course.speed)
        else:
            self._ask(self.course.reference.pose_at(self._time), None)

    def _ask_for_a_detour(self) -> None:
        """To where the constant velocity's way is free again; or if it never is, to where it is blocked."""
        course = self.course
        speed = abs(course.velocity.speed) + abs(course.velocity.turn_rate) * float(np.abs(self._slots).max())
        times, paths = swept(
            course.reference, self._slots[self._driving], self._time, self._time + _FARTHEST_DETOUR / speed
        )
        blocked = obstructed(self._known(), paths, self._tasks.tolerable(self._slots)[self._driving])
        first, length = int(blocked.argmax()), ceil(_CLEAR_AGAIN / SPACING)
        free = np.flatnonzero(np.convolve(blocked[first:], np.ones(length), "valid") == 0)
        last = first + free[0] + length - 1 if len(free) else first + length
        self._ask(course.reference.pose_at(float(times[min(last, len(times) - 1)])), speed)

    # While a plan leads

    def _ask(self, goal: Pose, speed: float | None) -> None:
        """The robots stand until the answer comes."""
        task = self._tasks.task(self._known(), self._poses, self._slots, goal, speed, self._driving)
        answer = self._planner(replace(task, seconds_left=self._ends_at - self._time))
        self._request = Request(
            goal, speed, self._time, self._poses, self._driving, len(self.obstacle_layer.points), answer
        )
        standing = Trajectory(self._places[None], self._poses[None, :, 2], self._mission.dt)
        self.lead = ReferenceGovernor(standing, self._time, self._tasks.top_speed)
        self.diverted = True

    def _adopt(self, request: Request, trajectory: Trajectory) -> None:
        request.answer = None
        request.asked_at = self._time
        self.lead = ReferenceGovernor(
            for_all(trajectory, request.poses, request.driving), self._time, self._tasks.top_speed
        )
        shortfall = trajectory.shortfall and cannot_reach(request.goal, trajectory.shortfall)
        if shortfall and shortfall != self.shortfall:
            self.notices.append(shortfall)
        self.shortfall = shortfall

    def _follow(self, lead: ReferenceGovernor, request: Request) -> None:
        if request.answer:
            return
        lead.advance(self._time, self._places, self._driving)
        if lead.finished and (not self.shortfall or len(self.course.stops) > 1):
            self._drop_plan()
            if request.speed is not None:
                self.course.stops[:1] = []
            end = frame_through(self._slots, lead.trajectory.places[-1], request.goal[2])
            self.course.rebase(self._time, end if lead.trajectory.shortfall else request.goal)
            self._review()
        elif abs(self._time - self._looked_at) >= _LOOK_EVERY and self._time - request.asked_at > _SETTING_OFF:
            self._looked_at = self._time
            if self._needs_another_plan(lead, request):
                self._ask(request.goal, request.speed)

    def _needs_another_plan(self, lead: ReferenceGovernor, request: Request) -> bool:
        points, age = self.obstacle_layer.points, self._time - request.asked_at
        if lead.waited > _PATIENCE:
            moved = abs(self._places[lead.laggard] - points_of(request.poses)[lead.laggard]) > THERE
            return moved or age > _RETRY
        if self.shortfall and len(points) < request.spots and age > _PATIENCE:
            return len(points) < request.spots * 0.7 or age > _RETRY
        ahead = lead.ahead(0.0, _LOOK_AHEAD)[:, self._driving]
        return bool(obstructed(FreeSpace().adding(points), ahead, self._tasks.too_near[self._driving]).any())

    def _drop_plan(self) -> None:
        self.lead = None
        self._request = None
        self.shortfall = ""

    # What is known

    @property
    def _slots(self) -> Points:
        return points_of(self.course.slots)

    @property
    def _places(self) -> Points:
        return points_of(self._poses)

    def _errors(self) -> Array:
        return np.asarray(np.abs(self._places - points_of(self.targets(self._time))) * self._driving)

    def _known(self) -> FreeSpace:
        """The floor, what the lidars have found, and robots that are out."""
        out = np.c_[self._poses[:, :2], self._tasks.radii][~self._driving]
        return self.space.adding(self.obstacle_layer.points, out.tolist())

    def _obstructed(self, until: float) -> Mask:
        space = self._known()
        if space.empty:
            return np.zeros(0, dtype=bool)
        paths = swept(self.course.reference, self._slots[self._driving], self._time, until)[1]
        return obstructed(space, paths, self._tasks.tolerable(self._slots)[self._driving])
