"""One robot's poses and commands, each on its own time line; and both on one grid."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Mask
from formation_mabo.errors import InputError

MAX_SAMPLES = 2_000_000
_LARGEST = 1e30
"""Beyond this a number is a driver's mark for no value."""
_RESTART = 1.0
"""Seconds. Time that falls by more has started again; by less, rows have changed places."""
_SHORTEST_RUN = 20
"""Rows. Time that falls more often than this is out of order."""
_GRID_SLACK = 1e-3
"""In periods, so that rounding does not lose the last sample."""
_GAP_RATIO = 3
"""A pause of this many usual ones is a hole in the log."""
_FAST_PERCENTILE = 95
_JUMP_RATIO = 5
_JUMP_MARGIN = 0.05
"""A move this many times a fast one, plus the margin in metres, is a jump of the pose and not driving."""
_WATCHDOG = 0.5
"""Seconds without a command, after which many bases stop themselves."""
_HABITUAL_PAUSES = 5
"""With so many pauses, commands are sent only when they change, as from a keyboard."""
_STANDING = (0.005, 0.005, 0.02)
"""m and rad within the watchdog's time."""


class Hole(NamedTuple):
    """A stretch that is not fitted, in the log's own times."""

    start: float
    end: float
    reason: str


class Track(NamedTuple):
    poses: Array
    """Rows of time, x, y, yaw."""
    commands: Array
    """Rows of time, v, omega. Each holds until the next."""

    def runs(self) -> list["Track"]:
        """Without empty rows, in order, and apart where time starts again."""
        poses, commands = (_runs(rows[(np.abs(rows) < _LARGEST).all(axis=1)]) for rows in self)
        if not poses or not commands:
            return []
        if len(poses) != len(commands):
            raise InputError(
                f"time starts {len(poses)} time(s) in the poses and {len(commands)} in the commands; give one run"
            )
        return [Track(*pair) for pair in zip(poses, commands, strict=True) if len(pair[0]) > 1]

    def resampled(self, start: float, end: float, dt: float) -> tuple[Array, Array, list[Hole]]:
        """Of a run: poses one period apart, and the mean commands between them. Both are NaN in their holes."""
        grid = np.arange(int((end - start) / dt + _GRID_SLACK) + 1) * dt
        times, x, y, yaw = self.poses.T
        states = np.column_stack([np.interp(grid, times - start, column) for column in (x, y, np.unwrap(yaw))])
        changes = np.append(self.commands[:, 0], max(end, self.commands[-1, 0])) - start
        travel = np.vstack([(0, 0), np.cumsum(self.commands[:, 1:] * np.diff(changes)[:, None], axis=0)])
        means = np.column_stack([np.diff(np.interp(grid, changes, column)) / dt for column in travel.T])
        holes = []
        for values, found in ((states, self._pose_holes(start, end, dt)), (means, self._command_holes(start, end, dt))):
            for hole in found:
                first, last = np.searchsorted(grid + start, (hole.start - dt / 2, hole.end + dt / 2))
                values[first:last] = np.nan
            holes += found
        return states, means, holes

    def _pose_holes(self, start: float, end: float, dt: float) -> list[Hole]:
        times = self.poses[:, 0]
        within = (times[1:] > start) & (times[:-1] < end)
        gaps = np.diff(times)
        steps = np.linalg.norm(np.diff(self.poses[:, 1:3], axis=0), axis=1)
        missing = gaps > max(_GAP_RATIO * float(np.median(gaps)), 2 * dt)
        jumps = ~missing & (steps > _JUMP_MARGIN + _JUMP_RATIO * np.percentile(steps, _FAST_PERCENTILE))
        holes = [Hole(times[row], times[row + 1], "no poses") for row in np.flatnonzero(missing & within)]
        fresh = np.diff(self.poses[:, 1:], axis=0, prepend=np.nan).any(axis=1)
        since = np.maximum.accumulate(np.where(fresh, times, -np.inf))
        for row in np.flatnonzero(jumps & within):
            reason = "the pose froze" if since[row] < times[row] else "the pose jumped"
            holes.append(Hole(since[row], times[row + 1], reason))
        return holes

    def _command_holes(self, start: float, end: float, dt: float) -> list[Hole]:
        times = np.append(self.commands[:, 0], max(self.poses[-1, 0], self.commands[-1, 0]))
        holes = [Hole(start, min(times[0], end), "no command yet")] if times[0] > start + dt else []
        gaps = np.diff(times)
        pauses = (gaps > max(_GAP_RATIO * float(np.median(gaps)), 2 * _WATCHDOG)) & self.commands[:, 1:].any(axis=1)
        if pauses.sum() >= _HABITUAL_PAUSES:
            pauses &= self._stands_before(times[1:])
        pauses &= (times[1:] > start) & (times[:-1] < end)
        return holes + [Hole(times[row], times[row + 1], "no commands") for row in np.flatnonzero(pauses)]

    def _stands_before(self, times: Array) -> Mask:
        earlier, later = (np.searchsorted(self.poses[:-1, 0], moments) for moments in (times - _WATCHDOG, times))
        stands: Mask = np.all(np.abs(self.poses[later, 1:] - self.poses[earlier, 1:]) < _STANDING, axis=1)
        return stands


def _runs(rows: Array) -> list[Array]:
    if not len(rows):
        return []
    restarts = np.flatnonzero(np.diff(rows[:, 0]) < -_RESTART) + 1
    shuffled = len(restarts) * _SHORTEST_RUN > len(rows)
    runs = [rows] if shuffled else np.split(rows, restarts)
    return [run[np.argsort(run[:, 0], kind="stable")] for run in runs]
