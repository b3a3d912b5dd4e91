"""A topic on which each agent publishes labelled messages, sorted here by episode, step and round."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.control.agent import Agent
from formation_mabo.control.message import HEADER, HEADER_BLOCK, Block, Message
from formation_mabo.ros.transport.packing import labelled, pack_array, unpack_array
from formation_mabo.ros.transport.runtime import SpinningNode

Label = tuple[int, int, int]
_MOST_WAITING = 64


class Exchange:
    def __init__(
        self, node: SpinningNode, topic: str, peers: Iterable[str], qos: Any, layout: Callable[[Message], list[Block]]
    ) -> None:
        self._layout = layout
        self._arrays: dict[int, Any] = {}
        """By size, because labelling an array takes longer than sending it."""
        self.publisher = node.create_publisher(Float64MultiArray, topic, qos)
        self._clock = node.clock
        self.heard_at: dict[str, float] = {}
        self.label: Label = (-1, 0, 0)
        """The current round."""
        self._waiting: dict[str, dict[Label, Message]] = {peer: {} for peer in peers}
        for peer in self._waiting:
            node.create_subscription(
                Float64MultiArray, node.in_fleet(f"{peer}/{topic}"), partial(self._hear, peer), qos
            )

    def send(self, message: Message) -> None:
        self.label = (message.episode, message.step, message.round)
        size = message.data.size
        if size not in self._arrays:
            self._arrays[size] = labelled([HEADER_BLOCK, *self._layout(message)])
        self.publisher.publish(pack_array(message.packed(), self._arrays[size]))

    def complete(self, peers: Iterable[str]) -> bool:
        return all(self.label in self._waiting[peer] for peer in peers)

    def take(self, peer: str, steps_back: int = 0) -> Message | None:
        """The peer's newest unread message of this step, up to the current round. Older ones are dropped."""
        waiting, oldest = self._waiting[peer], (self.label[0], self.label[1] - steps_back, 0)
        due = [label for label in waiting if oldest <= label <= self.label]
        self._waiting[peer] = {label: message for label, message in waiting.items() if label > self.label}
        return waiting[max(due)] if due else None

    def _hear(self, peer: str, packed: Any) -> None:
        data = unpack_array(packed)
        if len(data) < HEADER or not np.isfinite(data[:HEADER]).all():
            return
        message, waiting = Message(data), self._waiting[peer]
        waiting[message.episode, message.step, message.round] = message
        self.heard_at[peer] = self._clock.now()
        if len(waiting) > _MOST_WAITING:
            del waiting[next(iter(waiting))]


def _path_layout(message: Message) -> list[Block]:
    return [Block("x, y, a row per stage", message.payload.size // 2, 2)]


class Conversation:
    """An agent's two exchanges: `multipliers` with its peers, and `path` with those it keeps clear of."""

    def __init__(self, node: SpinningNode, agent: Agent, qos: Any) -> None:
        self._agent = agent
        self.multipliers = Exchange(node, "multipliers", agent.peers, qos, agent.layout)
        self.paths = Exchange(node, "path", agent.watched, qos, _path_layout)
        self.seen: dict[str, Message] = {}
        """Each watched robot's latest path."""

    def send(self, message: Message) -> None:
        self.multipliers.send(message)
        path = self._agent.path() if message.round == 0 else None
        if path is not None and (self._agent.watched or self.paths.publisher.get_subscription_count()):
            self.paths.send(Message(np.concatenate([message.packed()[:HEADER], path.ravel()])))

    def complete(self, watched: Iterable[str]) -> bool:
        first = self.multipliers.label[2] == 0
        return self.multipliers.complete(self._agent.awaited) and (not first or self.paths.complete(watched))

    def catch_up(self) -> None:
        """One more round of the last step, on messages that came after its deadline, for a better warm start."""
        if self._hear_peers():
            self._agent.advance()

    def _hear_peers(self) -> bool:
        heard = {peer: message for peer in self._agent.awaited if (message := self.multipliers.take(peer))}
        for peer, message in heard.items():
            self._agent.hear(peer, message)
        return bool(heard)

    def deliver(self, steps_back: int = 0) -> None:
        """A path up to `steps_back` steps old is shifted to the present."""
        agent, (episode, step, round_) = self._agent, self.multipliers.label
        self._hear_peers()
        if round_ or (own := agent.path()) is None:
            return
        for other in agent.watched:
            message = self.paths.take(other, steps_back) or self.seen.get(other)
            if message and message.episode == episode and message.payload.size == own.size:
                self.seen[other] = message
                if step - message.step <= steps_back:
                    stages = np.minimum(np.arange(len(own)) + step - message.step, len(own) - 1)
                    agent.see(other, message.payload.reshape(own.shape)[stages])
