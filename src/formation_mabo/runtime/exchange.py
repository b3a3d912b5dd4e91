"""The topics on which controllers coordinate: `multipliers` and `path`."""

from collections.abc import Callable
from functools import partial
from math import isfinite

from formation_mabo.control.agent import Agent
from formation_mabo.control.mailbox import Channel, Mailbox
from formation_mabo.control.message import HEADER, HEADER_BLOCK, Block, Message
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus, Qos
from formation_mabo.runtime.messages import FloatArray
from formation_mabo.runtime.subscriptions import NeighbourSubscriptions


class Exchange:
    def __init__(
        self, bus: Bus, agent: Agent, mailbox: Mailbox, qos: Qos, on_message: Callable[[], None] = lambda: None
    ) -> None:
        self._clock = bus.clock
        self._agent = agent
        self._mailbox = mailbox
        self._on_message = on_message
        self.received_at: dict[str, float] = {}
        """When each peer's multipliers last came."""
        self._layouts: dict[tuple[Channel, int], tuple[Block, ...]] = {}
        multipliers, path = topics.MULTIPLIERS.with_qos(qos), topics.PATH.with_qos(qos)
        self._publishers = {topic.name: bus.advertise(topic.of(agent.name)) for topic in (multipliers, path)}
        for peer in agent.peers:
            bus.subscribe(multipliers.of(peer), partial(self._receive, "multipliers", peer))
        self.paths = NeighbourSubscriptions(bus, path, partial(self._receive, "path"))
        self.paths.update(agent.watched)

    def send(self) -> None:
        """Empties the mailbox's outbox."""
        for channel, message in self._mailbox.outbox:
            publisher = self._publishers[channel]
            # Without avoidance, a path is only for a viewer.
            if channel == "multipliers" or self._agent.avoids or publisher.count_subscribers():
                publisher.publish(FloatArray(message.packed().copy(), self._layout(channel, message)))
        self._mailbox.outbox.clear()

    def _layout(self, channel: Channel, message: Message) -> tuple[Block, ...]:
        key = (channel, message.data.size)
        if key not in self._layouts:
            path = [Block("x, y, a row per stage", message.payload.size // 2, 2)]
            self._layouts[key] = (HEADER_BLOCK, *(path if channel == "path" else self._agent.layout(message)))
        return self._layouts[key]

    def _receive(self, channel: Channel, sender: str, numbers: FloatArray) -> None:
        data = numbers.values
        if len(data) < HEADER or not isfinite(sum(data[:HEADER].tolist())):
            return
        self._mailbox.receive(channel, sender, Message(data))
        if channel == "multipliers":
            self.received_at[sender] = self._clock.now()
        self._on_message()
