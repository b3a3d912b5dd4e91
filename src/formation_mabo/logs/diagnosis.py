"""Finds what makes a log nonsense before a fit can hide it: units, signs, clocks, and a turned marker."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Indices, wrap
from formation_mabo.errors import InputError
from formation_mabo.logs.pieces import Piece, pieces_of
from formation_mabo.logs.track import Track

_SPAN = 0.5
"""Seconds over which speeds are taken, so that they outgrow the noise."""
_SLOWEST_PERIOD = 2.0
_USUAL_PERIOD = 0.05
_TIME_UNITS = {"ms": 1e3, "microseconds": 1e6, "ns": 1e9}
_LENGTH_UNITS = {"inches": 39.4, "cm": 100.0, "mm": 1000.0}
_DRIVEN = np.array([0.02, 0.1])
"""m/s and rad/s. Slower commands may fall in a dead band."""
_FEWEST = 10
"""Samples on which a verdict may rest."""
_FAST_PERCENTILE = 80
_LEAST_GAIN, _MOST_GAIN = 0.1, 5.0
_STANDING = (0.02, 0.02, 0.05)
"""m and rad in the whole log."""
_DELAYS = (-0.1, 1.2)
"""Seconds by which motion can follow commands on one clock."""
_LONGEST_SHIFT = 30.0
_CLEARLY, _MARGIN = 3.0, 0.02
"""Another reading of the log wins if its misfit, plus the margin, is so many times smaller."""
_LEAST_TURN = np.radians(2)
"""Of a marker. Less changes the speed gain by under 0.1%."""
_BACKWARDS = np.radians(170)


class _Motion(NamedTuple):
    """Means over each `_SPAN`. Pieces are joined by NaN."""

    velocity: Array
    """Complex, in the world's frame."""
    heading: Array
    turn_rate: Array
    commands: Array

    @property
    def ahead(self) -> Array:
        """The velocity in the robot's frame."""
        ahead: Array = self.velocity * np.exp(-1j * self.heading)
        return ahead


def check_times(runs: Sequence[Track], dt: float) -> None:
    period = period_of(runs)
    if period > max(_SLOWEST_PERIOD, 2 * dt):
        unit = _nearest(_TIME_UNITS, period / _USUAL_PERIOD)
        raise InputError(f"the poses are {period:.3g} s apart, so time is likely in {unit}; convert it to s")
    for poses, commands in runs:
        if len(commands) > 1 and (commands[0, 0] > poses[-1, 0] or commands[-1, 0] < poses[0, 0]):
            raise InputError(
                f"time: the commands begin {commands[0, 0] - poses[0, 0]:+.6g} s from the poses and never meet them, "
                "so they are likely on two clocks; record both on one"
            )


def period_of(runs: Sequence[Track]) -> float:
    """Between poses, s; 0 if there is none."""
    periods = np.concatenate([[], *(np.diff(np.unique(run.poses[:, 0])) for run in runs)])
    return float(np.median(periods)) if len(periods) else 0.0


def marker_turn(runs: Sequence[Track], pieces: Sequence[Piece], dt: float) -> float:
    """By how much yaw exceeds the direction of driving, rad. Raises InputError if the log is nonsense."""
    motion = _motion(pieces, dt)
    if np.isfinite(motion.turn_rate + motion.commands.sum(axis=1)).sum() < _FEWEST:
        return 0.0
    _check_moved(pieces, motion)
    in_radians = [Track(run.poses * (1, 1, 1, np.pi / 180), run.commands) for run in runs]
    if _wins(_sideways(_motion(pieces_of(in_radians, dt), dt)), _sideways(motion)):
        raise InputError(
            "yaw is likely in degrees, since only then does the robot drive where it faces; convert it to rad"
        )
    _check_sizes(motion)
    turns_backwards = _check_clocks(motion, dt)
    if _wins(_sideways(motion._replace(heading=-motion.heading)), _sideways(motion)):
        cause = "yaw likely counts clockwise" if turns_backwards else "x or y is likely mirrored, or they are swapped"
        raise InputError(f"{cause}: the path bends against yaw, which must grow from x towards y")
    if turns_backwards:
        raise InputError("the robot turns against omega, so omega or yaw likely counts clockwise; change its sign")
    return _turn(motion)


def _motion(pieces: Sequence[Piece], dt: float) -> _Motion:
    steps = max(round(_SPAN / dt), 1)
    apart = np.full((steps + 1, 5), np.nan)
    joined = [np.hstack([piece.poses, np.vstack([piece.commands, apart[:1, :2]])]) for piece in pieces]
    rows = np.vstack([part for rows in joined for part in (rows, apart)])
    rates = (rows[steps:] - rows[:-steps]) / (steps * dt)
    means = np.lib.stride_tricks.sliding_window_view(rows, steps + 1, axis=0)
    return _Motion(
        rates[:, 0] + 1j * rates[:, 1], means[:, 2].mean(axis=1), rates[:, 2], means[:, 3:, :-1].mean(axis=2)
    )


def _wins(other: float, misfit: float) -> bool:
    return _CLEARLY * (other + _MARGIN) < misfit


def _nearest(units: dict[str, float], ratio: float) -> str:
    return min(units, key=lambda unit: abs(np.log(max(ratio, 1e-9) / units[unit])))


def _check_moved(pieces: Sequence[Piece], motion: _Motion) -> None:
    known = [piece.poses[np.isfinite(piece.poses).all(axis=1)] for piece in pieces]
    stands = all(np.all(np.ptp(np.percentile(p, (2, 98), axis=0), axis=0) < _STANDING) for p in known if len(p))
    if not np.nan_to_num(motion.commands).any():
        raise InputError("v and omega are always zero; they must be the commands that drove the robot")
    if stands:
        raise InputError("it was commanded but did not move; were its motors off, or are x, y and yaw another robot's?")


