"""Where the formation is going, and in what shape: the scenario's course, until someone redirects it."""

from math import inf, isfinite

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.geometry import STANDSTILL, Pose, Velocity
from formation_mabo.scenario.floor import inside, overlap, overspeed
from formation_mabo.scenario.reference import Reference, slot_places
from formation_mabo.scenario.schema import Mission

STEERING_TIMEOUT = 0.5
"""Seconds without a velocity after which a steered formation stops, as when a joystick drops out."""
_HEADROOM = 0.8
"""The share of the bases' speed that steering may ask for; the rest keeps the shape."""
_FARTHEST_GOAL = 1e9
_FARTHEST_SLOT = 1e6


class Refused(Exception):
    """A goal, velocity or shape that cannot be followed; the message says why."""


class Course:
    """`time` is the episode's, from which a change holds."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self.reference = Reference.from_mission(mission)
        self.slots: Array = np.array([agent.slot for agent in mission.agents.values()])
        """(agent, 2): ahead and left in the formation frame, m."""
        self._steered_at = inf

    def go_to(self, goal: Pose, time: float) -> None:
        arena = self._mission.safety.arena
        if not all(abs(value) < _FARTHEST_GOAL for value in goal):
            raise Refused("it is not finite")
        if arena and not inside(arena, slot_places(np.array(goal), self.slots)).all():
            raise Refused("a slot would be outside the arena")
        speed = self._within_reach(Velocity(self._mission.reference.speed, 0.0)).speed
        self.reference = self.reference.routed(time, [goal], speed, self.slots.tolist())
        self._steered_at = inf

    def steer(self, velocity: Velocity, time: float) -> None:
        if not isfinite(sum(velocity)):
            raise Refused("it is not finite")
        self.reference = self.reference.steered(time, *self._within_reach(velocity))
        self._steered_at = inf if velocity == STANDSTILL else time

    def abandoned(self, time: float) -> bool:
        """Whether it is being steered, but no velocity has come for too long."""
        return time - self._steered_at > STEERING_TIMEOUT

    def reshape(self, slots: Array, _time: float) -> None:
        if len(slots) != len(self.slots) or not (np.abs(slots) < _FARTHEST_SLOT).all():
            raise Refused(f"it needs {len(self.slots)} finite poses, one for each robot in file order")
        if pair := overlap(self._mission, slots):
            raise Refused(f"the slots of {pair[0]} and {pair[1]} overlap")
        self.slots = slots

    def _within_reach(self, velocity: Velocity) -> Velocity:
        top = Velocity(*self._mission.input_limits)
        load = max(
            overspeed(self._mission, self.slots, *velocity)[0],
            abs(velocity.speed) / top.speed,
            abs(velocity.turn_rate) / top.turn_rate,
        )
        excess = max(load / _HEADROOM, 1.0)
        return Velocity(velocity.speed / excess, velocity.turn_rate / excess)
