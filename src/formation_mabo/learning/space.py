"""The fleet's parameters as one vector, scaled so that each search range runs from 0 to 1."""

from collections.abc import Collection
from math import exp, log

import numpy as np

from formation_mabo.arrays import Array, Indices, clamp
from formation_mabo.plants.fleet import Fleet, Parameters
from formation_mabo.plants.tunable import Tunable

_ROUNDING = 1e-12
"""A coordinate that moved less keeps its value to the bit."""
_LOG_FLOOR = 1e-3
"""As a share of a range's low end, so that zero has a logarithm."""


class SearchSpace:
    """A coordinate for each parameter that learning may change. `searched` marks those that BO moves."""

    def __init__(self, fleet: Fleet, groups: Collection[str], start: Parameters) -> None:
        self.fleet = fleet
        self.start = start
        self.axes: list[tuple[str, Tunable]] = []
        self.pinned: list[tuple[str, Tunable]] = []
        searched = []
        strict = []
        for name, member in fleet.members.items():
            for tunable in member.tunables.values():
                if tunable.group not in groups or not (member.chosen is None or tunable.name in member.chosen):
                    continue
                ranged = bool(member.chosen and member.chosen[tunable.name])
                if tunable.search[0] < tunable.search[1]:
                    self.axes.append((name, tunable))
                    searched.append(tunable.searched or member.chosen is not None)
                    strict.append(ranged)
                elif ranged:
                    self.pinned.append((name, tunable))
        self.searched = np.array(searched, dtype=bool)
        self.strict = np.array(strict, dtype=bool)
        """The user gave the range, so nothing may leave it."""
        self._owners = np.array([name for name, _ in self.axes])

    def owned_by(self, *agents: str) -> Indices:
        return np.flatnonzero(np.isin(self._owners, agents))

    def encode(self, parameters: Parameters) -> Array:
        return np.array([_to_unit(tunable, parameters[name][tunable.name]) for name, tunable in self.axes])

    def decode(self, point: Array, base: Parameters) -> Parameters:
        """`base`, with the coordinates in which `point` differs from it, and within the user's ranges."""
        parameters = {name: dict(values) for name, values in base.items()}
        point = np.where(self.strict, point.clip(0, 1), point)
        for index in np.flatnonzero(np.abs(point - self.encode(base)) > _ROUNDING):
            name, tunable = self.axes[index]
            low, high = tunable.search if self.strict[index] else tunable.allowed
            parameters[name][tunable.name] = clamp(_from_unit(tunable, float(point[index])), low, high)
        for name, tunable in self.pinned:
            parameters[name][tunable.name] = tunable.search[0]
        return parameters

    def box_around(self, centre: Array, radius: Array | float) -> tuple[Array, Array]:
        """Within the ranges, stretched to hold a centre that a fit or a stored file put outside them."""
        centre = np.where(self.strict, centre.clip(0, 1), centre)
        low = np.maximum(centre - radius, np.minimum(centre, 0))
        return low, np.minimum(centre + radius, np.maximum(centre, 1))


def _to_unit(tunable: Tunable, value: float) -> float:
    low, high = tunable.search
    if tunable.log:
        return log(max(value, low * _LOG_FLOOR) / low) / log(high / low)
    return (value - low) / (high - low)


def _from_unit(tunable: Tunable, unit: float) -> float:
    low, high = tunable.search
    return low * exp(unit * log(high / low)) if tunable.log else low + unit * (high - low)
