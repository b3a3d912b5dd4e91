"""The user's own objective, which replaces the score: weights on standard measures, or a Python function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.scenario.schema import ObjectiveSettings


@dataclass(frozen=True)
class AgentEpisode:
    """One agent's episode, as measured. One that ended early is filled up with its last step."""

    name: str
    dt: float
    states: Array
    """(steps + 1, state)"""
    commands: Array
    """(steps, input)"""
    errors: Array
    """(steps + 1, coupling): from its slot."""
    neighbour_errors: Mapping[str, Array]
    input_limits: Array


Objective = Callable[[AgentEpisode], float]


def measures(episode: AgentEpisode) -> dict[str, float]:
    distances = np.linalg.norm(episode.errors, axis=1)
    apart = np.array([np.linalg.norm(episode.errors - theirs, axis=1) for theirs in episode.neighbour_errors.values()])
    commands = episode.commands / episode.input_limits
    return {
        "tracking": float(distances.mean()),
        "parking": float(distances[-1]),
        "shape": float(apart.mean()) if apart.size else 0.0,
        "shape_peak": float(apart.max(initial=0.0)),
        "effort": _rms(commands),
        "roughness": _rms(np.diff(commands, axis=0)),
    }


@dataclass(frozen=True)
class Weighted:
    weights: ObjectiveSettings

    def __call__(self, episode: AgentEpisode) -> float:
        return sum(float(getattr(self.weights, name)) * value for name, value in measures(episode).items())


def _rms(values: Array) -> float:
    return float(np.sqrt((values**2).mean())) if values.size else 0.0
