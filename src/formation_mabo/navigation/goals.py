"""A goal's life: it is accepted, drives or is blocked, and ends exactly once."""

from collections import deque
from enum import Enum

from pydantic import BaseModel, ConfigDict

from formation_mabo.geometry import Pose

HISTORY = 64
"""Goals that are remembered after their end."""


class GoalStatus(str, Enum):
    DRIVING = "driving"
    BLOCKED = "blocked"
    ARRIVED = "arrived"
    FAILED = "failed"
    CANCELLED = "cancelled"
    REPLACED = "replaced"

    @property
    def ended(self) -> bool:
        return self not in (GoalStatus.DRIVING, GoalStatus.BLOCKED)

    def __str__(self) -> str:
        return self.value


class GoalRequest(BaseModel):
    """Either poses for the formation to visit in turn, or a new shape."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    poses: list[Pose] = []
    slots: list[tuple[float, float]] = []
    """Ahead and left in the formation's frame, one for each robot in file order, m."""
    frame: str = ""
    """Of the poses. Empty for the world's."""


class GoalState(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    status: GoalStatus
    reason: str = ""
    """Why it is blocked, or has not arrived."""
    pose: Pose = (0.0, 0.0, 0.0)
    """The formation's."""
    distance_remaining: float = 0.0
    """m"""
    poses_remaining: int = 0


class GoalManager:
    """At most one goal is under way. The state of one that has ended never changes."""

    def __init__(self) -> None:
        self.current: GoalState | None = None
        """The goal that is under way."""
        self._ended: deque[GoalState] = deque(maxlen=HISTORY)
        self.accepted = 0
        """Counts all goals."""

    @property
    def recent(self) -> list[GoalState]:
        """From the oldest to the newest, with the current one."""
        return [*self._ended, self.current] if self.current else list(self._ended)

    @property
    def latest(self) -> GoalState | None:
        return self.current or (self._ended[-1] if self._ended else None)

    def get(self, goal_id: str) -> GoalState | None:
        return next((goal for goal in reversed(self.recent) if goal.id == goal_id), None)

    def accept(self, goal_id: str = "", replaces_because: str = "a new goal came") -> None:
        self.update(GoalStatus.REPLACED, replaces_because)
        self.accepted += 1
        self.current = GoalState(id=goal_id or f"goal-{self.accepted}", status=GoalStatus.DRIVING)

    def feedback(self, pose: Pose, distance_remaining: float, poses_remaining: int) -> None:
        if self.current:
            news = {"pose": pose, "distance_remaining": distance_remaining, "poses_remaining": poses_remaining}
            self.current = self.current.model_copy(update=news)

    def update(self, status: GoalStatus, reason: str = "") -> None:
        """Of the current goal, if there is one."""
        if self.current is None:
            return
        self.current = self.current.model_copy(update={"status": status, "reason": reason})
        if status.ended:
            self._ended.append(self.current)
            self.current = None
