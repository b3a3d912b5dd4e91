"""`/<agent>/record`: what a controller measured and commanded in a step, for the learner."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.transport.packing import pack_array, unpack_array
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest
from formation_mabo.supervision.records import Effort, Record

DEPTH = 256
_REPEATS = 6
"""On a lossy network each message holds so many steps: DDS would resend a lost one seconds late."""


class RecordWriter:
    def __init__(self, node: SpinningNode, lossy: bool = False) -> None:
        self._publisher = node.create_publisher(Float64MultiArray, "record", latest() if lossy else latched(DEPTH))
        self._rows: deque[list[float]] = deque(maxlen=_REPEATS if lossy else 1)

    def write(self, record: Record) -> None:
        self._rows.append([record.episode, record.step, *record.state, *record.command, *record.effort])
        self._publisher.publish(pack_array(np.array(self._rows, dtype=float)))


def on_records(node: SpinningNode, fleet: Fleet, callback: Callable[[str, Record], None], lossy: bool = False) -> None:
    command_from = 2 + len(fleet.plant.states)
    effort_from = command_from + len(fleet.plant.inputs)
    width = effort_from + len(Effort._fields)

    def hear(name: str, message: Any) -> None:
        values = unpack_array(message)
        if len(values) % width:
            return
        for row in values.reshape(-1, width):
            if np.isfinite(row[:2]).all():
                state, command = row[2:command_from], row[command_from:effort_from]
                callback(name, Record(int(row[0]), int(row[1]), state, command, Effort(*row[effort_from:].tolist())))

    for name in fleet.names:
        qos = latest(DEPTH) if lossy else latched(DEPTH)
        node.create_subscription(Float64MultiArray, f"{name}/record", partial(hear, name), qos)
