"""`/<agent>/record`: what a controller measured and commanded in a step, for the learner."""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import isfinite

import numpy as np

from formation_mabo.plants.fleet import Fleet
from formation_mabo.runtime.bus import Bus, Topic
from formation_mabo.runtime.messages import FloatArray
from formation_mabo.supervision.records import Effort, Record

_REPEATS = 6
"""On a lossy network each message holds so many steps: DDS would resend a lost one seconds late."""


class RecordPublisher:
    def __init__(self, bus: Bus, topic: Topic[FloatArray]) -> None:
        self._publisher = bus.advertise(topic.of(bus.agent_name))
        self._rows: deque[list[float]] = deque(maxlen=1 if topic.qos.reliable else _REPEATS)

    def publish(self, record: Record) -> None:
        self._rows.append([record.episode, record.step, *record.state, *record.command, *record.effort])
        self._publisher.publish(FloatArray(np.array(self._rows, dtype=float).ravel()))


def subscribe_to_records(
    bus: Bus, topic: Topic[FloatArray], fleet: Fleet, callback: Callable[[str, Record], None]
) -> None:
    command_from = 2 + len(fleet.plant.states)
    effort_from = command_from + len(fleet.plant.inputs)
    width = effort_from + len(Effort._fields)
    last: dict[str, list[tuple[float, float]]] = {}
    """The steps in each robot's last message, most of which the next repeats."""

    def receive(name: str, message: FloatArray) -> None:
        if len(message.values) % width:
            return
        rows = message.values.reshape(-1, width)
        labels = [(episode, step) for episode, step in rows[:, :2].tolist()]
        known, last[name] = last.get(name, []), labels
        for label, row in zip(labels, rows, strict=True):
            if label not in known and isfinite(sum(label)):
                state, command = row[2:command_from], row[command_from:effort_from]
                callback(name, Record(int(row[0]), int(row[1]), state, command, Effort(*row[effort_from:].tolist())))

    for name in fleet.names:
        bus.subscribe(topic.of(name), partial(receive, name))
