"""One robot's poses and commands, each on its own time line."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.errors import InputError

MAX_SAMPLES = 2_000_000
_GRID_SLACK = 1e-3
"""In periods, so that rounding does not lose the last sample."""
_GAP_RATIO = 3
"""A pause of this many usual ones is a hole in the log."""
_FAST_PERCENTILE = 95
_JUMP_RATIO = 5
_JUMP_MARGIN = 0.05
"""A move this many times a fast one, plus the margin in metres, is a jump of the pose and not driving."""


class Track(NamedTuple):
    poses: Array
    """Rows of time, x, y, yaw."""
    commands: Array
    """Rows of time, v, omega. Each holds until the next."""

    def resampled(self, dt: float) -> tuple[Array, Array]:
        """Poses one period apart, and the mean command between them. Poses in a gap or a jump are NaN."""
        poses, commands = (rows[np.isfinite(rows).all(axis=1)] for rows in self)
        poses, commands = (rows[np.argsort(rows[:, 0], kind="stable")] for rows in (poses, commands))
        if len(poses) < 2 or not len(commands):
            return np.zeros((1, 3)), np.zeros((0, 2))
        times = poses[:, 0] - poses[0, 0]
        start = poses[0, 0]
        if times[-1] / dt > MAX_SAMPLES:
            raise InputError(
                f"the log spans {times[-1]:.3g} s, over the limit of {MAX_SAMPLES} periods; is time in seconds?"
            )
        grid = np.arange(int(times[-1] / dt + _GRID_SLACK) + 1) * dt
        states = np.stack(
            [np.interp(grid, times, v) for v in (poses[:, 1], poses[:, 2], np.unwrap(poses[:, 3]))], axis=1
        )
        gaps = np.diff(times)
        steps = np.linalg.norm(np.diff(poses[:, 1:3], axis=0), axis=1)
        broken = (gaps > max(_GAP_RATIO * np.median(gaps), 2 * dt)) | (
            steps > _JUMP_MARGIN + _JUMP_RATIO * np.percentile(steps, _FAST_PERCENTILE)
        )
        for before, after in zip(times[:-1][broken], times[1:][broken], strict=True):
            states[(grid > before - dt) & (grid < after + dt)] = np.nan
        changes = np.append(commands[:, 0] - start, max(grid[-1], commands[-1, 0] - start))
        travel = np.vstack([(0, 0), np.cumsum(commands[:, 1:] * np.diff(changes)[:, None], axis=0)])
        means = np.stack([np.diff(np.interp(grid, changes, column)) / dt for column in travel.T], axis=1)
        return states, means
