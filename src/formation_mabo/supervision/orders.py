"""What the operator and each robot's guard tell each other, five or ten times a second.

Each message holds the whole state, so a lost one costs nothing and a process that restarts catches up.
No wall-clock time is in them, so the robots' clocks may differ.
"""

from math import inf
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from formation_mabo.faults import Fault
from formation_mabo.geometry import Pose
from formation_mabo.navigation.setpoint import Setpoint

PERIOD = 0.1
"""Seconds between messages. On a link that loses none, every other one is left out unless it has news."""
REPEATS = 2
"""Messages sent in answer to one that asks again."""
_OVERDUE = 3 * PERIOD
_DISTRUST = 30.0
"""Seconds after a lost message, for which none is left out."""
_PATIENT = 7.5 * PERIOD
"""With a shorter timeout, none is ever left out."""

Phase = Literal["hold", "run", "home"]
Incarnation = tuple[int, int]
"""A guard's process, and how often it has lost its controller. It changes if either may have restarted."""


class NumberedMessage(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    sender: int
    """Differs between two starts of a process."""
    serial: int = 0
    asks_again: bool = False
    """Its sender has missed several messages. Answering at once outruns a streak of lost packets."""
    distrusts_link: bool = False


class Other(BaseModel):
    """Another robot, as the operator last heard of it."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    pose: Pose
    drives: bool
    stopping_distance: float = 0.0
    """m"""
    margin: float = 0.0
    """What the two robots add to the gap between them, for the uncertainty of their poses, m."""


class Interventions(BaseModel):
    """What has been done to the fleet. They are counts, so that a guard misses none when orders are lost."""

    stopped: bool = False
    releases: int = 0
    """Counts the releases of the emergency stop."""
    armings: int = 0
    """Counts the times that someone armed the fleet, which clears all latched faults."""
    retries: int = 0
    """Counts the times that unattended learning cleared the harmless ones."""
    placements: int = 0
    """Counts the times that someone put the robots on their starts."""


class Orders(NumberedMessage, Interventions):
    """For one robot's guard and controller."""

    phase: Phase = "hold"
    admitted: Incarnation | None = None
    """The incarnation that may drive. A restarted robot is not moved by orders that were meant for the old one."""
    epoch: int = 0
    """Rises whenever the fleet sets off. It is the episode number in coordination messages."""
    first_step: int = 0
    time: float = 0.0
    """In the episode, when this was sent, s."""
    endless: bool = False
    """Whether the run goes on beyond the scenario's steps."""
    setpoint: Setpoint = Setpoint()
    others: dict[str, Other] = {}
    """Those that could come close."""
    screened: dict[str, tuple[float, float]] = {}
    """The positions of further robots of the fleet, whose returns are removed from this robot's scans."""
    absent: list[str] = []
    """Its neighbours in the graph that do not drive."""
    last_pose: Pose | None = None
    anchor: Pose | None = None
    """The origin of the robot's odometry in the world, for a guard that restarts."""

    @property
    def moves(self) -> bool:
        return self.phase != "hold" and self.admitted is not None and not self.stopped


class Status(NumberedMessage):
    """From a guard, for the operator and the other guards."""

    controller_losses: int = 0
    fault: Fault | None = None
    warning: str = ""
    """About its localisation or its battery. It does not stop the robot."""
    battery: float | None = None
    """From 0 to 1."""
    pose: Pose | None = None
    pose_age: float = 0.0
    """s"""
    uncertainty: float = 0.0
    """The standard deviation of its position, m."""
    speed: float = 0.0
    """m/s"""
    stopping_distances: tuple[float, float] = (0.0, 0.0)
    """Forwards and backwards from `pose`, m."""
    anchor: Pose | None = None
    blocked: bool = False
    """By something that its lidar sees."""
    stopped: bool = False
    releases: int | None = None
    """As of its latest orders."""

    @property
    def incarnation(self) -> Incarnation:
        return self.sender, self.controller_losses


N = TypeVar("N", bound=NumberedMessage)


class Inbox(Generic[N]):
    """The newest message from one sender."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.latest: N | None = None
        self.received_at = -inf
        self._lost_at = -inf

    def accept(self, message: N, now: float) -> bool:
        """Late and repeated messages are dropped. A second sender is heard only once the first has fallen silent."""
        if self.latest and self.latest.sender == message.sender:
            acceptable = message.serial > self.latest.serial
        else:
            acceptable = self.silent(now)
        if acceptable:
            if self.latest and message.serial != self.latest.serial + 1:
                self._lost_at = now
            self.latest = message
            self.received_at = now
        return acceptable

    def overdue(self, now: float) -> bool:
        return _OVERDUE < now - self.received_at <= self._timeout

    def distrusts_link(self, now: float) -> bool:
        return now - self._lost_at < _DISTRUST or now - self.received_at > _OVERDUE

    def answer_can_wait(self, now: float, answered_at: float) -> bool:
        """Whether a message without news may be left out."""
        trusted = self.latest is not None and not self.latest.distrusts_link and not self.distrusts_link(now)
        return trusted and self._timeout > _PATIENT and now - answered_at < 1.5 * PERIOD

    def silent(self, now: float) -> bool:
        return now - self.received_at > self._timeout
