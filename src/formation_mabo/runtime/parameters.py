"""Sets other nodes' parameters, and follows what people set."""

from collections.abc import Callable, Mapping
from typing import Any

from formation_mabo.errors import FormationError, NodeLost
from formation_mabo.plants.fleet import Fleet
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus
from formation_mabo.runtime.messages import ParameterEvent

_ASK_AGAIN = 1.0
"""Real seconds. A reply is lost while a service is still being discovered."""


def subscribe_to_tunables(bus: Bus, fleet: Fleet, callback: Callable[[str, dict[str, float]], None]) -> None:
    """With an agent's name and the values that its controller took. Its initial defaults are not reported."""
    members = {bus.in_fleet(f"{name}/controller"): member for name, member in fleet.members.items()}

    def receive(event: ParameterEvent) -> None:
        member = members.get(event.node)
        if member and (tunables := [name for name in event.changed if name in member.tunables]):
            callback(member.name, {name: float(event.changed[name]) for name in tunables})

    bus.subscribe(topics.PARAMETER_EVENTS, receive)


class ParameterClients:
    """They also find out which nodes have stopped answering."""

    def __init__(self, bus: Bus, nodes: list[str]) -> None:
        self._bus = bus
        self._clients = {node: bus.client(topics.parameter_service(node)) for node in nodes}
        self._sent_at: dict[str, float] = {}

    def offer(self, values: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """Does not wait: call it until it has returned each node. A node that is left out is no longer asked."""
        now, taken = self._bus.clock.real(), []
        for node, sent_at in list(self._sent_at.items()):
            reply = self._clients[node].response() if node in values else None
            if reply and not reply.success:
                raise FormationError(f"{self._bus.in_fleet(node)} refused its parameters: {reply.message}")
            if reply:
                taken.append(node)
            if reply or node not in values or now - sent_at > _ASK_AGAIN:
                del self._sent_at[node]
        for node in values:
            if node not in taken and node not in self._sent_at and self._clients[node].ready():
                self._clients[node].call(values[node])
                self._sent_at[node] = now
        return taken

    def set(self, values: Mapping[str, Mapping[str, Any]], seconds: float, fault: str) -> None:
        pending = dict(values)

        def all_taken() -> bool:
            for node in self.offer(pending):
                del pending[node]
            return not pending

        if not self._bus.spin_until(all_taken, seconds, real=True):
            raise NodeLost(f"{', '.join(map(self._bus.in_fleet, pending))} {fault} within {seconds:g} s")

    def ping(self, seconds: float, fault: str) -> None:
        self.set({node: {} for node in self._clients}, seconds, fault)
