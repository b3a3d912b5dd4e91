"""Where the formation is going, and in what shape: the scenario's course, until someone redirects it."""

from collections.abc import Sequence
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.geometry import STANDSTILL, Pose, Velocity
from formation_mabo.scenario.bases import avoids_collisions
from formation_mabo.scenario.floor import inside, overlap, overspeed
from formation_mabo.scenario.reference import Reference, slot_places
from formation_mabo.scenario.schema import Mission

STEERING_TIMEOUT = 0.5
"""Seconds without a velocity after which a steered formation stops, as when a joystick drops out."""
HEADROOM = 0.8
"""The share of the bases' speed that steering may ask for; the rest keeps the shape."""
_FARTHEST_GOAL = 1e9
_FARTHEST_SLOT = 1e6


class Refused(Exception):
    """A goal, velocity or shape that cannot be followed; the message says why."""


class Stop(NamedTuple):
    waypoint: tuple[float, ...]
    goal: Pose
    """The frame's pose there."""
    time: float
    """Of the arrival, by the straight way."""


class FormationReference:
    """`time` is the episode's, from which a change holds."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        settings = mission.reference
        self.reference = Reference.from_mission(mission)
        self.slots: Array = np.array([agent.slot for agent in mission.agents.values()])
        """(agent, 2): ahead and left in the formation frame, m."""
        self.velocity = Velocity(*settings.velocity)
        self.speed = settings.speed
        """Towards the stops."""
        self.stops = self._timed(Reference.standing(settings.pose), 0.0, settings.waypoints)
        """Those that are still to come."""
        self.leads_home = False
        self._steered_at = inf

    @classmethod
    def home(cls, mission: Mission) -> "FormationReference":
        """Each robot's slot is its start."""
        course = cls(mission)
        course.slots = np.array([agent.start[:2] for agent in mission.agents.values()])
        course.velocity = STANDSTILL
        course.stops = []
        course.leads_home = True
        course.rebase(0.0, (0.0, 0.0, 0.0))
        return course

    @property
    def steered(self) -> bool:
        return self._steered_at < inf

    def go_to(self, goal: Pose, time: float) -> None:
        arena = self._mission.safety.arena
        if not all(abs(value) < _FARTHEST_GOAL for value in goal):
            raise Refused("it is not finite")
        if (
            arena
            and not avoids_collisions(self._mission)
            and not inside(arena, slot_places(np.array(goal), self.slots)).all()
        ):
            raise Refused("a slot would be outside the arena")
        self.speed = self._within_reach(Velocity(self._mission.reference.speed, 0.0)).speed
        self.velocity = STANDSTILL
        self._steered_at = inf
        self._visit([goal], time)

    def steer(self, velocity: Velocity, time: float) -> None:
        if not isfinite(sum(velocity)):
            raise Refused("it is not finite")
        self.velocity = self._within_reach(velocity)
        self.stops = []
        self.reference = self.reference.steered(time, *self.velocity)
        self._steered_at = inf if velocity == STANDSTILL else time

    def rebase(self, time: float, frame: Pose) -> None:
        """What is left of the course goes on from this frame."""
        self.reference = Reference.standing(frame)
        if self.stops:
            self._visit([stop.waypoint for stop in self.stops], time)
        else:
            self.reference = self.reference.steered(time, *self.velocity)

    def pass_stops(self, time: float) -> bool:
        """Whether the reference has just come to one."""
        count = len(self.stops)
        while self.stops and self.stops[0].time <= time:
            del self.stops[0]
        return len(self.stops) < count

    def abandoned(self, time: float) -> bool:
        """Whether it is being steered, but no velocity has come for too long."""
        return time - self._steered_at > STEERING_TIMEOUT

    def reshape(self, slots: Array, _time: float) -> None:
        if len(slots) != len(self.slots) or not (np.abs(slots) < _FARTHEST_SLOT).all():
            raise Refused(f"it needs {len(self.slots)} finite poses, one for each robot in file order")
        if pair := overlap(self._mission, slots):
            raise Refused(f"the slots of {pair[0]} and {pair[1]} overlap")
        self.slots = slots

    def _visit(self, waypoints: Sequence[tuple[float, ...]], time: float) -> None:
        self.stops = self._timed(self.reference, time, waypoints)
        self.reference = self.reference.routed(time, waypoints, self.speed, self.slots.tolist())

    def _timed(self, reference: Reference, time: float, waypoints: Sequence[tuple[float, ...]]) -> list[Stop]:
        stops = []
        for waypoint in waypoints:
            reference = reference.routed(time, [waypoint], self.speed, self.slots.tolist())
            time, x, y, yaw = reference.legs[-1, :4].tolist()
            stops.append(Stop(waypoint, (x, y, yaw), time))
        return stops

    def _within_reach(self, velocity: Velocity) -> Velocity:
        top = Velocity(*self._mission.input_limits)
        load = max(
            overspeed(self._mission, self.slots, *velocity)[0],
            abs(velocity.speed) / top.speed,
            abs(velocity.turn_rate) / top.turn_rate,
        )
        excess = max(load / HEADROOM, 1.0)
        return Velocity(velocity.speed / excess, velocity.turn_rate / excess)
