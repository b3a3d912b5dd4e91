"""What each controller reports of a step, and the fleet's table of those reports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array


class Effort(NamedTuple):
    """What one step took of one agent."""

    rounds: float = 0.0
    failures: float = 0.0
    residual: float = 0.0
    solver_seconds: float = 0.0
    bytes_sent: float = 0.0
    seconds: float = 0.0
    """Of processor time."""
    missed: float = 0.0
    """1 if the step was late, or not taken."""


class Record(NamedTuple):
    episode: int
    step: int
    state: Array
    """As measured."""
    command: Array
    effort: Effort = Effort()


class Rows(NamedTuple):
    """One step of the fleet."""

    states: Array
    """(agent, state)"""
    commands: Array
    """(agent, input)"""
    efforts: Array
    """(agent, field of `Effort`)"""


class RecordTable:
    """Collects records in any order, and hands them over step by step."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._episode = -1
        self._taken = -1
        self._steps: dict[int, dict[str, Record]] = {}

    def expect(self, episode: int) -> None:
        self._episode = episode
        self._taken = -1
        self._steps = {}

    def receive(self, name: str, record: Record) -> None:
        if record.episode == self._episode and record.step > self._taken:
            self._steps.setdefault(record.step, {})[name] = record

    def missing(self, step: int) -> list[str]:
        return [name for name in self._names if name not in self._steps.get(step, ())]

    def take(self, step: int, substitutes: dict[str, Record] | None = None) -> Rows:
        found = (substitutes or {}) | self._steps.pop(step, {})
        self._taken = step
        records = [found[name] for name in self._names]
        return Rows(
            states=np.array([record.state for record in records]),
            commands=np.array([record.command for record in records]),
            efforts=np.array([record.effort for record in records], dtype=float),
        )
