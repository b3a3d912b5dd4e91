"""Lets the operator send a running formation somewhere else, steer it, or change its shape."""

import logging
from math import ceil, inf, isfinite
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import Recorder
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.engines.conductor import Conductor
from formation_mabo.ros.transport.packing import WORLD, pose_of
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.ros.transport.twists import EitherTwist
from formation_mabo.scenario.floor import inside, overlap, overspeed
from formation_mabo.scenario.reference import Reference, slot_places
from formation_mabo.supervision.orders import PERIOD

_STEERING_TIMEOUT = 0.5
_HEADROOM = 0.8
"""The share of the bases' speed that steering may ask for; the rest keeps the shape."""

_log = logging.getLogger(__name__)


class Pilot:
    def __init__(self, node: SpinningNode, fleet: Fleet, conductor: Conductor) -> None:
        self._mission, self._conductor = fleet.mission, conductor
        self._clock = node.clock
        self.recorder: Recorder | None = None
        """Of the run that may be redirected. Learning has none: its episodes must be alike."""
        self._steered_at = inf
        self.restore()
        node.create_subscription(PoseStamped, "goal_pose", self._goal, 1)
        EitherTwist(node, "fleet/cmd_vel", self._steer)
        node.create_subscription(PoseArray, "fleet/shape", self._shape, 1)
        node.every(PERIOD, self._stop_if_abandoned)

    def restore(self) -> None:
        self._set_slots(np.array([agent.slot for agent in self._mission.agents.values()]))

    def _set_slots(self, slots: Array) -> None:
        self._slots = slots
        self._conductor.orders.slots = {
            name: (x, y) for name, (x, y) in zip(self._mission.agents, slots.tolist(), strict=True)
        }

    def _step(self) -> int:
        """The first one that a new order can reach."""
        running = self._conductor.orders.phase == "run"
        return (
            max(ceil(self._conductor.time / self._mission.dt), 0)
            if running
            else self.recorder.step
            if self.recorder
            else 0
        )

    def _redirect(self, reference: Reference) -> None:
        if self.recorder:
            self._conductor.reference = reference
            self.recorder.redirect(self._step(), reference, self._slots)
            self._conductor.announce()

    def _refused(self, what: str, reason: str) -> bool:
        reason = reason if self.recorder else "only `run` can be redirected, once it has started"
        if reason:
            _log.warning("The %s is ignored: %s.", what, reason)
        return bool(reason)

    def _goal(self, message: Any) -> None:
        goal, mission, reason = pose_of(message.pose), self._mission, ""
        if message.header.frame_id.lstrip("/") not in ("", WORLD, "map"):
            reason = f"its frame is {message.header.frame_id}, not {WORLD}"
        elif not all(abs(value) < 1e9 for value in goal):
            reason = "it is not finite"
        elif mission.safety.arena and not inside(mission.safety.arena, slot_places(np.array(goal), self._slots)).all():
            reason = "a slot would be outside the arena"
        if not self._refused("goal", reason):
            speed, self._steered_at = self._within_reach(mission.reference.speed, 0.0)[0], inf
            self._redirect(
                self._conductor.reference.routed(self._step() * mission.dt, [goal], speed, self._slots.tolist())
            )

    def _steer(self, *velocity: float) -> None:
        if not self._refused("velocity", "" if isfinite(sum(velocity)) else "it is not finite"):
            self._steered_at = self._clock.now()
            self._drive(*self._within_reach(*velocity))

    def _stop_if_abandoned(self) -> None:
        if self._clock.now() - self._steered_at > _STEERING_TIMEOUT:
            self._steered_at = inf
            self._drive(0.0, 0.0)

    def _drive(self, speed: float, turn_rate: float) -> None:
        self._redirect(self._conductor.reference.steered(self._step() * self._mission.dt, speed, turn_rate))

    def _within_reach(self, speed: float, turn_rate: float) -> tuple[float, float]:
        limits = self._mission.input_limits
        factors = (
            overspeed(self._mission, self._slots, speed, turn_rate)[0],
            abs(speed) / limits[0],
            abs(turn_rate) / limits[1],
        )
        excess = max(max(factors) / _HEADROOM, 1.0)
        return speed / excess, turn_rate / excess

    def _shape(self, message: Any) -> None:
        slots, reason = np.array([pose_of(pose)[:2] for pose in message.poses]), ""
        if len(slots) != len(self._slots) or not (np.abs(slots) < 1e6).all():
            reason = f"it needs {len(self._slots)} finite poses, one for each robot in file order"
        elif pair := overlap(self._mission, slots):
            reason = f"the slots of {pair[0]} and {pair[1]} overlap"
        if not self._refused("shape", reason):
            self._set_slots(slots)
            self._redirect(self._conductor.reference)
