"""Completes each step's record in real time: where the robot was, and what its guard really sent."""

from collections import deque
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.geometry import STANDSTILL, Pose, Velocity, driven
from formation_mabo.plants.actuator import CommandHistory
from formation_mabo.supervision.records import Record


class Measurement(NamedTuple):
    time: float
    pose: Pose
    velocity: Velocity


class _PendingRecord(NamedTuple):
    record: Record
    due: float
    sent: float


class Recording:
    def __init__(self) -> None:
        self.measurement = Measurement(-inf, (0.0, 0.0, 0.0), STANDSTILL)
        """The latest."""
        self.records: list[Record] = []
        """Of finished steps. The caller empties it."""
        self._velocity = STANDSTILL
        self._measurements: list[Measurement] = []
        self._sent_commands = CommandHistory()
        self._pending: deque[_PendingRecord] = deque()

    def commanded(self, record: Record, due: float, now: float) -> None:
        self._pending.append(_PendingRecord(record, due, now))
        self._sent_commands.add(now, tuple(record.command.tolist()))

    def break_off(self) -> None:
        self._pending.clear()

    def receive(self, readings: Iterable[Reading]) -> None:
        for source, time, values in readings:
            if source is Source.POSE:
                x, y, yaw = values
                self.measurement = Measurement(time, (x, y, yaw), self._velocity)
                self._measurements.append(self.measurement)
            elif source is Source.SPEEDS:
                self._velocity = Velocity(*values)
            elif source is Source.COMMAND and self._pending:
                self._sent_commands.add(time, values)
        # Readings that come after a step's end hold all that was sent in it.
        while len(self._pending) > 1:
            self._close(self._pending.popleft(), self._pending[0].sent)
        needed = self._pending[0].due if self._pending else inf
        while len(self._measurements) > 1 and self._measurements[1].time < needed:
            del self._measurements[0]

    def _close(self, step: _PendingRecord, end: float) -> None:
        """With the mean of what the guard sent, since that is what a model must be fitted to."""
        nearest = min(self._measurements, key=lambda measured: abs(measured.time - step.due))
        record = step.record._replace(state=np.array(driven(nearest.pose, nearest.velocity, step.due - nearest.time)))
        if pieces := list(self._sent_commands.segments(step.sent, end, delay=0.0)):
            commands, seconds = zip(*pieces, strict=True)
            record = record._replace(command=np.dot(seconds, commands) / sum(seconds))
        self.records.append(record)
        self._sent_commands.forget_before(end)
