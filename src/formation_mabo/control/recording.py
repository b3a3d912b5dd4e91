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


class _Open(NamedTuple):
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
        self._obeyed = CommandHistory()
        self._open: deque[_Open] = deque()

    def commanded(self, record: Record, due: float, now: float) -> None:
        self._open.append(_Open(record, due, now))
        self._obeyed.add(now, tuple(record.command.tolist()))

    def break_off(self) -> None:
        self._open.clear()

    def receive(self, readings: Iterable[Reading]) -> None:
        for source, time, values in readings:
            if source is Source.POSE:
                x, y, yaw = values
                self.measurement = Measurement(time, (x, y, yaw), self._velocity)
                self._measurements.append(self.measurement)
            elif source is Source.SPEEDS:
                self._velocity = Velocity(*values)
            elif source is Source.COMMAND and self._open:
                self._obeyed.add(time, values)
        # Readings that come after a step's end hold all that was sent in it.
        while len(self._open) > 1:
            self._close(self._open.popleft(), self._open[0].sent)
        needed = self._open[0].due if self._open else inf
        while len(self._measurements) > 1 and self._measurements[1].time < needed:
            del self._measurements[0]

    def _close(self, step: _Open, end: float) -> None:
        """With the mean of what the guard sent, since that is what a model must be fitted to."""
        nearest = min(self._measurements, key=lambda measured: abs(measured.time - step.due))
        record = step.record._replace(state=np.array(driven(nearest.pose, nearest.velocity, step.due - nearest.time)))
        if pieces := list(self._obeyed.segments(step.sent, end, delay=0.0)):
            commands, seconds = zip(*pieces, strict=True)
            record = record._replace(command=np.dot(seconds, commands) / sum(seconds))
        self.records.append(record)
        self._obeyed.forget_before(end)
