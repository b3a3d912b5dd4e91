"""What the fleet perceived during an episode, for its report: the tracks, and the obstacle layer."""

from collections import deque
from collections.abc import Sequence
from math import inf

import numpy as np

from formation_mabo.arrays import Array, Points, rows_of
from formation_mabo.perception.obstacle_layer import CELL_SIZE
from formation_mabo.perception.tracks import Track

LAYER_PERIOD = 1.0
"""Seconds between two samples of the obstacle layer."""
_MOST_ROWS = 50_000
"""Of each kind. An endless run keeps the latest."""


class PerceptionLog:
    """All times are the episode's."""

    def __init__(self) -> None:
        self._tracks: deque[tuple[float, ...]] = deque(maxlen=_MOST_ROWS)
        self._cleared: deque[tuple[float, ...]] = deque(maxlen=_MOST_ROWS)
        self._marked_at: dict[tuple[float, ...], float] = {}
        self._sampled_at = -inf

    def add(self, time: float, tracks: Sequence[Track], points: Points | None) -> None:
        """`points` are the obstacle layer's. Samples of it that follow each other too soon are left out."""
        self._tracks.extend((time, *track) for track in tracks)
        if points is None or abs(time - self._sampled_at) < LAYER_PERIOD / 2:
            return
        self._sampled_at = time
        cells = dict.fromkeys(map(tuple, (np.round(rows_of(points) / CELL_SIZE) * CELL_SIZE).tolist()))
        self._cleared.extend((*cell, since, time) for cell, since in self._marked_at.items() if cell not in cells)
        self._marked_at = {cell: self._marked_at.get(cell, time) for cell in cells}

    def tracks(self) -> Array | None:
        return np.array(self._tracks) if self._tracks else None

    def obstacles(self) -> Array | None:
        rows = [*self._cleared, *((*cell, since, inf) for cell, since in self._marked_at.items())]
        return np.array(rows) if rows else None
