"""An agent's message queues: sorted by episode, step and round, and handed to it when they are due."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from formation_mabo.control.agent import Agent
from formation_mabo.control.message import HEADER, Message

Channel = Literal["multipliers", "path"]
_MOST_WAITING = 64
"""Messages from one sender. More come only from one that is far ahead, or in another episode."""


class Label(NamedTuple):
    episode: int
    step: int
    round: int


class MessageQueue:
    """One sender's unread messages."""

    def __init__(self) -> None:
        self.waiting: dict[Label, Message] = {}

    def put(self, message: Message) -> None:
        self.waiting[Label(message.episode, message.step, message.round)] = message
        if len(self.waiting) > _MOST_WAITING:
            del self.waiting[next(iter(self.waiting))]

    def take(self, current: Label, steps_back: int = 0) -> Message | None:
        """The newest, up to the current round. Older ones are dropped."""
        oldest = Label(current.episode, current.step - steps_back, 0)
        due = [label for label in self.waiting if oldest <= label <= current]
        newest = self.waiting[max(due)] if due else None
        self.waiting = {label: message for label, message in self.waiting.items() if label > current}
        return newest


class Mailbox:
    """Multipliers go to and from the agent's peers, and paths to those that it keeps clear of."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._multipliers = {peer: MessageQueue() for peer in agent.peers}
        self._paths: defaultdict[str, MessageQueue] = defaultdict(MessageQueue)
        self.label = Label(-1, 0, 0)
        """The current round."""
        self.seen: dict[str, Message] = {}
        """Each watched robot's latest path."""
        self.outbox: list[tuple[Channel, Message]] = []
        """The caller sends these before the agent goes on, and empties the list."""

    def receive(self, channel: Channel, sender: str, message: Message) -> None:
        queues = self._multipliers if channel == "multipliers" else self._paths
        queues[sender].put(message)

    def post(self, message: Message) -> None:
        self.label = Label(message.episode, message.step, message.round)
        self.outbox.append(("multipliers", message))
        path = self._agent.path()
        if message.round == 0 and path is not None:
            self.outbox.append(("path", Message(np.concatenate([message.packed()[:HEADER], path.ravel()]))))

    def complete(self, watched: Iterable[str]) -> bool:
        """Whether all that this round waits for has come."""
        if not all(self.label in self._multipliers[peer].waiting for peer in self._agent.awaited):
            return False
        return self.label.round > 0 or all(self.label in self._paths[other].waiting for other in watched)

    def deliver(self, steps_back: int = 0) -> None:
        """A path up to `steps_back` steps old is shifted to the present."""
        self._deliver_multipliers()
        own = self._agent.path()
        if self.label.round > 0 or own is None:
            return
        for other in self._agent.watched:
            message = self._paths[other].take(self.label, steps_back) or self.seen.get(other)
            if not message or message.episode != self.label.episode or message.payload.size != own.size:
                continue
            self.seen[other] = message
            age = self.label.step - message.step
            if age <= steps_back:
                stages = np.minimum(np.arange(len(own)) + age, len(own) - 1)
                self._agent.on_path(other, message.payload.reshape(own.shape)[stages])

    def catch_up(self) -> None:
        """One more round of the last step, on messages that came after its deadline, for a better warm start."""
        if self._deliver_multipliers():
            self._agent.advance()

    def _deliver_multipliers(self) -> bool:
        received = False
        for peer in tuple(self._agent.awaited):
            message = self._multipliers[peer].take(self.label)
            if message:
                self._agent.receive(peer, message)
                received = True
        return received
