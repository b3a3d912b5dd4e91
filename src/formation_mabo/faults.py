"""What keeps a robot from driving, and what to do about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

OBSTRUCTION = "something that its lidar sees"
MOVING_OBSTRUCTION = "somebody who crosses its way"


class Kind(str, Enum):
    EMERGENCY_STOP = "emergency stop"
    CLOCK = "clock"
    POSE_MISSING = "pose missing"
    POSE_LATE = "pose late"
    POSE_INVALID = "pose invalid"
    POSE_JUMPED = "pose jumped"
    STALLED = "stalled"
    """It does not move, so trying again does no harm."""
    DISAGREEMENT = "disagreement"
    """It moves wrongly, so only a person may let it try again."""
    SCAN = "scan"
    LIDAR = "lidar"
    """Its scans arrive, but are wrong."""
    BUMPED = "bumped"
    BASE_UNREACHABLE = "base unreachable"
    CONTROLLER = "controller"
    LINK = "link"


@dataclass(frozen=True)
class Fault:
    kind: Kind
    reason: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.reason}: {self.remedy}"


@dataclass(frozen=True)
class Event:
    """A fault or a stop in an episode."""

    time: float
    """Of the episode, s."""
    agent: str
    """Empty for the whole fleet."""
    text: str
    fault: bool = True
    """False for a stop that is nobody's fault, such as for something in the lidar's way."""


def listed(faults: Mapping[str, Fault]) -> str:
    """Each robot's fault after its name."""
    return "; ".join(f"{name}: {fault}" for name, fault in faults.items())
