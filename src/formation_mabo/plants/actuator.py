"""What lies between a base's commands and its motion: resolution, dead band and lag.

The plant's own model takes it from there.
"""

from collections.abc import Mapping
from math import ceil, copysign, trunc
from typing import NamedTuple

from formation_mabo.symbolic import Expression, ca

SHORTEST_LAG = 1e-3
"""Seconds. It stands for none, and keeps the formula finite."""
GAINS = ("model.gain_v", "model.gain_omega")
DEAD_BANDS = ("model.dead_band_v", "model.dead_band_omega")
_BAND_MARGIN = 1.08
"""A command at the very edge of a dead band that was fitted a little too narrow would do nothing."""


def lagged(speeds: Expression, command: Expression, lag: Expression, dt: Expression) -> tuple[Expression, Expression]:
    """The motors' mean speeds over `dt`, and their speeds at its end, in the commands' units."""
    lag = ca.fmax(lag, SHORTEST_LAG)
    left = ca.exp(-dt / lag)
    gap = speeds - command
    return command + gap * lag / dt * (1 - left), command + gap * left


class Quantisation(NamedTuple):
    """How a base coarsens each of its two commands."""

    dead_bands: tuple[float, ...]
    resolution: float

    @classmethod
    def of(cls, values: Mapping[str, float]) -> "Quantisation":
        return cls(tuple(values.get(name, 0.0) for name in DEAD_BANDS), values.get("model.resolution", 0.0))

    def obeyed(self, command: tuple[float, ...]) -> tuple[float, ...]:
        if self.resolution:
            # Rounded first, or 0.29 / 0.01 would truncate to 28.
            command = tuple(trunc(round(part / self.resolution, 6)) * self.resolution for part in command)
        return tuple(0.0 if abs(part) < band else part for part, band in zip(command, self.dead_bands, strict=True))

    def command_for(self, wanted: list[float]) -> list[float]:
        """The command that the base obeys most nearly as `wanted`."""
        command = []
        for part, band in zip(wanted, self.dead_bands, strict=True):
            least = self._least_obeyed(band)
            size = max(abs(part), least) if 2 * abs(part) > max(least, self.resolution) else 0.0
            # With half a step added, truncating rounds to the nearest.
            command.append(copysign(size + self.resolution / 2, part) if size else 0.0)
        return command

    def _least_obeyed(self, band: float) -> float:
        if self.resolution:
            return ceil(round(band / self.resolution, 6)) * self.resolution
        return _BAND_MARGIN * band
