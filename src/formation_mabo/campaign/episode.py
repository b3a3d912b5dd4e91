"""Records and scores an episode step by step, and ends it when it goes wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.agent import Effort
from formation_mabo.plants.fleet import Fleet, Parameters
from formation_mabo.plants.score import Score
from formation_mabo.scenario.floor import inside
from formation_mabo.scenario.reference import Reference

EFFORT = (*Effort._fields, "seconds", "missed")
_RUNAWAY = 100.0
"""An error this many times the largest at the start (plus one) has diverged."""


@dataclass(frozen=True)
class Episode:
    """Arrays run over step, then agent."""

    states: Array
    """As measured, with one more row than the commands."""
    commands: Array
    stages: Array
    """Stage cost, distance outside the constraints, then the error from the slot."""
    efforts: Array
    """The columns of `EFFORT`."""
    costs: Array
    """J_i. If the episode ended early, its last stage cost stands in for the missing steps."""
    ended_early: str
    """The reason, or empty."""

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    def effort(self, name: str) -> Array:
        return self.efforts[:, :, EFFORT.index(name)]


class Recorder:
    def __init__(
        self,
        fleet: Fleet,
        score: Score,
        ceiling: float = np.inf,
        on_step: Callable[[], object] = lambda: None,
    ) -> None:
        """The episode ends as soon as its cost is sure to exceed `ceiling`."""
        self.fleet, self.score, self._steps = fleet, score, fleet.mission.steps
        shape = (self._steps, len(fleet.names))
        self._states = np.empty((shape[0] + 1, shape[1], len(fleet.plant.states)))
        self._commands = np.empty((*shape, len(fleet.plant.inputs)))
        self._stages = np.empty((*shape, 2 + fleet.error_size))
        self._efforts = np.empty((*shape, len(EFFORT)))
        self._frames = fleet.reference.poses(np.arange(self._steps) * fleet.mission.dt)
        self._ceiling, self._runaway, self._on_step = ceiling, np.inf, on_step
        self.restart()
        self._changes: dict[int, tuple[Reference, Array]] = {}

    @property
    def done(self) -> bool:
        return self.step == self._steps or bool(self.ended_early)

    def restart(self) -> None:
        self.step, self.ended_early, self._budget = 0, "", self._ceiling * self._steps

    def redirect(self, step: int, reference: Reference, slots: Array) -> None:
        """Scores against another reference and shape from `step` on."""
        self._changes[step] = reference, slots

    def add(self, states: Any, commands: Any, efforts: Any) -> None:
        k = self.step
        for due in sorted(step for step in self._changes if step <= k):
            reference, self.score.slots[:] = self._changes.pop(due)
            self._frames[k:] = reference.poses(np.arange(k, self._steps) * self.fleet.mission.dt)
        self._states[k], self._commands[k], self._efforts[k] = states, commands, efforts
        stage = self._stages[k] = self.score.stage(self._states[k], self._commands[k], self._frames[k])
        self.step += 1
        self._on_step()
        self._budget -= stage[:, 0].sum()
        errors, arena = np.abs(stage[:, 2:]), self.fleet.mission.safety.arena
        if k == 0:
            self._runaway = _RUNAWAY * (1 + errors.max())
        if not errors.max() <= self._runaway:
            self.ended_early = f"{self.fleet.names[np.nan_to_num(errors, nan=np.inf).max(axis=1).argmax()]} diverged"
        elif arena and (outside := np.flatnonzero(~inside(arena, self._states[k, :, :2]))).size:
            self.ended_early = f"{self.fleet.names[outside[0]]} left the arena"
        elif self._budget < 0 and not self.done:
            self.ended_early = "it cost far more than the untuned episode"

    def salvage(self, reason: str) -> Episode | None:
        """What there is of a broken-off episode. Its last step serves as the final state."""
        if self.step < 2:
            return None
        self.step, self.ended_early = self.step - 1, reason
        return self.finish(self._states[self.step])

    def finish(self, final_states: Any) -> Episode:
        k = self.step
        self._states[k] = final_states
        costs = (self._stages[:k, :, 0].sum(axis=0) + (self._steps - k) * self._stages[k - 1, :, 0]) / self._steps
        return Episode(
            self._states[: k + 1],
            self._commands[:k],
            self._stages[:k],
            self._efforts[:k],
            costs,
            self.ended_early,
        )


class Engine(Protocol):
    def run(self, index: int, parameters: Parameters, recorder: Recorder) -> Episode:
        """Runs the episode with this number until the recorder is done."""
