"""What the fleet's operator node and the robots' guards tell each other, ten times a second.

Each message holds the whole state, so a lost one costs nothing and a node that restarts catches up.
No wall-clock time is in them, so the robots' clocks may differ.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Pose = tuple[float, float, float]

PERIOD = 0.1
LINK_TIMEOUT = 0.8
"""Seconds of silence after which the other side counts as lost."""


class _Note(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Orders(_Note):
    run: int
    serial: int = 0
    phase: Literal["hold", "run", "home"] = "hold"
    epoch: int = 0
    """Rises whenever the fleet sets off. It is the episode number in coordination messages."""
    first_step: int = 0
    time: float = 0.0
    """In the episode, when this was sent."""
    active: list[str] = []
    legs: list[list[float]] = []
    """Of the reference."""
    slots: dict[str, tuple[float, float]] = {}
    places: dict[str, Pose] = {}
    """Where each robot was last seen."""
    anchors: dict[str, Pose] = {}
    """Each robot's odometry origin in the world, for a guard that restarts."""
    stopped: bool = False
    releases: int = 0
    """Counts the releases of the emergency stop."""
    pardons: int = 0
    """Counts the times that robots were allowed to go on after a jump of their pose."""
    placements: int = 0
    """Counts the times that the operator put the robots on their starts."""

    def moves(self, agent: str) -> bool:
        return self.phase != "hold" and agent in self.active and not self.stopped


class Status(_Note):
    fault: str = ""
    pose: Pose | None = None
    speed: float = 0.0
    anchor: Pose | None = None
    stopped: bool = False
    releases: int = 0
