"""A robot's sensor topics, turned into calls of its localiser. The guard and `check` listen alike."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from std_srvs.srv import Empty

from formation_mabo.arrays import yaw_of
from formation_mabo.estimation.frames.frame_tree import Link
from formation_mabo.estimation.frames.tf_pose import TfPose
from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.localisation import Localiser
from formation_mabo.geometry import Velocity
from formation_mabo.ros.devices.base_link import pose_source
from formation_mabo.ros.devices.simulator_watch import SimulatorWatch
from formation_mabo.ros.devices.tf_link import on_links
from formation_mabo.ros.transport.packing import attitude_of, seconds_of
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.ros.transport.wire import Located, on_raw
from formation_mabo.scenario.bases import nomotion_service, topic_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.scenario.schema import Mission

_ASK_AMCL_EVERY = 1.0


class Senses:
    def __init__(
        self, node: SpinningNode, mission: Mission, name: str, localiser: Localiser, after_pose: Callable[[], None]
    ) -> None:
        self._clock = node.clock
        self._localiser = localiser
        self._after_pose = after_pose
        self._keeps_early_pose = mission.robots.localisation == "amcl"
        self._early_pose: Located | None = None
        """AMCL speaks only when the robot moves, so a pose that came before any odometry is kept."""
        self.simulator = SimulatorWatch(node)
        root = node.fleet_root
        on_raw(node, Odometry, topic_of(mission, name, "odom", root), self._on_odometry, latest())
        source = pose_source(mission)
        if source and mission.robots.localisation == "mocap":
            on_raw(node, source.kind, topic_of(mission, name, "pose", root), self._on_pose, source.qos)
        elif source:
            node.create_subscription(source.kind, topic_of(mission, name, "pose", root), self._on_amcl, source.qos)
            self._refresh = node.create_client(Empty, nomotion_service(mission, name, root))
            self._asking: Any = None
            node.every(_ASK_AMCL_EVERY, self._ask_for_a_pose)
        if mission.robots.localisation == "tf":
            names = tf_names(mission, name, root)
            self._frames = TfPose(names, mission.robots.tf_timeout, mission.safety.pose_timeout)
            localiser.why_silent = self._frames.fault
            on_links(node, names.topic, self._on_links)

    def _arrival(self, stamp: float) -> Arrival:
        return Arrival(stamp, self._clock.arrival(stamp) - stamp, self._clock.now())

    def _on_odometry(self, odometry: tuple[Located, Velocity]) -> None:
        if not self._clock.started:
            return
        (stamp, position, orientation), velocity = odometry
        self.simulator.receive(stamp)
        if self._localiser.odometry((position[0], position[1], yaw_of(orientation)), velocity, self._arrival(stamp)):
            self._after_pose()
        elif self._early_pose:
            self._on_pose(self._early_pose)

    def _on_amcl(self, message: Any) -> None:
        place, orientation = message.pose.pose.position, message.pose.pose.orientation
        self._on_pose(Located(seconds_of(message.header.stamp), (place.x, place.y, place.z), orientation))

    def _on_pose(self, located: Located) -> None:
        stamp, (x, y, height), orientation = located
        pose, attitude = (x, y, yaw_of(orientation)), attitude_of(height, orientation)
        if self._clock.started and self._localiser.absolute(pose, self._arrival(stamp), attitude=attitude):
            self._after_pose()
        self._early_pose = located if self._keeps_early_pose and self._localiser.pose is None else None

    def _ask_for_a_pose(self) -> None:
        """AMCL's latched pose may be minutes old, and it gives no new one while the robot stands."""
        if self._localiser.pose is None and self._refresh.service_is_ready():
            if self._asking:
                self._refresh.remove_pending_request(self._asking)
            self._asking = self._refresh.call_async(Empty.Request())

    def _on_links(self, links: list[Link]) -> None:
        fix = self._frames.receive(links, self._clock.now())
        if fix and self._clock.started and self._localiser.absolute(fix.pose, self._arrival(fix.stamp), fix.predicted):
            self._after_pose()
