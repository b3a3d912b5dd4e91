"""Does a robot move as it is told?

A bank of models, from the quickest healthy base to the slowest, predicts the least that it should do. Each
sums its surprises (Page's CUSUM). Only when every one of them is refuted is the robot at fault.
"""

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.estimation.trail import Travel
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Velocity

_RESPONSES = np.array(
    [
        (0, 0),
        (0.5, 0),
        (1, 0),
        (1.5, 0),
        (2, 0),
        (2.6, 0),
        (0, 0.7),
        (0.7, 0.7),
        (1.5, 0.7),
        (0, 1.4),
        (0.7, 1.4),
        (0, 2.2),
    ]
)
"""Each model's delay and lag, over `safety.reaction_time`."""
_LEAST_GAIN, _MOST_GAIN = 0.25, 4.0
"""Of a healthy base: what it drives, over what it is told."""
_DEAD = np.array([0.03, 0.2])
"""A healthy base may ignore commands up to these, m/s and rad/s."""
_TURN_SLOWING = 1.2
"""A healthy base may slow by exp(-this * turn rate); an iRobot Create does."""
_VEER = 1.5
"""Radians for each metre that unequal wheels may turn a healthy base."""
_LEAST_SURPRISE = np.array([0.015, 0.3])
"""m and rad that are never a fault."""
_MISTIMING = 0.1
"""Seconds by which a healthy base may differ from the nearest model."""
_FORGETTING = np.array([0.003, 0.02])
"""m/s and rad/s at which a sum drains, so that rare small surprises do not add up over an hour."""
_KEPT = 64
"""Changes of the command: more than the longest delay holds at the guard's rate."""

_RE_ARM = "then arm the fleet again"
STALLED = Fault(
    Kind.STALLED,
    "it does not move as it is told: its motors are off, a wheel is dead, or it is stuck",
    f"look at its battery, motors and wheels, {_RE_ARM}; a very slow base needs a longer safety.reaction_time",
)
BACKWARDS = Fault(
    Kind.DISAGREEMENT,
    "it moves against its commands: its motors are reversed, or its marker or map is turned round",
    f"look at its wiring and its frames, {_RE_ARM}",
)
MISTURNS = Fault(
    Kind.DISAGREEMENT,
    "it does not turn as it is told: a wheel is dead or stuck, or left and right are swapped",
    f"look at both wheels, {_RE_ARM}",
)


class Obedience:
    """Arrays run over the models, then over the way and the turn."""

    def __init__(self, reaction_time: float) -> None:
        self._delays = reaction_time * _RESPONSES[:, 0]
        self._lags = np.maximum(reaction_time * _RESPONSES[:, 1:], 1e-6)
        self._times = [-1e18]
        self._commands: list[tuple[float, float]] = [(0.0, 0.0)]
        self._motors = np.zeros((len(_RESPONSES), 2))
        self._sums: Array = np.zeros(self._motors.shape)
        self._against: Array = np.zeros(len(_RESPONSES))
        """The way against the command, since its sum was last zero."""

    @property
    def suspicious(self) -> bool:
        """Whether even the model that fits best has been surprised."""
        return bool(self._sums.min(axis=0).any())

    def forget(self) -> None:
        self._sums[:] = 0

    def command(self, time: float, command: Velocity) -> None:
        if command != self._commands[-1]:
            self._times.append(time)
            self._commands.append(command)
            del self._times[1:-_KEPT]
            del self._commands[1:-_KEPT]

    def judge(self, start: float, end: float, seen: Travel, noise: float) -> Fault | None:
        """`noise`: by how much a healthy source may misplace the robot, m."""
        seconds = end - start
        rates = self._expected_rates(start, end)
        sizes = np.abs(rates)
        # Someone may move a robot that stands. It then drives back.
        active = sizes > _DEAD
        least = _LEAST_GAIN * (sizes - _DEAD) * seconds
        least[:, 0] *= np.exp(-_TURN_SLOWING * abs(seen.turn) / seconds)
        veer = _VEER * abs(seen.ahead)
        least[:, 1] -= veer
        moved = np.sign(rates) * (seen.ahead, seen.turn)
        surprises = np.where(active, least - moved, 0.0)
        unasked = abs(seen.turn) - _MOST_GAIN * sizes[:, 1] * seconds - veer
        surprises[:, 1] = np.where(active[:, 0] & ~active[:, 1], unasked, surprises[:, 1])
        self._against = np.where(self._sums[:, 0] > 0, self._against, 0.0) - (active * moved)[:, 0]
        self._sums = np.maximum(self._sums + surprises - _FORGETTING * seconds, 0.0)
        limits = _LEAST_SURPRISE + _MISTIMING * sizes.max(axis=0) + (noise, 0.0)
        refuted = (self._sums > limits).all(axis=0)
        contrary = (self._against > limits[0] / 2).all()
        if refuted[0]:
            return BACKWARDS if contrary else STALLED
        if refuted[1]:
            return STALLED if abs(seen.turn) < _DEAD[1] * seconds and abs(seen.ahead) < _DEAD[0] * seconds else MISTURNS
        return None

    def _expected_rates(self, start: float, end: float) -> Array:
        """Each model's mean speed and turn rate in that time, at a gain of one."""
        times = np.maximum([*self._times, end], start - self._delays.max())
        totals = np.cumsum(np.diff(times)[:, None] * self._commands, axis=0)
        edges = np.concatenate([start - self._delays, end - self._delays])
        travelled = np.transpose([np.interp(edges, times, [0.0, *column]) for column in totals.T.tolist()])
        asked = (travelled[len(self._delays) :] - travelled[: len(self._delays)]) / (end - start)
        left = np.exp((start - end) / self._lags)
        gap = self._motors - asked
        self._motors = asked + gap * left
        rates: Array = asked + gap * self._lags / (end - start) * (1 - left)
        return rates
