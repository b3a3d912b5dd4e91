"""TF's two topics. `tf2_msgs` comes with every ROS 2 but has no wheel, so it may be missing."""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

from formation_mabo.errors import InputError
from formation_mabo.estimation.frames.frame_tree import Link
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus, best_effort


def require_tf() -> None:
    if find_spec("tf2_msgs") is None:
        raise InputError(
            "`localisation: tf` needs the package tf2_msgs, which pip does not have. "
            "Use a sourced ROS 2 (docs/install.md), or another robots.localisation"
        )


def subscribe_to_transforms(bus: Bus, name: str, callback: Callable[[list[Link]], None]) -> None:
    def on_static(links: list[Link]) -> None:
        callback([replace(link, static=True) for link in links])

    moving = topics.transforms(name)
    bus.subscribe(moving.with_qos(best_effort(moving.qos.depth)), callback)
    bus.subscribe(topics.static_transforms(name), on_static)
