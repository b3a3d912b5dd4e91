"""`/<agent>/multipliers`: sends an agent's messages, and sorts its peers' by episode, step and round."""

from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.control.agent import Agent
from formation_mabo.control.message import HEADER, Message
from formation_mabo.ros.packing import pack_array, unpack_array
from formation_mabo.ros.runtime import SpinningNode

Label = tuple[int, int, int]
_MOST_WAITING = 64


class Exchange:
    def __init__(self, node: SpinningNode, agent: Agent, qos: Any) -> None:
        self._agent = agent
        self._publisher = node.create_publisher(Float64MultiArray, "multipliers", qos)
        self._waiting: dict[str, dict[Label, Message]] = {peer: {} for peer in agent.peers}
        self._label: Label = (-1, 0, 0)
        for peer in agent.peers:
            node.create_subscription(
                Float64MultiArray, f"/{peer}/multipliers", partial(self._hear, peer), qos
            )

    def send(self, message: Message) -> None:
        self._label = (message.episode, message.step, message.round)
        self._publisher.publish(pack_array(message.packed()))

    def complete(self) -> bool:
        """Whether every awaited peer has answered the round that was last sent."""
        return all(self._label in self._waiting[peer] for peer in self._agent.awaited)

    def deliver(self) -> None:
        """Gives the agent each peer's message of this round, and drops the older ones."""
        for peer in tuple(self._agent.awaited):
            waiting = self._waiting[peer]
            if self._label in waiting:
                self._agent.hear(peer, waiting[self._label])
            self._waiting[peer] = {
                label: message for label, message in waiting.items() if label > self._label
            }

    def _hear(self, peer: str, packed: Any) -> None:
        data = unpack_array(packed)
        if len(data) < HEADER or not np.isfinite(data[:HEADER]).all():
            return
        message, waiting = Message(data), self._waiting[peer]
        label = (message.episode, message.step, message.round)
        if label >= self._label:
            waiting[label] = message
            if len(waiting) > _MOST_WAITING:
                del waiting[next(iter(waiting))]
