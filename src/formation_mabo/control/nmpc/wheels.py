"""Turns a plan into what a real base should be sent: nothing once it has arrived, and nothing that it would ignore."""

from collections.abc import Mapping
from math import hypot

from formation_mabo.arrays import Array
from formation_mabo.plants.actuator import Quantisation

_ARRIVED, _DISPLACED = (0.0015, 0.02), (0.004, 0.06)
"""m and rad. A robot rests once its plan would move it less than the first, and until it would move it more than
the second. Between them lies the estimate's noise."""


class Wheels:
    def __init__(self) -> None:
        self.resting = False
        self._quantisation = Quantisation((0.0, 0.0), 0.0)

    def configure(self, values: Mapping[str, float], base_resolution: float) -> None:
        """A model that was fitted in a simulator may lack the resolution that the base has."""
        modelled = Quantisation.of(values)
        self._quantisation = modelled._replace(resolution=max(modelled.resolution, base_resolution))

    def command(self, wanted: Array, states: Array, target_stands: bool) -> list[float]:
        """`states` are the plan's."""
        x, y, yaw = (states[-1, :3] - states[0, :3]).tolist()
        distance, turn = _DISPLACED if self.resting else _ARRIVED
        self.resting = target_stands and hypot(x, y) < distance and abs(yaw) < turn
        return [0.0, 0.0] if self.resting else self._quantisation.command_for(wanted.tolist())
