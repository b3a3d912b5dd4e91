"""How late a robot's messages are, although its clock may differ from ours."""

from typing import NamedTuple

CLOCK_OFFSET = 2.0
"""Seconds. Data that seem later than this from the start are taken to come from a clock that is off."""
_CREEP = 1e-5
"""Seconds that the offset may grow with each message: 200 ppm at 20 Hz, as clocks drift apart."""


class Arrival(NamedTuple):
    """A message's times, s."""

    stamp: float
    """By its sender's clock; 0 if it has none."""
    age: float
    """Apparent: our own stamp of its arrival, less `stamp`."""
    now: float
    """The robots' time of its arrival."""


class Lateness:
    """Splits a message's apparent age into the offset of its sender's clock and its delay."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.delay = 0.0
        """Of the latest message."""
        self._heard = False

    def hear(self, arrival: Arrival) -> None:
        if not arrival.stamp:
            self.delay = 0.0
            return
        if not self._heard and arrival.age > CLOCK_OFFSET:
            self.offset = arrival.age
        self._heard = True
        # The fastest message so far bounds the offset.
        creep = _CREEP if self.offset else 0.0
        self.offset = min(self.offset + creep, arrival.age)
        self.delay = arrival.age - self.offset
