"""The display's part in TF: the world frame, a copy of each robot's frames in it, and the scans in those frames."""

from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from formation_mabo.estimation.frames.frame_copies import BodyCopy, MapJoin
from formation_mabo.estimation.frames.frame_tree import FrameTree, Link, Transform
from formation_mabo.geometry import Pose
from formation_mabo.ros.devices.tf_link import link_sender, on_links
from formation_mabo.ros.transport.packing import WORLD, seconds_of, stamp_at
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.frames import SHARED_TF, own_tf
from formation_mabo.scenario.schema import Mission

_PERIOD = 0.05
"""s, as the bases' odometry. A simulated plant can be far faster than a viewer needs."""


class DisplayFrames:
    def __init__(self, node: SpinningNode, mission: Mission) -> None:
        self._clock, root = node.clock, node.fleet_root
        self._prefix = node.in_fleet("fleet").removeprefix("/")
        self._shared = FrameTree()
        self._bodies = {name: BodyCopy(WORLD, self._prefix, name, self._shared) for name in mission.agents}
        self._poses: dict[str, tuple[Pose, float]] = {}
        has_map = mission.robots.localisation in ("amcl", "tf")
        self._map = MapJoin(WORLD, mission.robots.world_frame.removeprefix("/")) if has_map else None
        self._static: list[Link] = []
        self._send = link_sender(node, SHARED_TF)
        self._send_static = link_sender(node, SHARED_TF, static=True)
        self._scans = node.create_publisher(LaserScan, node.in_fleet("fleet/scans"), 2 * len(mission.agents))
        on_links(node, SHARED_TF, self._on_shared)
        for name, body in self._bodies.items():
            if own_tf(mission, name, root) != SHARED_TF:
                on_links(node, own_tf(mission, name, root), partial(self._received, body.own))
            odometry, scan = (topic_of(mission, name, kind, root) for kind in ("odom", "scan"))
            node.create_subscription(Odometry, odometry, partial(self._name_base, body), latest(1))
            node.create_subscription(LaserScan, scan, partial(self._relay, body), latest(1))
        node.every(_PERIOD, self._publish)

    def place(self, name: str, pose: Pose, stamp: float) -> None:
        self._poses[name] = pose, stamp

    def _on_shared(self, links: list[Link]) -> None:
        others = [link for link in links if not link.child.startswith(f"{self._prefix}/")]
        self._received(self._shared, others)

    def _received(self, tree: FrameTree, links: list[Link]) -> None:
        now = self._clock.now()
        for link in links:
            tree.receive(link, now)
        if self._map:
            self._map.receive(links, now)

    def _name_base(self, body: BodyCopy, odometry: Any) -> None:
        body.base = body.base or odometry.child_frame_id.removeprefix("/") or "base_link"

    def _relay(self, body: BodyCopy, scan: Any) -> None:
        stamp = body.scan_stamp(seconds_of(scan.header.stamp))
        if stamp is not None:
            scan.header.frame_id, scan.header.stamp = body.name_of(scan.header.frame_id), stamp_at(stamp)
            # With a time for each beam, RViz would ask for the frame at the scan's end, which is still to come.
            scan.time_increment = 0.0
            self._scans.publish(scan)

    def _publish(self) -> None:
        # A frame exists only as the end of a link, so the world needs one before any robot has a pose.
        static = [Link(WORLD, self._prefix, Transform(), static=True)]
        moving = self._map.links(self._clock.stamp(), self._clock.now()) if self._map else []
        for name, (pose, stamp) in self._poses.items():
            static += self._bodies[name].static_links()
            moving += self._bodies[name].placed(pose, stamp)
        if static != self._static:
            self._static = static
            self._send_static(static)
        if moving:
            self._send(moving)
