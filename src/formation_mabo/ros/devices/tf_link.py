"""TF's topics and messages. `tf2_msgs` comes with every ROS 2 but has no wheel, so it is imported only when used."""

from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import TransformStamped

from formation_mabo.errors import InputError
from formation_mabo.estimation.frames.frame_tree import Link, Transform
from formation_mabo.ros.transport.packing import seconds_of, stamp_at
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest

_DEPTH = 100
"""As in tf2's own listener: many publishers share the topic."""


def has_tf() -> bool:
    return find_spec("tf2_msgs") is not None


def require_tf() -> None:
    if not has_tf():
        raise InputError(
            "`localisation: tf` needs the package tf2_msgs, which pip does not have. "
            "Use a sourced ROS 2 (docs/install.md), or another robots.localisation"
        )


def _message_type() -> Any:
    require_tf()
    from tf2_msgs.msg import TFMessage

    return TFMessage


def on_links(node: SpinningNode, topic: str, callback: Callable[[list[Link]], None]) -> None:
    """Listens to the topic and to its static twin."""

    def moving(message: Any) -> None:
        callback([_unpack(entry, static=False) for entry in message.transforms])

    def static(message: Any) -> None:
        callback([_unpack(entry, static=True) for entry in message.transforms])

    node.create_subscription(_message_type(), topic, moving, latest(_DEPTH))
    node.create_subscription(_message_type(), f"{topic}_static", static, latched(_DEPTH))


def link_sender(node: SpinningNode, topic: str, static: bool = False) -> Callable[[Iterable[Link]], None]:
    """Only the last static message is kept for late listeners, so each must hold all the static links."""
    kind = _message_type()
    if static:
        publisher = node.create_publisher(kind, f"{topic}_static", latched(1))
    else:
        publisher = node.create_publisher(kind, topic, _DEPTH)
    return lambda links: publisher.publish(kind(transforms=[_pack(link) for link in links]))


def _unpack(entry: Any, static: bool) -> Link:
    place, turn = entry.transform.translation, entry.transform.rotation
    return Link(
        # tf2 ignores the leading slash of ROS 1's names too.
        parent=entry.header.frame_id.removeprefix("/"),
        child=entry.child_frame_id.removeprefix("/"),
        transform=Transform((place.x, place.y, place.z), (turn.x, turn.y, turn.z, turn.w)),
        stamp=seconds_of(entry.header.stamp),
        static=static,
    )


def _pack(link: Link) -> Any:
    entry = TransformStamped(child_frame_id=link.child)
    entry.header.frame_id, entry.header.stamp = link.parent, stamp_at(link.stamp)
    place, turn = entry.transform.translation, entry.transform.rotation
    place.x, place.y, place.z = link.transform.translation
    turn.x, turn.y, turn.z, turn.w = link.transform.rotation
    return entry
