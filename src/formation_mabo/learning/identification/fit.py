"""What identification finds."""

from dataclasses import dataclass, field
from typing import NamedTuple

from formation_mabo.arrays import Array


class Stretch(NamedTuple):
    """A part of a log: which log, and from when to when, s."""

    log: int
    start: float
    end: float


class Disagreement(NamedTuple):
    """Stretches that call for a much higher gain than the fitted one, as when the robot was hindered in the others."""

    name: str
    gain: float
    stretches: tuple[Stretch, ...]


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]
    spread: Array
    """Standard deviation of each state's error: of a one-step prediction, or for a base, of a measurement."""
    unexcited: tuple[str, ...]
    """Parameters about which the data say next to nothing; they stay at or near what was believed."""
    uncertainties: dict[str, float] = field(default_factory=dict)
    """Standard errors."""
    unneeded: tuple[str, ...] = ()
    """Terms that predict held-out data no better; they stay too."""
    widest_bands: dict[str, float] = field(default_factory=dict)
    """The widest dead bands that the data allow, where they show an edge."""
    left_out: tuple[Stretch, ...] = ()
    """Where no model of this kind explains the motion, as when someone handled the robot."""
    left_out_share: float = 0.0
    held_out: tuple[float, float, float] | None = None
    """Over how many seconds it predicts data that it was not fitted to, and its median miss in m and rad."""
    travel: tuple[float, float] = (0.0, 0.0)
    """How far the robot drives and turns in those seconds: the medians, in m and rad."""
    disagreements: tuple[Disagreement, ...] = ()
