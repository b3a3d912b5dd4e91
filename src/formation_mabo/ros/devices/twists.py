"""A subscription to velocities of either type."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped

from formation_mabo.ros.transport.runtime import SpinningNode, latest

_LOOK_EVERY = 0.3


class EitherTwist:
    """A process can take only one type on a topic, so this follows the type of whoever publishes."""

    def __init__(self, node: SpinningNode, topic: str, callback: Callable[[float, float], None]) -> None:
        self._node, self._callback = node, callback
        self._topic = node.resolve_topic_name(topic)
        self._subscription: Any = node.create_subscription(Twist, topic, self._receive, latest())
        node.every(_LOOK_EVERY, self._follow)

    def _receive(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._callback(twist.linear.x, twist.angular.z)

    def _follow(self) -> None:
        offered = {entry.topic_type for entry in self._node.get_publishers_info_by_topic(self._topic)}
        kinds = [kind for kind in (Twist, TwistStamped) if f"geometry_msgs/msg/{kind.__name__}" in offered]
        if not kinds:
            return
        if self._subscription is None:
            # This fails until the executor has let go of the old subscription; the next look tries again.
            with suppress(RuntimeError):
                self._subscription = self._node.create_subscription(kinds[0], self._topic, self._receive, latest())
        elif self._subscription.msg_type not in kinds:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
