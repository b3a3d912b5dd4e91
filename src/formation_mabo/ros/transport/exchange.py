"""The topics that carry an agent's conversation: `multipliers` and `path`."""

from collections.abc import Collection
from functools import partial
from math import isfinite
from typing import Any

from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import Array
from formation_mabo.control.agent import Agent
from formation_mabo.control.mailbox import Channel, Mailbox
from formation_mabo.control.message import HEADER, HEADER_BLOCK, Block, Message
from formation_mabo.ros.transport.following import Following
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.ros.transport.wire import array_bytes, on_raw


class Exchange:
    def __init__(self, node: SpinningNode, agent: Agent, mailbox: Mailbox, qos: Any) -> None:
        self._clock = node.clock
        self._agent = agent
        self._mailbox = mailbox
        self.received_at: dict[str, float] = {}
        """When each peer's multipliers last came."""
        self._layouts: dict[tuple[Channel, int], tuple[Block, ...]] = {}
        channels: tuple[Channel, ...] = ("multipliers", "path")
        self._publishers = {channel: node.create_publisher(Float64MultiArray, channel, qos) for channel in channels}

        def subscribe(channel: Channel, name: str) -> Any:
            topic = node.in_fleet(f"{name}/{channel}")
            return on_raw(node, Float64MultiArray, topic, partial(self._receive, channel, name), qos)

        for peer in agent.peers:
            subscribe("multipliers", peer)
        self._paths = Following(node, partial(subscribe, "path"))
        self._paths.only(agent.watched)

    def send(self) -> None:
        """Empties the conversation's outbox."""
        for channel, message in self._mailbox.outbox:
            publisher = self._publishers[channel]
            # Without avoidance, a path is only for a viewer.
            if channel == "multipliers" or self._agent.avoids or publisher.get_subscription_count():
                publisher.publish(array_bytes(message.packed(), self._layout(channel, message)))
        self._mailbox.outbox.clear()

    def listen_to(self, others: Collection[str]) -> None:
        """To their paths. Not from a subscription's callback."""
        self._paths.only(others)

    def _layout(self, channel: Channel, message: Message) -> tuple[Block, ...]:
        key = (channel, message.data.size)
        if key not in self._layouts:
            path = [Block("x, y, a row per stage", message.payload.size // 2, 2)]
            self._layouts[key] = (HEADER_BLOCK, *(path if channel == "path" else self._agent.layout(message)))
        return self._layouts[key]

    def _receive(self, channel: Channel, sender: str, data: Array) -> None:
        if len(data) < HEADER or not isfinite(sum(data[:HEADER].tolist())):
            return
        self._mailbox.receive(channel, sender, Message(data))
        if channel == "multipliers":
            self.received_at[sender] = self._clock.now()
