"""How a run that left the scenario's reference stands."""

from enum import Enum

from pydantic import BaseModel


class Progress(str, Enum):
    DRIVING = "driving"
    BLOCKED = "blocked"
    THERE = "there"


class Journey(BaseModel):
    progress: Progress
    goals: list[tuple[float, float]]
    """Where each robot is meant to end."""
    shortfall: str = ""
    """Why they will not get there, if so."""
