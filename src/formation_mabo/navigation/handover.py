"""Changing from one trajectory to the next without a stop.

While the planner works, the robots go on along a lead-in: the part of their present motion that is still valid.
The new trajectory starts at the handover, where the fleet will be when the result is expected.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from formation_mabo.arrays import Array, Mask, Points, points_of
from formation_mabo.planning.request import Trajectory
from formation_mabo.scenario.reference import Reference

_BACK_OFF = 1.0
"""Seconds before an obstruction at which a lead-in ends."""


@dataclass(frozen=True)
class LeadIn:
    trajectory: Trajectory
    handover: int = 0
    """A step of the trajectory."""

    @classmethod
    def standing(cls, poses: Array, dt: float) -> "LeadIn":
        return cls(Trajectory(points_of(poses)[None], poses[None, :, 2], dt))

    @classmethod
    def along(cls, ahead: Trajectory, seconds: float, blocked: Mask) -> "LeadIn":
        """With the handover after so many seconds, or else where `ahead` ends or one of its steps is `blocked`."""
        steps = max(int(blocked.argmax()) - ceil(_BACK_OFF / ahead.dt), 1) if blocked.any() else len(blocked)
        valid = Trajectory(
            ahead.positions[:steps], ahead.headings[:steps], ahead.dt, reduces_clearance=ahead.reduces_clearance
        )
        return cls(valid, min(ceil(seconds / ahead.dt), steps - 1))

    @property
    def poses(self) -> Array:
        """(robot, pose), at the handover."""
        return np.asarray(self.trajectory.at(np.array([self.handover * self.trajectory.dt]))[0])

    @property
    def velocities(self) -> Points:
        """At the handover."""
        positions = self.trajectory.positions[self.handover : self.handover + 2]
        return np.asarray((positions[-1] - positions[0]) / self.trajectory.dt)

    def missed(self, progress: float) -> bool:
        """Whether targets that have come so many seconds along it have left the handover behind."""
        return progress > self.handover * self.trajectory.dt and bool(self.velocities.any())

    def joined(self, planned: Trajectory) -> Trajectory:
        positions = np.concatenate([self.trajectory.positions[: self.handover], planned.positions])
        headings = np.concatenate([self.trajectory.headings[: self.handover], planned.headings])
        return replace(planned, positions=positions, headings=headings)


def sampled(reference: Reference, slots: Points, time: float, seconds: float, dt: float) -> Trajectory:
    """The slots' motion along a reference, from `time` on."""
    frames = reference.poses(time + np.arange(ceil(seconds / dt) + 1) * dt)
    positions = points_of(frames)[:, None] + np.exp(1j * frames[:, 2:]) * slots
    return Trajectory(positions, np.tile(frames[:, 2:], len(slots)), dt)