def _directions(motion: _Motion) -> Array:
    """Of driving, in the robot's frame, wherever it is told to drive and does."""
    ahead = motion.ahead * np.sign(motion.commands[:, 0])
    ahead = ahead[np.isfinite(ahead) & (np.abs(motion.commands[:, 0]) > _DRIVEN[0])]
    if len(ahead) < _FEWEST:
        return np.zeros(0)
    directions: Array = np.angle(ahead[np.abs(ahead) > np.percentile(np.abs(ahead), _FAST_PERCENTILE) / 4])
    return directions


def _sideways(motion: _Motion) -> float:
    """0 if it keeps to one axis of its own, and 1 if it drives in any direction."""
    directions = _directions(motion)
    return 1 - float(np.abs(np.exp(2j * directions).mean())) if len(directions) else 0.0


def _check_sizes(motion: _Motion) -> None:
    """It compares fast motion with fast commands, which needs no common clock."""
    gains = []
    for measured, commanded, driven in zip(
        (motion.velocity, motion.turn_rate), motion.commands.T, _DRIVEN, strict=True
    ):
        rows = np.isfinite(measured) & (np.abs(commanded) > driven)
        if rows.sum() < _FEWEST:
            gains.append(1.0)
            continue
        fast = np.percentile(np.abs([measured[rows], commanded[rows]]), _FAST_PERCENTILE, axis=1)
        gains.append(float(fast[0] / fast[1]))
    speed, turn = gains
    drives, turns = f"it drives {speed:.3g} times as fast as v says", f"it turns {turn:.3g} times as fast as omega says"
    if max(gains) < _LEAST_GAIN:
        raise InputError(
            f"{drives}, and {turns}: it mostly did not move, or time is not in s, or they are not in SI units"
        )
    if speed > _MOST_GAIN:
        raise InputError(f"{drives}, so x and y are likely in {_nearest(_LENGTH_UNITS, speed)}; convert them to m")
    if speed < _LEAST_GAIN:
        unit = _nearest(_LENGTH_UNITS, 1 / max(speed, 1e-9))
        raise InputError(f"{drives}, so v is likely in {unit}/s, or x and y are stuck; v must be in m/s")
    if turn > _MOST_GAIN:
        raise InputError(f"{turns}, so yaw is likely in degrees; convert it to rad")
    if turn < _LEAST_GAIN:
        raise InputError(f"{turns}, so omega is likely in degrees/s, or yaw is stuck; omega must be in rad/s")


def _check_clocks(motion: _Motion, dt: float) -> bool:
    """Returns whether it turns against its commands."""
    most = min(round(_LONGEST_SHIFT / dt), len(motion.heading) // 3)
    shifts = np.arange(-most, most + 1)
    speed = _agreement(np.abs(motion.velocity), np.abs(motion.commands[:, 0]), shifts)
    turn = _agreement(motion.turn_rate, motion.commands[:, 1], shifts)
    plausible = (shifts * dt >= _DELAYS[0]) & (shifts * dt <= _DELAYS[1])
    misfits, reversed_misfits = (2 - speed - turn) / 2, (2 - speed + turn) / 2
    misfit, reversed_misfit = misfits[plausible].min(), reversed_misfits[plausible].min()
    if _wins(misfits.min(), min(misfit, reversed_misfit)):
        shift = dt * min(shifts[misfits <= misfits.min() + _MARGIN / 10], key=abs)
        raise InputError(
            f"time: the motion comes about {abs(shift):.1f} s {'after' if shift > 0 else 'before'} its commands, "
            "so poses and commands are likely on two clocks; record both on one"
        )
    return bool(turn[plausible].max() < 0) and _wins(reversed_misfit, misfit)


def _agreement(measured: Array, commanded: Array, shifts: Indices) -> Array:
    """For each shift, the cosine between them: 1 if they are in proportion, or if nothing is commanded."""
    known = np.isfinite(measured)
    # Handling must not outweigh driving.
    most = 2 * np.percentile(np.abs(measured[known]), _FAST_PERCENTILE)
    measured = np.clip(np.nan_to_num(measured), -most, most)
    commanded_known, commanded = np.isfinite(commanded), np.nan_to_num(commanded)

    def sums(first: Array, second: Array) -> Array:
        shifted: Array = np.correlate(first, second, "full")[len(second) - 1 + shifts]
        return shifted

    if not commanded.any():
        return np.ones(len(shifts))
    sizes = np.sqrt(sums(measured**2, commanded_known.astype(float)) * sums(known.astype(float), commanded**2))
    overlaps = sums(known.astype(float), commanded_known.astype(float))
    return np.where(overlaps > overlaps.max() / 2, sums(measured, commanded) / np.maximum(sizes, 1e-12), 0.0)


def _turn(motion: _Motion) -> float:
    directions = _directions(motion)
    if not len(directions):
        return 0.0
    mean = np.angle(np.exp(1j * directions).mean())
    deviations = wrap(directions - mean)
    turn = -float(wrap(mean + np.median(deviations)))
    if abs(turn) > _BACKWARDS:
        raise InputError(
            "it drives backwards when v says forwards: v likely has the wrong sign, or yaw is half a turn off"
        )
    return turn if abs(turn) > max(_LEAST_TURN, float(np.median(np.abs(deviations)))) else 0.0
