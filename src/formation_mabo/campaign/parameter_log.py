"""Tells a person's changes to the controllers' parameters from the learner's own."""

from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from formation_mabo.plants.fleet import Parameters

_OFFERS_KEPT = 4
"""A controller may still report one request's values after the next has been sent."""


class ParameterChange(NamedTuple):
    time: float
    agent: str
    name: str
    value: float


class ParameterLog:
    def __init__(self, keeps: bool) -> None:
        """If it `keeps` a person's values, they replace the learner's in every later request."""
        self._keeps = keeps
        self._offers: dict[str, deque[dict[str, float]]] = defaultdict(lambda: deque(maxlen=_OFFERS_KEPT))
        self._manual: Parameters = defaultdict(dict)
        self.changes: list[ParameterChange] = []
        """Changes by a person that no request has undone since."""
        self.overwritten: set[str] = set()
        """Agents that need another request, since one in flight has undone a value to be kept."""

    def offer(self, agent: str, values: Mapping[str, float]) -> dict[str, float]:
        """What to send to its controller, in one atomic request."""
        offer = dict(values) | (self._manual[agent] if self._keeps else {})
        if not self._offers[agent] or offer != self._offers[agent][-1]:
            self._offers[agent].append(offer)
        return offer

    def receive(self, agent: str, values: Mapping[str, float], time: float) -> None:
        """Records the values that an agent's controller reports, whoever set them."""
        offers, manual = self._offers[agent], self._manual[agent]
        if values not in offers:
            in_use = (offers[-1] if offers else {}) | manual
            changed = {name: value for name, value in values.items() if value != in_use.get(name)}
            self.changes += [ParameterChange(time, agent, name, value) for name, value in changed.items()]
            manual |= changed
        elif not self._keeps:
            manual.clear()
            self.changes = [change for change in self.changes if change.agent != agent]
        elif manual.items() <= values.items():
            self.overwritten.discard(agent)
        else:
            self.overwritten.add(agent)
