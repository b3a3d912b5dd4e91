"""The newest transform of every frame on a TF topic. It does no I/O and is handed the time.

tf2's buffer is not used because a guard needs what it does not keep: when each link last arrived, and so which
one stopped. Nor could a guard wait, as a lookup does, until a slow localiser has caught up with the odometry.
To store and look up a transform takes 28 µs here and 48 µs in tf2, as `benchmark/libraries.py` measures.
This also runs without a sourced ROS, since tf2 has no wheel.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import atan2, cos, hypot, inf, nan, sin
from typing import NamedTuple

from formation_mabo.geometry import Pose

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z, w"""
_REORDERING = 0.15
"""Seconds for which messages may arrive out of order. Stamps that run on from the past for longer are a new clock's."""


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    x, y, z, w = first
    i, j, k, s = second
    return (
        w * i + x * s + y * k - z * j,
        w * j - x * k + y * s + z * i,
        w * k + x * j - y * i + z * s,
        w * s - x * i - y * j - z * k,
    )


def _reversed(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w


def _rotated(rotation: Quaternion, vector: Vector) -> Vector:
    return _product(_product(rotation, (*vector, 0.0)), _reversed(rotation))[:3]


class Transform(NamedTuple):
    """A child's pose in its parent. It is spatial because motion capture need not have z up."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def from_floor(cls, pose: Pose) -> "Transform":
        x, y, yaw = pose
        return cls((x, y, 0.0), (0.0, 0.0, sin(yaw / 2), cos(yaw / 2)))

    def then(self, inner: "Transform") -> "Transform":
        x, y, z = self.translation
        dx, dy, dz = _rotated(self.rotation, inner.translation)
        return Transform((x + dx, y + dy, z + dz), _product(self.rotation, inner.rotation))

    def inverse(self) -> "Transform":
        rotation = _reversed(self.rotation)
        x, y, z = _rotated(rotation, self.translation)
        return Transform((-x, -y, -z), rotation)

    def normalised(self) -> "Transform":
        """A quaternion of zeros, which some drivers send for a hidden body, becomes NaN."""
        length = hypot(*self.rotation) or nan
        x, y, z, w = (part / length for part in self.rotation)
        return Transform(self.translation, (x, y, z, w))

    def on_floor(self) -> Pose:
        ahead = _rotated(self.rotation, (1.0, 0.0, 0.0))
        return self.translation[0], self.translation[1], atan2(ahead[1], ahead[0])

    def uprightness(self) -> float:
        """The cosine of the angle between the child's z axis and the parent's."""
        return _rotated(self.rotation, (0.0, 0.0, 1.0))[2]


@dataclass(frozen=True)
class Link:
    parent: str
    child: str
    transform: Transform
    stamp: float = 0.0
    """By its sender's clock."""
    static: bool = False


class Chain(NamedTuple):
    """The links from two frames up to their nearest common ancestor, each list starting at its frame."""

    from_inner: list[Link]
    from_outer: list[Link]

    @property
    def links(self) -> list[Link]:
        return self.from_inner + self.from_outer[::-1]

    def transform(self) -> Transform:
        """The inner frame's pose in the outer one."""
        return _in_ancestor(self.from_outer).inverse().then(_in_ancestor(self.from_inner))

    def with_link(self, new: Link) -> "Chain":
        """The same chain, with a newer value of one of its links."""
        return Chain(*([new if link.child == new.child else link for link in side] for side in self))


def _in_ancestor(links: Iterable[Link]) -> Transform:
    pose = Transform()
    for link in links:
        pose = link.transform.normalised().then(pose)
    return pose


class FrameTree:
    def __init__(self) -> None:
        self.links: dict[str, Link] = {}
        """By child."""
        self.received_at: dict[str, float] = {}
        self._former_parents: dict[str, tuple[str, float]] = {}
        self._outdated: dict[str, tuple[float, float]] = {}
        """By child: the stamp and the arrival of the first outdated link since the last accepted one."""

    def receive(self, link: Link, now: float) -> bool:
        """Whether it is new. slam_toolbox, for one, repeats its last stamp once its scans have stopped."""
        last = self.links.get(link.child)
        if last and last.parent != link.parent:
            self._former_parents[link.child] = last.parent, now
        elif last and not self._supersedes(link, last, now):
            return False
        self._outdated.pop(link.child, None)
        self.links[link.child] = link
        self.received_at[link.child] = now
        return True

    def _supersedes(self, link: Link, last: Link, now: float) -> bool:
        """An older stamp does so only once it is clear that its clock was set back, or its simulator restarted."""
        if link.static or not link.stamp or link.stamp > last.stamp:
            return True
        if link.stamp == last.stamp:
            return False
        stamp, since = self._outdated.setdefault(link.child, (link.stamp, now))
        if link.stamp < stamp:
            self._outdated[link.child] = link.stamp, now
        return link.stamp > stamp and now - since > _REORDERING

    def frames(self) -> set[str]:
        return set(self.links) | {link.parent for link in self.links.values()}

    def other_parent(self, child: str, since: float) -> str:
        """The parent that it had before its present one, if that changed after `since`."""
        parent, changed_at = self._former_parents.get(child, ("", -inf))
        return parent if changed_at > since else ""

    def above(self, frame: str) -> list[Link]:
        """From the frame up to its root, or once round a loop."""
        found: dict[str, Link] = {}
        while frame in self.links and frame not in found:
            found[frame] = self.links[frame]
            frame = found[frame].parent
        return list(found.values())

    def root_of(self, frame: str) -> str:
        links = self.above(frame)
        return links[-1].parent if links else frame

    def below(self, frame: str) -> Iterator[Link]:
        """Parents come before their children."""
        by_parent: dict[str, list[Link]] = {}
        for link in self.links.values():
            # A loop can only lead back to where it began.
            if link.child != frame:
                by_parent.setdefault(link.parent, []).append(link)
        parents = [frame]
        for parent in parents:
            for link in by_parent.get(parent, ()):
                parents.append(link.child)
                yield link

    def chain(self, outer: str, inner: str) -> Chain | None:
        from_inner, from_outer = self.above(inner), self.above(outer)
        outer_line = [outer, *(link.parent for link in from_outer)]
        for height, frame in enumerate([inner, *(link.parent for link in from_inner)]):
            if frame in outer_line:
                return Chain(from_inner[:height], from_outer[: outer_line.index(frame)])
        return None
