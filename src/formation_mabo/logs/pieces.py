"""The parts of a log that are fitted: all of a short one, and a sample of a long one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.logs.track import Hole, Track

MOST_STEPS = 3000
"""More periods than these make the fit slower, and hardly better."""
_PIECE_STEPS = 300
_MOST_PIECES = MOST_STEPS // _PIECE_STEPS


class Piece(NamedTuple):
    run: int
    start: float
    """In the log's own time."""
    poses: Array
    commands: Array
    holes: list[Hole]


def pieces_of(runs: Sequence[Track], dt: float) -> list[Piece]:
    spans = [(index, run.poses[0, 0], run.poses[-1, 0]) for index, run in enumerate(runs)]
    if is_long(runs, dt):
        spans = _sample(runs, _PIECE_STEPS * dt)
    pieces = []
    for index, start, end in spans:
        poses, commands, holes = runs[index].resampled(start, end, dt)
        if start > runs[index].poses[0, 0]:
            # The robot was not at rest before.
            commands[:1] = np.nan
        pieces.append(Piece(index, start, poses, commands, holes))
    return pieces


def is_long(runs: Sequence[Track], dt: float) -> bool:
    return len(runs) > _MOST_PIECES or sum(float(np.ptp(run.poses[:, 0])) for run in runs) > MOST_STEPS * dt


def _sample(runs: Sequence[Track], length: float) -> list[tuple[int, float, float]]:
    """Those in which it was driven come first. They are drawn at random, since a stride can alias with the commands."""
    driven: list[tuple[int, float, float]] = []
    idle: list[tuple[int, float, float]] = []
    for index, run in enumerate(runs):
        first, last = run.poses[[0, -1], 0]
        covered, counts = np.unique((run.poses[:, 0] - first) // length, return_counts=True)
        covered = covered[counts >= counts.max() / 4]
        commanded = np.isin(covered, (run.commands[run.commands[:, 1:].any(axis=1), 0] - first) // length)
        for spans, numbers in ((driven, covered[commanded]), (idle, covered[~commanded])):
            spans += [(index, start, min(start + length, last)) for start in (first + length * numbers).tolist()]
    spans = driven or idle
    return sorted(spans[index] for index in np.random.default_rng(0).permutation(len(spans))[:_MOST_PIECES])
