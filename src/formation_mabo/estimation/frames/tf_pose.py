"""A robot's pose from TF, or why there is none and what to do about it."""

from collections.abc import Iterable
from math import cos, isfinite, radians
from typing import NamedTuple

from formation_mabo.estimation.frames.frame_tree import Chain, FrameTree, Link
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Pose
from formation_mabo.scenario.frames import TfNames

_STEEPEST = radians(45)
"""No wheeled robot leans so far: one of the two frames does not have z up."""
_FRAMES_LISTED = 12


class Fix(NamedTuple):
    pose: Pose
    stamp: float
    predicted: Pose | None
    """The last fix, moved on by the odometry alone. None unless a localiser has corrected the pose since then."""


class TfPose:
    """The moving link nearest the robot sets the pace and the stamp: odometry, or motion capture.

    Any further out, such as AMCL's `map` to `odom`, are corrections. Their newest value holds, even if it is
    dated in the future, until they have been silent for `timeout`.
    """

    def __init__(self, names: TfNames, timeout: float, pose_timeout: float) -> None:
        self._names = names
        self._timeout = timeout
        self._pose_timeout = pose_timeout
        self._tree = FrameTree()
        self._last_chain: Chain | None = None

    def receive(self, links: Iterable[Link], now: float) -> Fix | None:
        updated = {link.child for link in links if self._tree.receive(link, now)}
        chain = self._chain()
        moving = _moving(chain)
        if not (chain and moving and moving[0].child in updated) or self.fault(now):
            return None
        pose = chain.transform().on_floor()
        predicted = (self._last_chain or chain).with_link(moving[0]).transform().on_floor()
        if not isfinite(sum(pose)):
            return Fix(pose, moving[0].stamp, None)
        self._last_chain = chain
        return Fix(pose, moving[0].stamp, None if predicted == pose else predicted)

    def fault(self, now: float) -> Fault | None:
        """Its text stays the same while the fault does, so that it is logged once."""
        names, chain = self._names, self._chain()
        for link in chain.links if chain else self._tree.above(names.base):
            if other := self._tree.other_parent(link.child, since=now - self._timeout):
                parents = " and ".join(sorted([other, link.parent]))
                return Fault(
                    Kind.POSE_MISSING, f"TF gives {link.child} two parents, {parents}", "stop one of their publishers"
                )
        if chain is None:
            return self._missing()
        moving = _moving(chain)
        if not moving:
            return Fault(
                Kind.POSE_MISSING,
                f"TF from {names.world} to {names.base} is static",
                f"set {names.key}.base to a frame on the robot",
            )
        if now - self._tree.received_at[moving[0].child] > self._pose_timeout:
            return _stopped(moving[0], "restart the base's or motion capture's driver; it must send 10 Hz or more")
        for link in moving[1:]:
            if now - self._tree.received_at[link.child] > self._timeout:
                return _stopped(link, "restart SLAM or AMCL, or its lidar; if it is only slow, raise robots.tf_timeout")
        if chain.transform().uprightness() < cos(_STEEPEST):
            return Fault(
                Kind.POSE_MISSING, f"{names.base} is not upright in {names.world}", "both frames must have z up"
            )
        return None

    def path(self) -> list[str]:
        """The frames from the world's to the robot's, if they are connected."""
        chain = self._chain()
        if chain is None:
            return []
        upwards = [link.parent for link in chain.from_outer]
        return [self._names.world, *upwards, *(link.child for link in reversed(chain.from_inner))]

    def _chain(self) -> Chain | None:
        return self._tree.chain(self._names.world, self._names.base)

    def _missing(self) -> Fault:
        names, frames = self._names, self._tree.frames()
        if not frames:
            return Fault(
                Kind.POSE_MISSING,
                f"no TF arrives on {names.topic}",
                "start the robot's bring-up, or set robots.tf: `shared` reads /tf, `namespaced` each robot's own",
            )
        if names.base not in frames:
            listed = ", ".join(sorted(frames)[:_FRAMES_LISTED]) + (", ..." if len(frames) > _FRAMES_LISTED else "")
            return Fault(
                Kind.POSE_MISSING,
                f"{names.topic} has no frame {names.base}",
                f"set {names.key}.base; there are {listed}",
            )
        return Fault(
            Kind.POSE_MISSING,
            f"no TF leads from {names.world} to {names.base}, whose tree begins at {self._tree.root_of(names.base)}",
            "start SLAM, motion capture, or AMCL with an initial pose; or set robots.world_frame",
        )


def _moving(chain: Chain | None) -> list[Link]:
    return [link for link in chain.links if not link.static] if chain else []


def _stopped(link: Link, remedy: str) -> Fault:
    return Fault(Kind.POSE_MISSING, f"TF from {link.parent} to {link.child} stopped", remedy)
