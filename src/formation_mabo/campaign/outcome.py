"""How an episode ended, in physical units: the `outcome` of summary.json."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import Episode
from formation_mabo.plants.fleet import Fleet
from formation_mabo.plants.score import ERROR, Score

_ROUNDING = 1e-6
_PACE_STEPS = 3
"""The median of this many moves of a target ignores one jump, as from a change of shape."""


class Gap(NamedTuple):
    distance: float
    """Negative where footprints overlap."""
    time: float
    agent: str
    other: str


def measure(fleet: Fleet, episode: Episode) -> dict[str, Any]:
    """True figures where they are known, and then the believed ones under `believed` if they differ."""
    score = Score(fleet)
    figures = _figures(fleet, score, episode, episode.states)
    truth = episode.true_states
    if truth is not None and not _same(truth, episode.states):
        figures = _figures(fleet, score, episode, truth) | {"believed": figures}
    return figures | {
        "unit": "m" if fleet.plant.planar else None,
        "duration": len(episode.commands) * fleet.mission.dt,
        "localisation": fleet.mission.robots.localisation,
        "events": [asdict(event) for event in sorted(episode.events, key=lambda event: event.time)],
        "contacts": _contacts(fleet, episode),
    }


def least_gap(fleet: Fleet, places: Array) -> Gap | None:
    """Between footprints, of robots and of obstacles. `places` runs over step, agent, and x and y."""
    count = len(fleet.names)
    obstacles = np.reshape(fleet.mission.safety.obstacles, (-1, 3))
    names = [*fleet.names, *(f"the obstacle at ({x:g}, {y:g})" for x, y, _ in obstacles)]
    radii = np.array([*(member.base.radius for member in fleet.members.values()), *obstacles[:, 2]])
    reach = radii[:count, None] + radii
    least = None
    for step, robots in enumerate(places):
        gaps = cdist(robots, np.vstack([robots, obstacles[:, :2]])) - reach
        gaps[np.isnan(gaps)] = np.inf
        np.fill_diagonal(gaps, np.inf)
        i, j = divmod(int(gaps.argmin()), len(names))
        if gaps[i, j] < (least.distance if least else np.inf):
            least = Gap(float(gaps[i, j]), step * fleet.mission.dt, names[i], names[j])
    return least


def _figures(fleet: Fleet, score: Score, episode: Episode, states: Array) -> dict[str, Any]:
    errors, from_goal = _errors(fleet, score, episode, states)
    gap = least_gap(fleet, states[:, :, :2]) if fleet.plant.planar else None
    return {
        "goal_distances": dict(zip(fleet.names, np.linalg.norm(from_goal, axis=1).tolist(), strict=True)),
        "shape_error": _shape_error(fleet, errors),
        "least_gap": gap._asdict() if gap else None,
    }


def _errors(fleet: Fleet, score: Score, episode: Episode, states: Array) -> tuple[Array, Array]:
    """From the slots in every row of `states`, and from the goals in the last."""
    size = min(2, fleet.error_size) if fleet.plant.planar else fleet.error_size
    idle = np.zeros(episode.commands.shape[1:])

    def as_planned(rows: Array, first_step: int) -> Array:
        frames = fleet.reference.poses((first_step + np.arange(len(rows))) * fleet.mission.dt)
        stages = np.array([score.stage(row, idle, frame) for row, frame in zip(rows, frames, strict=True)])
        return stages[:, :, ERROR][:, :, :size]

    recorded = episode.errors[:, :, :size]
    if _same(as_planned(episode.states[:-1], 0), recorded):
        return as_planned(states, 0), as_planned(states[-1:], fleet.mission.steps)[0]
    # The run was redirected, so only the recorded errors tell where its slots were. The last state has none.
    targets = episode.states[:-1, :, :size] - recorded
    moves = np.diff(targets[-_PACE_STEPS - 1 :], axis=0)
    last = targets[-1] + (np.median(moves, axis=0) if len(moves) == _PACE_STEPS else 0)
    errors = states[:, :, :size] - np.concatenate([targets, last[None]])
    return errors, errors[-1]


def _shape_error(fleet: Fleet, errors: Array) -> dict[str, float] | None:
    index = {name: i for i, name in enumerate(fleet.names)}
    pairs = [(index[a], index[b]) for a in fleet.names for b in fleet.neighbours[a] if index[a] < index[b]]
    if not pairs:
        return None
    apart = np.array([np.linalg.norm(errors[:, i] - errors[:, j], axis=1) for i, j in pairs])
    return {"mean": float(apart.mean()), "peak": float(apart.max()), "final": float(apart[:, -1].max())}


def _contacts(fleet: Fleet, episode: Episode) -> dict[str, list[float]] | None:
    """For each robot that touched something, the times at which a contact began."""
    if episode.contacts is None:
        return None
    begins = np.diff((episode.contacts > 0).astype(int), axis=0, prepend=0) > 0
    times = np.arange(len(begins)) * fleet.mission.dt
    return {name: times[own].tolist() for name, own in zip(fleet.names, begins.T, strict=True) if own.any()}


def _same(a: Array, b: Array) -> bool:
    return bool(np.allclose(a, b, rtol=0, atol=_ROUNDING, equal_nan=True))
