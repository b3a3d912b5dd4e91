"""A base's charge, from `battery_state` as drivers really fill it."""

from math import inf, isfinite

from formation_mabo.scenario.bases import Base

LOW = "its battery is low; charge it"
_LOW, _RECOVERED = 0.2, 0.3
"""A TurtleBot4 powers off at 0.12. The gap rides out a voltage that sags whenever the motors pull."""
_TIMEOUT = 30.0
"""Seconds after which a reading says nothing."""
_MOST_AS_A_SHARE = 1.5
"""The message defines `percentage` from 0 to 1. A driver that has sent more than this counts to 100."""
_NEARLY_EMPTY = 0.05
"""Volts above empty, within which a TurtleBot3's last percent would look like a full battery's 1."""


class BatteryMonitor:
    def __init__(self, base: Base) -> None:
        self._empty_voltage = base.empty_voltage
        self._full = 1.0
        self._charge: float | None = None
        self._received_at = -inf
        self._low = False

    def update(self, percentage: float, voltage: float, present: bool, now: float) -> None:
        self._received_at = now
        self._charge = self._charge_of(percentage, voltage, present)
        if self._charge is not None:
            self._low = self._charge < (_RECOVERED if self._low else _LOW)

    def charge(self, now: float) -> float | None:
        """From 0 to 1, if it is known."""
        return self._charge if now - self._received_at < _TIMEOUT else None

    def warning(self, now: float) -> str:
        return LOW if self._low and self.charge(now) is not None else ""

    def _charge_of(self, percentage: float, voltage: float, present: bool) -> float | None:
        if 0 < voltage < self._empty_voltage + _NEARLY_EMPTY and self._empty_voltage:
            # Below empty, a TurtleBot3 repeats its last percentage. On USB power alone it has no battery.
            return 0.0 if present else None
        # Many drivers never set `present`.
        if not isfinite(percentage) or percentage < 0 or not (present or percentage):
            return None
        if percentage > _MOST_AS_A_SHARE:
            self._full = 100.0
        return round(min(percentage / self._full, 1.0), 2)
