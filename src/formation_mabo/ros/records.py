"""`/<agent>/record`: what a controller measured and commanded in a step, for the learner."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import EFFORT
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.packing import pack_array, unpack_array
from formation_mabo.ros.runtime import SpinningNode, latched

DEPTH = 256


class RecordWriter:
    def __init__(self, node: SpinningNode) -> None:
        self._publisher = node.create_publisher(Float64MultiArray, "record", latched(DEPTH))

    def write(
        self, episode: int, step: int, state: Array, command: Array, effort: Sequence[float] = ()
    ) -> None:
        values = np.concatenate([(episode, step), state, command, effort or np.zeros(len(EFFORT))])
        self._publisher.publish(pack_array(values))


class RecordReader:
    def __init__(self, node: SpinningNode, fleet: Fleet) -> None:
        self._names, self.episode = fleet.names, -1
        self._splits = np.cumsum([len(fleet.plant.states), len(fleet.plant.inputs)])
        self._rows: dict[int, dict[str, Array]] = {}
        for name in fleet.names:
            node.create_subscription(
                Float64MultiArray, f"/{name}/record", partial(self._hear, name), latched(DEPTH)
            )

    def expect(self, episode: int) -> None:
        self.episode, self._rows = episode, {}

    def missing(self, step: int) -> list[str]:
        return [name for name in self._names if name not in self._rows.get(step, ())]

    def complete(self, step: int) -> bool:
        return len(self._rows.get(step, ())) == len(self._names)

    def take(self, step: int) -> list[Array]:
        """States, commands and efforts, with a row for each agent."""
        rows = self._rows.pop(step)
        return np.split(np.array([rows[name] for name in self._names]), self._splits, axis=1)

    def _hear(self, name: str, message: Any) -> None:
        values = unpack_array(message)
        if len(values) == 2 + self._splits[-1] + len(EFFORT) and values[0] == self.episode:
            self._rows.setdefault(int(values[1]), {})[name] = values[2:]
