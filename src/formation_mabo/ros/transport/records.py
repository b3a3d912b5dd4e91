"""`/<agent>/record`: what a controller measured and commanded in a step, for the learner."""

from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import EFFORT
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.transport.packing import pack_array, unpack_array
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest

DEPTH = 256


class RecordWriter:
    """On a `lossy` network each message repeats the last few steps: DDS would resend them seconds late."""

    def __init__(self, node: SpinningNode, lossy: bool = False) -> None:
        self._publisher = node.create_publisher(Float64MultiArray, "record", latest() if lossy else latched(DEPTH))
        self._rows: deque[Array] = deque(maxlen=6 if lossy else 1)

    def write(self, episode: int, step: int, state: Array, command: Array, effort: Sequence[float] = ()) -> None:
        self._rows.append(np.concatenate([(episode, step), state, command, effort or np.zeros(len(EFFORT))]))
        self._publisher.publish(pack_array(np.concatenate(self._rows)))


class RecordReader:
    def __init__(self, node: SpinningNode, fleet: Fleet, lossy: bool = False) -> None:
        self._names, self._episode, self._taken = fleet.names, -1, -1
        self._splits = np.cumsum([len(fleet.plant.states), len(fleet.plant.inputs)])
        self._rows: dict[int, dict[str, Array]] = {}
        for name in fleet.names:
            qos = latest(DEPTH) if lossy else latched(DEPTH)
            node.create_subscription(Float64MultiArray, f"{name}/record", partial(self._hear, name), qos)

    def expect(self, episode: int) -> None:
        self._episode, self._taken, self._rows = episode, -1, {}

    def missing(self, step: int) -> list[str]:
        return [name for name in self._names if name not in self._rows.get(step, ())]

    def take(self, step: int, otherwise: Sequence[Array] = ()) -> list[Array]:
        """States, commands and efforts, with a row for each agent. Missing rows come from `otherwise`."""
        rows, self._taken = self._rows.pop(step, {}), step
        table = [rows[name] if name in rows else np.hstack(otherwise)[i] for i, name in enumerate(self._names)]
        return np.split(np.array(table), self._splits, axis=1)

    def _hear(self, name: str, message: Any) -> None:
        values, width = unpack_array(message), 2 + self._splits[-1] + len(EFFORT)
        for row in values.reshape(-1, width) if len(values) % width == 0 else ():
            if row[0] == self._episode and row[1] > self._taken:
                self._rows.setdefault(int(row[1]), {})[name] = row[2:]
