"""A controller parameter, declared once for the solver, the learner, ROS and the docs."""

from dataclasses import dataclass
from math import isfinite

GROUPS = ("cost", "model", "constraints")
UNBOUNDED = 1e9
"""Stands for no limit, where a range must be finite."""


@dataclass(frozen=True)
class Tunable:
    name: str
    """`group.thing`, where the group is one of `GROUPS`."""
    default: float
    description: str
    search: tuple[float, float]
    """Where a learner looks, unless the scenario gives a range."""
    allowed: tuple[float, float] = (-UNBOUNDED, UNBOUNDED)
    """A controller refuses values outside this."""
    log: bool = False
    searched: bool = True
    """False if only identification sets it, unless the scenario names it."""

    @property
    def group(self) -> str:
        return self.name.partition(".")[0]

    def objection(self, value: float) -> str | None:
        low, high = self.allowed
        if isfinite(value) and low <= value <= high:
            return None
        return f"{value} is outside the range of {self.name}, {low:g} to {high:g}"


def weight(name: str, default: float, description: str, factor: float = 30.0, searched: bool = True) -> Tunable:
    """A cost weight, searched on a log scale within `factor` of its default. A zero weight stays zero."""
    search = (default / factor, min(default * factor, UNBOUNDED))
    return Tunable(name, default, description, search, (0.0, UNBOUNDED), log=default > 0, searched=searched)
