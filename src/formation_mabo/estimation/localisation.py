"""One robot's pose in the world frame, and the reasons not to trust it."""

from collections import deque
from collections.abc import Callable
from math import hypot, inf, isfinite
from typing import NamedTuple

from formation_mabo.arrays import wrap
from formation_mabo.estimation.lateness import Arrival, Lateness
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import STANDSTILL, Pose, Velocity, compose, distance, origin
from formation_mabo.scenario.schema import Mission

SYNCHRONISE = "synchronise the clocks with chrony; if they are, look for a crowded Wi-Fi channel"
_ARM_AGAIN = "find the cause, then arm the fleet again"
_WHOLE_POSES = {"mocap": "motion capture", "tf": "TF"}
"""The sources that give every pose in the world frame, by mode. Odometry then gives only the velocity."""
_WITHOUT_FIX = 1.0
"""Metres that a robot may drive without a word from AMCL, which normally speaks every 0.25 m."""
_IMPLAUSIBLE = 1e8
"""Metres: beyond any map projection."""
_JUMP, _TWIST = 0.1, 0.5
"""m and rad that a pose may step, beyond what the robot could have driven."""
_CORRECTION = 0.5
"""Metres by which a localiser may correct the pose at once."""
_OVERSPEED = 3.0
"""Bases can be a few times faster than they are told."""
_LONGEST_DRIVE = 0.7
"""Seconds of a gap in the data that the robot may have driven, before its guard stopped it."""
_AT_ORIGIN, _LEFT_ORIGIN = 0.015, 0.02
"""Metres. Odometry that reads zero, from farther than the robot can have driven, was reset."""
_HISTORY = 200
"""Poses kept to match a late one from AMCL: 10 s at 20 Hz."""


class Stamped(NamedTuple):
    stamp: float
    pose: Pose


