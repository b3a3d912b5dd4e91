"""`/<agent>/readings`: what a guard, or in lockstep the plant, tells a controller."""

from collections.abc import Iterable

import numpy as np

from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.runtime.messages import FloatArray

_LENGTHS = {
    Source.COMMAND: 2,
    Source.SPEEDS: 2,
    Source.POSE: 3,
    Source.OBSTACLE: 2,
    Source.TRACK: 3,
    Source.TRACK_VELOCITY: 2,
}
_SOURCES = {float(source): source for source in Source}
_ROW = 5
"""Source, time, and three values."""


def pack_readings(label: float, readings: Iterable[Reading], shift: float = 0.0) -> FloatArray:
    """`label` says when or for which step they were sent. `shift` is added to their times."""
    numbers = [label]
    for source, time, values in readings:
        numbers += (source, time + shift, *values, 0.0)[:_ROW]
    return FloatArray(np.array(numbers, dtype=float))


def label_of(message: FloatArray) -> float:
    return float(message.values[0]) if len(message.values) else np.nan


def unpack_readings(message: FloatArray, shift: float = 0.0) -> list[Reading]:
    numbers = message.values[1:]
    rows = numbers.reshape(-1, _ROW).tolist() if len(numbers) % _ROW == 0 else []
    return [
        Reading(_SOURCES[source], time + shift, tuple(values[: _LENGTHS[_SOURCES[source]]]))
        for source, time, *values in rows
        if source in _SOURCES
    ]
