"""One robot's pose in the world frame, and the reasons not to trust it."""

from collections import deque
from collections.abc import Callable
from math import cos, hypot, inf, isfinite, sin

from formation_mabo.arrays import wrap
from formation_mabo.supervision.orders import Pose

SILENCE = 0.4
LATE = 0.45
CLOCK_OFFSET = 2.0
"""Data that seem later than this from the start are taken to come from a clock that is off."""
_WITHOUT_FIX = 1.0
"""AMCL normally speaks every 0.25 m."""
_IMPLAUSIBLE = 1e8
_JUMP, _CORRECTION, _TWIST = 0.1, 0.5, 0.5
_WHOLE_POSES = {"mocap": "motion capture", "tf": "TF"}
"""The sources that give every pose in the world frame, by mode. Odometry then gives only the velocity."""


def compose(frame: Pose, pose: Pose) -> Pose:
    c, s = cos(frame[2]), sin(frame[2])
    return frame[0] + c * pose[0] - s * pose[1], frame[1] + s * pose[0] + c * pose[1], wrap(frame[2] + pose[2])


def origin(world: Pose, local: Pose) -> Pose:
    """The frame in which `world` reads as `local`."""
    x, y, yaw = compose((0.0, 0.0, world[2] - local[2]), (local[0], local[1], 0.0))
    return world[0] - x, world[1] - y, yaw


class Lateness:
    """Splits a message's apparent age into the offset of its sender's clock and its delay."""

    def __init__(self) -> None:
        self.offset: float | None = None

    def delay(self, apparent: float) -> float:
        if self.offset is None:
            self.offset = apparent if apparent > CLOCK_OFFSET else 0.0
        # The fastest message so far bounds the offset. The creep follows clocks that drift apart.
        self.offset = min(self.offset + (1e-5 if self.offset else 0.0), apparent)
        return apparent - self.offset


class Localiser:
    """Times called `now` are of the steady clock. `stamp` is the sender's, and `wall` ours on arrival."""

    def __init__(self, mode: str, start: Pose, speed: float, turn_rate: float) -> None:
        self._mode, self._start, self._top = mode, start, (speed, turn_rate)
        self._source = _WHOLE_POSES.get(mode, "odometry")
        self._by_odometry = mode not in _WHOLE_POSES
        self.why_silent: Callable[[float], object] = lambda now: None
        """A source that can tell why it gives no pose puts its answer here."""
        self.anchor: Pose | None = None
        self.pose: Pose | None = None
        self.velocity = (0.0, 0.0)
        self.lateness, self.base_clock = Lateness(), Lateness()
        self.delay = 0.0
        self.has_moved = False
        """Until it has, a jump is only a base that is still starting up."""
        self.jump = ""
        self._last_seen: Pose | None = None
        self._last_fix: Pose | None = None
        self._heard_at, self._invalid = -inf, ""
        self._history: deque[tuple[float, Pose]] = deque(maxlen=200)

    def fault(self, now: float) -> str:
        if self._invalid and (self._by_odometry or now - self._heard_at > SILENCE):
            return self._invalid
        if now - self._heard_at > SILENCE:
            if cause := self.why_silent(now):
                return str(cause)
            return f"{self._source} stopped" if self._history else f"no {self._source} arrives"
        if self.delay > LATE:
            return f"{self._source} is late by {self.delay:.1f} s, or its clock is that far behind"
        if self.pose and self._last_fix and _distance(self.pose, self._last_fix) > _WITHOUT_FIX:
            return f"AMCL has been silent for {_WITHOUT_FIX:g} m"
        return self.jump or ("" if self.pose else "no pose from AMCL arrives")

    def odometry(self, local: Pose, velocity: tuple[float, float], stamp: float, wall: float, now: float) -> bool:
        """Whether it gave a new pose."""
        self.velocity = velocity if isfinite(sum(velocity)) else (0.0, 0.0)
        if stamp:
            self.base_clock.delay(wall - stamp)
        if not self._by_odometry or not self._accept(local, stamp, wall, now):
            return False
        if self.anchor is None and self._mode == "odometry":
            self.anchor = origin(self._start, local)
        self.pose = compose(self.anchor, local) if self.anchor else None
        if self.pose and self._last_seen and _distance(self.pose, self._last_seen) > _CORRECTION:
            self.jump = "odometry was reset, or the robot moved, while its guard was away"
            self.adopt(origin(self._last_seen, local))
        self._last_seen = None
        return self.pose is not None

    def absolute(self, pose: Pose, stamp: float, wall: float, now: float, corrected: bool = False) -> bool:
        """A `corrected` pose includes a localiser's new estimate, so it may step further than the robot can drive."""
        if not self._by_odometry:
            if accepted := self._accept(pose, stamp, wall, now, _CORRECTION if corrected else _JUMP):
                self.pose = pose
            return accepted
        if self._history and isfinite(sum(pose)):
            then = min(self._history, key=lambda entry: abs(entry[0] - stamp))[1]
            before = self.pose
            self.adopt(origin(pose, then))
            self._last_fix = pose
            if before and self.pose and self.has_moved and _distance(before, self.pose) > _CORRECTION:
                self.jump = f"the pose from AMCL jumped by {_distance(before, self.pose):.2f} m"
        return False

    def adopt(self, anchor: Pose) -> None:
        if self._by_odometry:
            self.anchor = anchor
            self.pose = compose(anchor, self._history[-1][1]) if self._history else None

    def recall(self, anchor: Pose, last_seen: Pose | None) -> None:
        """After a restart. If the base restarted too, its odometry no longer fits the old anchor."""
        self.adopt(anchor)
        self._last_seen = last_seen

    def pardon(self) -> None:
        self.jump = ""
        # One stamp from the future makes all later ones look late.
        if (self.lateness.offset or 0.0) < 0:
            self.lateness = Lateness()

    def place_on_start(self) -> None:
        if self._mode == "odometry" and self._history:
            self.adopt(origin(self._start, self._history[-1][1]))

    def _accept(self, pose: Pose, stamp: float, wall: float, now: float, leeway: float = _JUMP) -> bool:
        if not all(abs(value) < _IMPLAUSIBLE for value in pose):
            self._invalid = f"{self._source} is {'implausibly large' if isfinite(sum(pose)) else 'NaN'}"
            return False
        if self._history:
            self._notice_jump(pose, max(min(stamp - self._history[-1][0], 2.0), now - self._heard_at), leeway)
        self.delay = self.lateness.delay(wall - stamp) if stamp else 0.0
        self._heard_at, self._invalid = now, ""
        self._history.append((stamp, pose))
        return True

    def _notice_jump(self, pose: Pose, seconds: float, leeway: float) -> None:
        last, seconds = self._history[-1][1], min(seconds, 0.7)
        distance, turn = _distance(last, pose), abs(wrap(pose[2] - last[2]))
        reset = hypot(*pose[:2]) < 0.015 and distance > 0.02 + self._top[0] * seconds
        # Bases can be a few times faster than they are told.
        if reset or distance > leeway + 3 * self._top[0] * seconds or turn > _TWIST + 3 * self._top[1] * seconds:
            if self.has_moved:
                self.jump = f"{self._source} " + (
                    "was reset" if reset else f"jumped by {distance:.2f} m, {turn:.1f} rad"
                )
            if self.pose and self._by_odometry:
                # The wheels did not jump: carry on from the last good pose.
                self.anchor = origin(self.pose, pose)
            self._history.clear()


def _distance(a: Pose, b: Pose) -> float:
    return hypot(a[0] - b[0], a[1] - b[1])
