"""The clock that a robot moved by. A simulator's runs at another rate than the recorder's, and may pause."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array

_FEWEST_TICKS = 10
_STEP_RATIO = 5
"""Stamps that advance this many times more than is due were set, as by NTP."""
_MOST_STEPS = 0.1
"""The share of stamps that may be set or out of order."""
_RATES = (0.01, 100.0)
"""Beyond these, stamps are not in seconds."""
_PARTS = 10
_LATENCY, _DRIFT = 0.05, 0.002
"""Two clocks agree if their offset changes by less than these seconds, or than this share of the log."""


class Clock(NamedTuple):
    """A clock's readings, and the recorder's times of them."""

    recorded: Array
    readings: Array

    @property
    def rate(self) -> float:
        """Its seconds in one of the recorder's."""
        return float(np.ptp(self.readings) / np.ptp(self.recorded))

    def at(self, recorded: Array) -> Array:
        """What it read at these times of the recorder's."""
        beyond = recorded - recorded.clip(self.recorded[0], self.recorded[-1])
        readings: Array = np.interp(recorded, self.recorded, self.readings) + self.rate * beyond
        return readings


def own_clock(recorded: Array, stamps: Array) -> Clock | None:
    """The clock of these stamps, without its steps. None if it keeps the recorder's pace, or is no clock at all."""
    order = np.argsort(recorded, kind="stable")
    order = order[stamps[order] > 0]
    ticks = order[np.diff(stamps[order], prepend=np.nan) != 0]
    if len(ticks) < _FEWEST_TICKS:
        return None
    recorded = recorded[ticks]
    waited, advanced = np.diff(recorded), np.diff(stamps[ticks])
    usual = np.median(advanced)
    regular = (advanced > 0) & (advanced < _STEP_RATIO * usual)
    if not waited[regular].any():
        return None
    rate = advanced[regular].sum() / waited[regular].sum()
    steps = (advanced < 0) | (advanced > _STEP_RATIO * np.maximum(usual, rate * waited))
    if steps.mean() > _MOST_STEPS or not _RATES[0] < rate < _RATES[1]:
        return None
    readings = recorded[0] + np.append(0.0, np.where(steps, rate * waited, advanced).cumsum())
    # Medians, since Wi-Fi holds messages back and then delivers them in a burst.
    offsets = [np.median(part) for part in np.array_split(readings - recorded, _PARTS)]
    return Clock(recorded, readings) if np.ptp(offsets) > max(_LATENCY, _DRIFT * np.ptp(recorded)) else None
