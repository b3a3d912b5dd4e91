"""A robot base's side of ROS: its topics, and the `cmd_vel` type that it listens for."""

from typing import Any, NamedTuple

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from rclpy.duration import Duration

from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Velocity
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest
from formation_mabo.ros.transport.wire import twist_bytes
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.schema import Mission

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:
    from rclpy.qos_event import PublisherEventCallbacks

BRING_UP = "start its bring-up in that namespace, or set its `namespace` or `topics`"
COMMAND_TYPES = {"geometry_msgs/msg/TwistStamped": "twist_stamped", "geometry_msgs/msg/Twist": "twist"}


class PoseSource(NamedTuple):
    kind: Any
    qos: Any


def pose_source(mission: Mission) -> PoseSource | None:
    """The message type and QoS of the localisation besides odometry."""
    sources = {"mocap": PoseSource(PoseStamped, latest()), "amcl": PoseSource(PoseWithCovarianceStamped, latched(1))}
    return sources.get(mission.robots.localisation)


def command_type(node: SpinningNode, topic: str, wanted: str) -> str | Fault:
    """The type to send. A base that gets the wrong type stands still and says nothing."""
    received = {entry.topic_type for entry in node.get_subscriptions_info_by_topic(topic)}
    usable = [kind for name, kind in COMMAND_TYPES.items() if name in received and wanted in ("auto", kind)]
    if usable:
        return usable[0]
    if not received:
        return Fault(Kind.BASE_UNREACHABLE, f"no base listens on {topic}", BRING_UP)
    reason = f"the base listens for {', '.join(sorted(received))} on {topic}, and robots.command_type is {wanted}"
    return Fault(Kind.BASE_UNREACHABLE, reason, "set robots.command_type to auto")


def listener_may_be_hidden(node: SpinningNode, command_topic: str, odometry_topic: str) -> bool:
    """A discovery server tells a plain client of a topic's subscribers only once that client has a publisher there.

    A publisher of either type will do. It waits until the base is up, or a recorder would take up the guessed type.
    """
    return bool(node.count_publishers(odometry_topic) and not node.count_subscribers(command_topic))


def rivals_on(node: SpinningNode, topic: str) -> list[str]:
    return sorted({entry.node_name for entry in node.get_publishers_info_by_topic(topic)} - {"guard", "check"})


class CommandLink:
    def __init__(self, node: SpinningNode, mission: Mission) -> None:
        self._node = node
        self._wanted = mission.robots.command_type
        self._topic = topic_of(mission, node.agent_name, "cmd_vel", node.fleet_root)
        self._odometry_topic = topic_of(mission, node.agent_name, "odom", node.fleet_root)
        self._kind = ""
        self._publisher: Any = None

    def refresh(self) -> Fault | None:
        """Follows the base's type. Returns why no command can reach it, if so."""
        kind = command_type(self._node, self._topic, self._wanted)
        if isinstance(kind, Fault):
            if not self._publisher and listener_may_be_hidden(self._node, self._topic, self._odometry_topic):
                self._advertise("twist_stamped" if self._wanted == "auto" else self._wanted)
            return kind
        if kind != self._kind:
            self._advertise(kind)
        if not self._publisher.get_subscription_count():
            return Fault(
                Kind.BASE_UNREACHABLE, f"{self._topic} is not connected yet", "if it lasts, look at the network"
            )
        return None

    @property
    def connected(self) -> bool:
        """Far quicker to ask than the graph."""
        return bool(self._publisher and self._publisher.get_subscription_count())

    def rivals(self) -> list[str]:
        """Other nodes that command the base too, past the guard."""
        if self._node.count_publishers(self._topic) <= bool(self._publisher):
            return []
        return rivals_on(self._node, self._topic)

    def _advertise(self, kind: str) -> None:
        if self._publisher:
            self._node.destroy_publisher(self._publisher)
        # An event handler would keep the old publisher alive, and Fast DDS refuses a second type on its topic.
        no_events = PublisherEventCallbacks(use_default_callbacks=False)
        message_type = Twist if kind == "twist" else TwistStamped
        # Reliable matches every base.
        self._publisher = self._node.create_publisher(message_type, self._topic, 1, event_callbacks=no_events)
        self._kind = kind

    def send(self, command: Velocity, base_time: float) -> None:
        """Stamped by the base's own clock, because a base may drop commands that look old."""
        if self._publisher:
            self._publisher.publish(twist_bytes(command, None if self._kind == "twist" else base_time))

    def flush(self) -> None:
        if self._publisher:
            self._publisher.wait_for_all_acked(Duration(seconds=0.5))
