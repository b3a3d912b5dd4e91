"""A robot's sensor topics, turned into calls of its localiser. The guard and `check` listen alike."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from std_srvs.srv import Empty

from formation_mabo.estimation.frame_tree import Link
from formation_mabo.estimation.lateness import Arrival
from formation_mabo.estimation.localisation import Localiser
from formation_mabo.estimation.tf_pose import TfPose
from formation_mabo.ros.transport.base_link import pose_source
from formation_mabo.ros.transport.packing import attitude_of, pose_of, seconds_of, velocity_of
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.ros.transport.simulator_watch import SimulatorWatch
from formation_mabo.ros.transport.tf_link import on_links
from formation_mabo.scenario.bases import nomotion_service, topic_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.scenario.schema import Mission

_ASK_AMCL_EVERY = 1.0


class Senses:
    def __init__(
        self, node: SpinningNode, mission: Mission, name: str, localiser: Localiser, on_pose: Callable[[], None]
    ) -> None:
        self._clock = node.clock
        self._localiser = localiser
        self._on_pose = on_pose
        self._keeps_early_pose = mission.robots.localisation == "amcl"
        self._early_pose: Any = None
        """AMCL speaks only when the robot moves, so a pose that came before any odometry is kept."""
        self.simulator = SimulatorWatch(node)
        root = node.fleet_root
        node.create_subscription(Odometry, topic_of(mission, name, "odom", root), self._hear_odometry, latest())
        if source := pose_source(mission):
            node.create_subscription(source.kind, topic_of(mission, name, "pose", root), self._hear_pose, source.qos)
        if mission.robots.localisation == "amcl":
            self._refresh = node.create_client(Empty, nomotion_service(mission, name, root))
            self._asking: Any = None
            node.every(_ASK_AMCL_EVERY, self._ask_for_a_pose)
        if mission.robots.localisation == "tf":
            names = tf_names(mission, name, root)
            self._frames = TfPose(names, mission.robots.tf_timeout, mission.safety.pose_timeout)
            localiser.why_silent = self._frames.fault
            on_links(node, names.topic, self._hear_links)

    def _arrival(self, stamp: float) -> Arrival:
        return Arrival(stamp, self._clock.arrival(stamp) - stamp, self._clock.now())

    def _hear_odometry(self, message: Any) -> None:
        if not self._clock.started:
            return
        arrival = self._arrival(seconds_of(message.header.stamp))
        self.simulator.hear(arrival.stamp)
        if self._localiser.odometry(pose_of(message.pose.pose), velocity_of(message.twist.twist), arrival):
            self._on_pose()
        elif self._early_pose:
            self._hear_pose(self._early_pose)

    def _hear_pose(self, message: Any) -> None:
        pose, arrival = getattr(message.pose, "pose", message.pose), self._arrival(seconds_of(message.header.stamp))
        if self._clock.started and self._localiser.absolute(pose_of(pose), arrival, attitude=attitude_of(pose)):
            self._on_pose()
        self._early_pose = message if self._keeps_early_pose and self._localiser.pose is None else None

    def _ask_for_a_pose(self) -> None:
        """AMCL's latched pose may be minutes old, and it gives no new one while the robot stands."""
        if self._localiser.pose is None and self._refresh.service_is_ready():
            if self._asking:
                self._refresh.remove_pending_request(self._asking)
            self._asking = self._refresh.call_async(Empty.Request())

    def _hear_links(self, links: list[Link]) -> None:
        fix = self._frames.hear(links, self._clock.now())
        if fix and self._clock.started and self._localiser.absolute(fix.pose, self._arrival(fix.stamp), fix.corrected):
            self._on_pose()