class Localiser:
    """Odometry is placed in the world by an anchor: the start, or AMCL's corrections. Other sources need none."""

    def __init__(self, mission: Mission, name: str, top: Velocity) -> None:
        self._mode = mission.robots.localisation
        self._safety = mission.safety
        x, y, yaw = mission.agents[name].start
        self._start = (x, y, yaw)
        self._top = top
        self._source = _WHOLE_POSES.get(self._mode, "odometry")
        self._by_odometry = self._mode not in _WHOLE_POSES
        self.why_silent: Callable[[float], Fault | None] = lambda now: None
        """A source that can tell why it gives no pose puts its answer here."""

        self.pose: Pose | None = None
        self.velocity = STANDSTILL
        self.anchor: Pose | None = None
        self.lateness = Lateness()
        self.base_clock = Lateness()
        self.has_moved = False
        """Until it has, a jump is only a base that is still starting up."""
        self._history: deque[Stamped] = deque(maxlen=_HISTORY)
        """As the source gave them."""
        self._heard_at = -inf
        self._invalid: Fault | None = None
        self._latched: Fault | None = None
        self._last_fix: Pose | None = None
        self._before_restart: Pose | None = None

    def fault(self, now: float) -> Fault | None:
        silent = now - self._heard_at > self._safety.pose_timeout
        # A hidden marker is ridden out; wheels have no such excuse.
        if self._invalid and (self._by_odometry or silent):
            return self._invalid
        if silent:
            reason = f"{self._source} stopped" if self._history else f"no {self._source} arrives"
            return self.why_silent(now) or Fault(Kind.POSE_MISSING, reason, "look at its driver, and the network")
        if self.lateness.delay > self._safety.pose_delay:
            reason = f"{self._source} is late by {self.lateness.delay:.1f} s, or its clock is that far behind"
            return Fault(Kind.POSE_LATE, reason, SYNCHRONISE)
        if self.pose is None:
            return Fault(Kind.POSE_MISSING, "no pose from AMCL arrives", "give AMCL its initial pose")
        if self._last_fix and distance(self.pose, self._last_fix) > _WITHOUT_FIX:
            return Fault(
                Kind.POSE_MISSING, f"AMCL has been silent for {_WITHOUT_FIX:g} m", "look at AMCL and the lidar"
            )
        return self._latched

    def odometry(self, local: Pose, velocity: Velocity, arrival: Arrival) -> bool:
        """Whether it gave a new pose."""
        self.velocity = velocity if isfinite(sum(velocity)) else STANDSTILL
        self.base_clock.hear(arrival)
        if not self._by_odometry or not self._accept(local, arrival, _JUMP):
            return False
        if self.anchor is None and self._mode == "odometry":
            self.anchor = origin(self._start, local)
        self.pose = compose(self.anchor, local) if self.anchor else None
        if self.pose and self._before_restart and distance(self.pose, self._before_restart) > _CORRECTION:
            self._latch("odometry was reset, or the robot moved, while its guard was away")
            self._adopt(origin(self._before_restart, local))
        self._before_restart = None
        return self.pose is not None

    def absolute(self, pose: Pose, arrival: Arrival, corrected: bool = False) -> bool:
        """A `corrected` pose includes a localiser's new estimate, so it may step further than the robot can drive."""
        if self._by_odometry:
            self._correct(pose, arrival.stamp)
            return False
        accepted = self._accept(pose, arrival, _CORRECTION if corrected else _JUMP)
        if accepted:
            self.pose = pose
        return accepted

    def recall(self, anchor: Pose | None, last_seen: Pose | None) -> None:
        """After a restart. If the base restarted too, its odometry no longer fits the old anchor."""
        if anchor:
            self._adopt(anchor)
            self._before_restart = last_seen

    def reset_faults(self) -> None:
        self._latched = None
        # One stamp from the future makes all later ones look late.
        if self.lateness.offset < 0:
            self.lateness = Lateness()

    def place_on_start(self) -> None:
        if self._mode == "odometry" and self._history:
            self._adopt(origin(self._start, self._history[-1].pose))

    def _correct(self, pose: Pose, stamp: float) -> None:
        """AMCL's pose is of an earlier moment, so it is matched with the odometry of then."""
        if not self._history or not isfinite(sum(pose)):
            return
        then = min(self._history, key=lambda entry: abs(entry.stamp - stamp))
        before = self.pose
        self._adopt(origin(pose, then.pose))
        self._last_fix = pose
        if before and self.pose and self.has_moved and distance(before, self.pose) > _CORRECTION:
            self._latch(f"the pose from AMCL jumped by {distance(before, self.pose):.2f} m")

    def _adopt(self, anchor: Pose) -> None:
        if self._by_odometry:
            self.anchor = anchor
            self.pose = compose(anchor, self._history[-1].pose) if self._history else None

    def _accept(self, pose: Pose, arrival: Arrival, leeway: float) -> bool:
        if not all(abs(value) < _IMPLAUSIBLE for value in pose):
            what = "implausibly large" if isfinite(sum(pose)) else "NaN"
            self._invalid = Fault(
                Kind.POSE_INVALID, f"{self._source} is {what}", "restart its driver, or uncover the markers"
            )
            return False
        if self._history:
            self._notice_jump(pose, arrival, leeway)
        self.lateness.hear(arrival)
        self._heard_at = arrival.now
        self._invalid = None
        self._history.append(Stamped(arrival.stamp, pose))
        return True

    def _notice_jump(self, pose: Pose, arrival: Arrival, leeway: float) -> None:
        last = self._history[-1]
        seconds = min(max(arrival.stamp - last.stamp, arrival.now - self._heard_at), _LONGEST_DRIVE)
        step, turn = distance(last.pose, pose), abs(wrap(pose[2] - last.pose[2]))
        was_reset = hypot(*pose[:2]) < _AT_ORIGIN and step > _LEFT_ORIGIN + self._top.speed * seconds
        too_far = step > leeway + _OVERSPEED * self._top.speed * seconds
        too_sharp = turn > _TWIST + _OVERSPEED * self._top.turn_rate * seconds
        if not (was_reset or too_far or too_sharp):
            return
        if self.has_moved:
            what = "was reset" if was_reset else f"jumped by {step:.2f} m, {turn:.1f} rad"
            self._latch(f"{self._source} {what}")
        if self.pose and self._by_odometry:
            # The wheels did not jump: carry on from the last good pose.
            self.anchor = origin(self.pose, pose)
        self._history.clear()

    def _latch(self, reason: str) -> None:
        self._latched = Fault(Kind.POSE_JUMPED, reason, _ARM_AGAIN)
