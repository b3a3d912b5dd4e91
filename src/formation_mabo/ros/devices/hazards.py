"""The bumper, cliff and wheel-drop events of a TurtleBot4's Create 3 base."""

from collections.abc import Callable
from typing import Any

from formation_mabo.ros.transport.runtime import latest


def on_hazards(node: Any, topic: str, callback: Callable[[str], None]) -> bool:
    """Calls back in plain words for each message that holds such an event, so again and again while it lasts.

    False, with nothing done, where `irobot_create_msgs` is not installed.
    """
    try:
        from irobot_create_msgs.msg import HazardDetection, HazardDetectionVector
    except ImportError:
        return False
    words = {
        HazardDetection.BUMP: "its bumper was hit",
        HazardDetection.CLIFF: "it is at the edge of a drop",
        HazardDetection.WHEEL_DROP: "a wheel is off the floor",
    }

    def receive(message: Any) -> None:
        kinds = {detection.type for detection in message.detections}
        if found := [text for kind, text in words.items() if kind in kinds]:
            callback(" and ".join(found))

    # Best effort matches the base whether it publishes reliably or not.
    node.create_subscription(HazardDetectionVector, topic, receive, latest())
    return True
