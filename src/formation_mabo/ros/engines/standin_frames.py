"""The TF of rehearsed robots, as a base and AMCL would publish it between them."""

from math import inf

from formation_mabo.estimation.frames.frame_tree import Link, Transform
from formation_mabo.geometry import Pose, origin
from formation_mabo.ros.devices.tf_link import link_sender
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.scenario.frames import TfNames

_CORRECTION_PERIOD = 0.2
"""s. AMCL speaks with each scan."""
_POST_DATING = 1.0
"""s. AMCL's `transform_tolerance`."""


class RehearsedFrames:
    def __init__(self, node: SpinningNode, names: TfNames, agent: str, timeout: float) -> None:
        self._names, self._odometry_frame = names, f"{agent}/odom"
        self._send = link_sender(node, names.topic)
        self._period = min(_CORRECTION_PERIOD, timeout / 2)
        self._corrected_at = -inf

    def publish(self, world: Pose, local: Pose, stamp: float) -> None:
        if abs(stamp - self._corrected_at) >= self._period:
            self._corrected_at = stamp
            correction = Transform.from_floor(origin(world, local))
            self._send([Link(self._names.world, self._odometry_frame, correction, stamp + _POST_DATING)])
        self._send([Link(self._odometry_frame, self._names.base, Transform.from_floor(local), stamp)])
