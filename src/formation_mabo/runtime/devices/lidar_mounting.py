"""Where a robot's lidar sits, by its static transforms. The guard and `check` share it."""

from math import isfinite

from formation_mabo.estimation.frames.frame_tree import FrameTree, Link
from formation_mabo.perception.scan import Mounting
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.scenario.schema import Mission, OwnBase


class LidarMounting:
    """The scenario's `base.lidar` comes first, since a stock robot description knows nothing of a lab's changes."""

    def __init__(self, bus: Bus, mission: Mission, name: str) -> None:
        base, chosen = base_of(mission, name), mission.agents[name].base or mission.base
        given = isinstance(chosen, OwnBase) and chosen.lidar is not None
        self._fallback = Mounting(*base.lidar, base.lidar_upside_down), "base.lidar" if given else "its base"
        self._names = tf_names(mission, name, bus.fleet_root)
        self._tree = FrameTree()
        self.source = self._fallback[1]
        """Of the latest answer."""
        static = topics.static_transforms(self._names.topic)
        if not given and bus.supports(static.type):
            bus.subscribe(static, self._on_links)

    def _on_links(self, links: list[Link]) -> None:
        self._tree.links.update({link.child: link for link in links})

    def of(self, scan_frame: str, odometry_child: str) -> Mounting:
        mounting, self.source = self._from_tf(scan_frame.removeprefix("/"), odometry_child) or self._fallback
        return mounting

    def _from_tf(self, frame: str, odometry_child: str) -> tuple[Mounting, str] | None:
        for body in (self._names.base, odometry_child.removeprefix("/")):
            chain = self._tree.chain(body, frame)
            if chain and chain.links:
                transform = chain.transform()
                mounting = Mounting(*transform.on_floor(), upside_down=transform.uprightness() < 0)
                return (mounting, "TF") if isfinite(sum(mounting)) else None
        return None
