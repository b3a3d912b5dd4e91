"""The topics that carry an agent's conversation: `multipliers` and `path`."""

from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from formation_mabo.control.agent import Agent
from formation_mabo.control.conversation import Channel, Conversation
from formation_mabo.control.message import HEADER, HEADER_BLOCK, Block, Message
from formation_mabo.ros.transport.packing import labelled, pack_array, unpack_array
from formation_mabo.ros.transport.runtime import SpinningNode


class Exchange:
    def __init__(self, node: SpinningNode, agent: Agent, conversation: Conversation, qos: Any) -> None:
        self._clock = node.clock
        self._agent = agent
        self._conversation = conversation
        self.heard_at: dict[str, float] = {}
        """When each peer's multipliers last came."""
        self._arrays: dict[tuple[Channel, int], Any] = {}
        """By size, because labelling an array takes longer than sending it."""
        senders: dict[Channel, tuple[str, ...]] = {"multipliers": agent.peers, "path": agent.watched}
        self._publishers = {channel: node.create_publisher(Float64MultiArray, channel, qos) for channel in senders}
        for channel, names in senders.items():
            for name in names:
                topic = node.in_fleet(f"{name}/{channel}")
                node.create_subscription(Float64MultiArray, topic, partial(self._hear, channel, name), qos)

    def send(self) -> None:
        """Empties the conversation's outbox."""
        for channel, message in self._conversation.outbox:
            publisher = self._publishers[channel]
            # Without avoidance, a path is only for a viewer.
            if channel == "multipliers" or self._agent.watched or publisher.get_subscription_count():
                publisher.publish(pack_array(message.packed(), self._array_for(channel, message)))
        self._conversation.outbox.clear()

    def _array_for(self, channel: Channel, message: Message) -> Any:
        key = (channel, message.data.size)
        if key not in self._arrays:
            path = [Block("x, y, a row per stage", message.payload.size // 2, 2)]
            self._arrays[key] = labelled([HEADER_BLOCK, *(path if channel == "path" else self._agent.layout(message))])
        return self._arrays[key]

    def _hear(self, channel: Channel, sender: str, packed: Any) -> None:
        data = unpack_array(packed)
        if len(data) < HEADER or not np.isfinite(data[:HEADER]).all():
            return
        self._conversation.hear(channel, sender, Message(data))
        if channel == "multipliers":
            self.heard_at[sender] = self._clock.now()
