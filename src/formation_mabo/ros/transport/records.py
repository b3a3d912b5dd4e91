"""`/<agent>/record`: what a controller measured and commanded in a step, for the learner."""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import isfinite

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import Array
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest
from formation_mabo.ros.transport.wire import array_bytes, on_raw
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
        self._publisher.publish(array_bytes(np.array(self._rows, dtype=float)))


def on_records(node: SpinningNode, fleet: Fleet, callback: Callable[[str, Record], None], lossy: bool = False) -> None:
    command_from = 2 + len(fleet.plant.states)
    effort_from = command_from + len(fleet.plant.inputs)
    width = effort_from + len(Effort._fields)
    last: dict[str, list[tuple[float, float]]] = {}
    """The steps in each robot's last message, most of which the next repeats."""

    def receive(name: str, values: Array) -> None:
        if len(values) % width:
            return
        rows = values.reshape(-1, width)
        labels = [(episode, step) for episode, step in rows[:, :2].tolist()]
        known, last[name] = last.get(name, []), labels
        for label, row in zip(labels, rows, strict=True):
            if label not in known and isfinite(sum(label)):
                state, command = row[2:command_from], row[command_from:effort_from]
                callback(name, Record(int(row[0]), int(row[1]), state, command, Effort(*row[effort_from:].tolist())))

    for name in fleet.names:
        qos = latest(DEPTH) if lossy else latched(DEPTH)
        on_raw(node, Float64MultiArray, f"{name}/record", partial(receive, name), qos)
