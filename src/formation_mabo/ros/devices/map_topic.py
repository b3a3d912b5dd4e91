"""The latched map of a map server or of SLAM, for a scenario that has no map of its own."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from formation_mabo.errors import InputError
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.maps.occupancy import OccupancyMap, map_of_grid
from formation_mabo.ros.transport.packing import WORLD, pose_of
from formation_mabo.ros.transport.runtime import SpinningNode, latched
from formation_mabo.scenario.bases import avoids_collisions
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.schema import Mission

_LOOK = 0.1
"""Seconds between looks at whether a map is ready."""


def on_map(node: SpinningNode, mission: Mission, callback: Callable[[FreeSpace], None]) -> None:
    """Calls back, from the node's own loop, with the free space of each new map that can be used."""
    name = mission.robots.map_topic
    if name and not mission.safety.map and avoids_collisions(mission):
        _Listener(node, mission, name if name.startswith("/") else node.in_fleet(name), callback)


class _Listener:
    """Works on one map at a time, in a thread of its own. Of those that come meanwhile it keeps the newest."""

    def __init__(self, node: SpinningNode, mission: Mission, topic: str, callback: Callable[[FreeSpace], None]) -> None:
        self._node = node
        self._mission = mission
        self._topic = topic
        self._callback = callback
        self._worker = ThreadPoolExecutor(max_workers=1)
        self._waiting: Any = None
        self._work: Future[FreeSpace | None] | None = None
        self._used: OccupancyMap | None = None
        self._warning = ""
        node.create_subscription(OccupancyGrid, topic, self._receive, latched(1))
        node.every(_LOOK, self._look)

    def _receive(self, message: Any) -> None:
        self._waiting = message

    def _look(self) -> None:
        if self._work and self._work.done():
            finished, self._work = self._work, None
            self._deliver(finished)
        if self._waiting is not None and not self._work:
            self._work = self._worker.submit(self._space_of, self._waiting)
            self._waiting = None

    def _deliver(self, finished: "Future[FreeSpace | None]") -> None:
        try:
            space = finished.result()
        except InputError as error:
            if str(error) != self._warning:
                self._node.get_logger().warning(f"the map on {self._topic} is ignored: {error}")
            self._warning = str(error)
            return
        self._warning = ""
        if space:
            self._used = space.occupancy
            self._callback(space)

    def _space_of(self, message: Any) -> FreeSpace | None:
        """None for the map that is in use."""
        robots, info = self._mission.robots, message.info
        frame = message.header.frame_id.removeprefix("/")
        if frame not in ("", WORLD, "map", robots.world_frame.removeprefix("/")):
            raise InputError(f"its frame is {frame}, not the world's; see `robots.world_frame`")
        x, y, yaw = pose_of(info.origin)
        turn = info.origin.orientation
        # Publishers that never turn a map may leave its quaternion at zero.
        origin = (x, y, yaw if any((turn.x, turn.y, turn.z, turn.w)) else 0.0)
        received = map_of_grid(message.data, info.width, info.height, info.resolution, origin)
        if received == self._used:
            return None
        if robots.localisation not in ("amcl", "tf"):
            # Nothing ties such robots to the map's frame, so a blocked start means that the frames differ.
            for name, agent in self._mission.agents.items():
                if received.blocks(np.array([complex(*agent.start[:2])]))[0]:
                    raise InputError(f"the start of {name} is blocked in it; give the starts in the map's frame")
        return free_space(self._mission, received=received)
