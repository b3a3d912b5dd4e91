"""Tells a person's changes to the controllers' parameters from the learner's own."""

from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from formation_mabo.plants.fleet import Parameters

_OFFERS_KEPT = 4
"""A controller may still report an offer after the next one has been made."""


class ParameterChange(NamedTuple):
    time: float
    agent: str
    name: str
    value: float


class ParameterLog:
    def __init__(self, keeps: bool) -> None:
        """If it `keeps` a person's values, they replace the learner's in every later offer."""
        self._keeps = keeps
        self._offers: dict[str, deque[dict[str, float]]] = defaultdict(lambda: deque(maxlen=_OFFERS_KEPT))
        self._theirs: Parameters = defaultdict(dict)
        self.changes: list[ParameterChange] = []
        """By people, and not undone by an offer since."""
        self.overwritten: set[str] = set()
        """Agents that need another offer, since one that was under way has undone a value to be kept."""

    def offer(self, agent: str, values: Mapping[str, float]) -> dict[str, float]:
        """What to send to its controller, in one atomic request."""
        offer = dict(values) | (self._theirs[agent] if self._keeps else {})
        if not self._offers[agent] or offer != self._offers[agent][-1]:
            self._offers[agent].append(offer)
        return offer

    def receive(self, agent: str, values: Mapping[str, float], time: float) -> None:
        """Its controller has taken these, from anyone."""
        offers, theirs = self._offers[agent], self._theirs[agent]
        if values not in offers:
            in_use = (offers[-1] if offers else {}) | theirs
            changed = {name: value for name, value in values.items() if value != in_use.get(name)}
            self.changes += [ParameterChange(time, agent, name, value) for name, value in changed.items()]
            theirs |= changed
        elif not self._keeps:
            theirs.clear()
            self.changes = [change for change in self.changes if change.agent != agent]
        elif theirs.items() <= values.items():
            self.overwritten.discard(agent)
        else:
            self.overwritten.add(agent)
