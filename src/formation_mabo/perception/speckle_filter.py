"""Removes stray returns, as from dust or sunlight, and keeps thin things such as a chair's leg.

Within one scan the two look alike. But a leg is in the same place in the next scan, and a stray return is not.
"""

from collections import deque

import numpy as np

from formation_mabo.arrays import Array, Mask, Points

_RANGE_NOISE = 0.02
"""Metres by which two returns from one place may differ."""
_SLANT = 4.0
"""Neighbouring beams on one surface may differ in range by this many times their spacing: 14° from grazing."""
_WIDE = 0.05
"""Metres. Two beams that cover this much need no confirmation. Nearer the lidar, anything as wide has three."""
_NEIGHBOURS = np.array([[-2], [-1], [1], [2]])
_CONFIRMATIONS, _SCANS = 3, 5
"""A lone return counts if so many of so many earlier scans had one there. A thin thing can fall between two beams."""
_WARM_UP = 2
"""Scans in which it is too early to tell, and a needless stop is the lesser harm."""


class SpeckleFilter:
    def __init__(self) -> None:
        self._earlier: deque[Points] = deque(maxlen=_SCANS)

    def update(self, ranges: Array, angle_step: float, places: Points) -> Mask:
        """Which beams to keep. A beam without a return is NaN. `places` are in a frame that does not move or jump."""
        spacing = ranges * abs(angle_step)
        beside = ranges.take(np.arange(len(ranges)) + _NEIGHBOURS, mode="wrap")
        support = (np.abs(beside - ranges) < _RANGE_NOISE + _SLANT * spacing).sum(axis=0)
        returned = np.isfinite(ranges)
        keep: Mask = (support > 1) | ((support == 1) & (2 * spacing > _WIDE))
        if len(self._earlier) < _WARM_UP:
            keep = returned
        elif len(lone := np.flatnonzero(returned & ~keep)):
            gaps = [np.abs(places[lone, None] - earlier).min(axis=1, initial=np.inf) for earlier in self._earlier]
            confirmations = (np.array(gaps) < _RANGE_NOISE + spacing[lone]).sum(axis=0)
            keep[lone] = confirmations >= min(_CONFIRMATIONS, len(self._earlier))
        self._earlier.append(places[returned])
        return keep
