"""Does a robot move as it is told?

A bank of models, from the quickest healthy base to the slowest, predicts the least that it should do. Each
sums its surprises (Page's CUSUM). Only when every one of them is refuted is the robot at fault.
`GainBound` limits the most that it may do.
"""

from math import exp

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.estimation.motion_history import Travel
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
_DELAYS = np.linspace(0.0, _RESPONSES.max(), 17)
"""Likewise: a finer grid of delays alone."""
_LEAST_GAIN, _MOST_GAIN = 0.25, 4.0
"""Of a healthy base: what it drives, over what it is told."""
_DEAD = np.array([0.03, 0.2])
"""A healthy base may ignore commands up to these, m/s and rad/s."""
_TURN_SLOWING = 1.2
"""A healthy base may slow by exp(-this * turn rate); an iRobot Create does."""
VEER = 1.5
"""Radians for each metre that unequal wheels may turn a healthy base."""
MARKER_OFFSET = 0.1
"""Metres that a marker may sit from the axle, which moves it in a turn."""
_CRAWL = np.array([0.005, 0.03])
"""m/s and rad/s. Told less than these, a robot that moves too far may be being pushed."""
_GAIN_MEMORY = 3.0
"""Seconds over which the gain is averaged."""
_GAIN_MARGIN = 1.05
"""For a delay that lies between two of the grid."""
_PERSISTENCE = 1.0
"""Seconds for which the gain must be too high. A shove is shorter."""
_NOISE_SHARE = 0.25
"""Of the most by which a source may misplace the robot: more than the deviation of its steps."""
_LEAST_INNOVATION = np.array([0.015, 0.3])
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
TOO_FAST = Fault(
    Kind.DISAGREEMENT,
    f"it moves over {_MOST_GAIN:g} times as fast as it is told: its driver has the wrong wheel size, gearing or units",
    f"look at its driver's settings and the pose's scale, {_RE_ARM}",
)


class GainBound:
    """A lower bound on a base's gain that needs no fit, and holds while too high a gain makes the controller oscillate.

    A first-order lag is passive: its gain is mean(speed^2) / mean(speed * delayed command), whatever the lag and the
    commands. The delay is unknown, so the one that gives the least gain is taken.
    """

    def __init__(self) -> None:
        self._products: Array = np.zeros((len(_DELAYS), 2))
        self._squares: Array = np.zeros(2)
        self._exceeded_for: Array = np.zeros(2)

    def exceeded(self, commands: Array, seen: Travel, seconds: float, noise: float) -> bool:
        """`commands`: the mean speed and turn rate that were asked for in those seconds, after each of the delays."""
        way, turn = abs(seen.ahead), abs(seen.turn)
        told = np.abs(commands).max(axis=0) > _CRAWL
        rates = told * np.maximum((way - MARKER_OFFSET * turn, turn - VEER * way), 0.0) / seconds
        weight = 1 - exp(-seconds / _GAIN_MEMORY)
        self._products += weight * (np.copysign(rates, (seen.ahead, seen.turn)) * commands - self._products)
        self._squares += weight * (rates**2 - self._squares)
        floor = np.add(_DEAD, (_NOISE_SHARE * noise / seconds, 0.0))
        above = told & (self._squares > _GAIN_MARGIN * _MOST_GAIN * np.abs(self._products).max(axis=0) + floor**2)
        self._exceeded_for = np.maximum(self._exceeded_for + np.where(above, seconds, -seconds), 0.0)
        return bool((self._exceeded_for > _PERSISTENCE).any())


class FaultDetector:
    """Arrays run over the models, then over the way and the turn."""

    def __init__(self, reaction_time: float) -> None:
        self._delays = reaction_time * np.concatenate([_RESPONSES[:, 0], _DELAYS])
        self._lags = np.maximum(reaction_time * _RESPONSES[:, 1:], 1e-6)
        self._times = [-1e18]
        self._commands: list[tuple[float, float]] = [(0.0, 0.0)]
        self._motors = np.zeros((len(_RESPONSES), 2))
        self._sums: Array = np.zeros(self._motors.shape)
        self._against: Array = np.zeros(len(_RESPONSES))
        """The way against the command, since its sum was last zero."""
        self._gain = GainBound()

    @property
    def suspicious(self) -> bool:
        """Whether even the model that fits best has been surprised."""
        return bool(self._sums.min(axis=0).any())

    def forget(self) -> None:
        self._sums[:] = 0
        self._gain = GainBound()

    def command(self, time: float, command: Velocity) -> None:
        if command != self._commands[-1]:
            self._times.append(time)
            self._commands.append(command)
            del self._times[1:-_KEPT]
            del self._commands[1:-_KEPT]

    def judge(self, start: float, end: float, seen: Travel, noise: float) -> Fault | None:
        """`noise`: by how much a healthy source may misplace the robot, m."""
        seconds = end - start
        commands = self._mean_commands(start, end)
        rates = self._expected_rates(commands[: len(_RESPONSES)], seconds)
        sizes = np.abs(rates)
        # Someone may move a robot that stands. It then drives back.
        active = sizes > _DEAD
        least = _LEAST_GAIN * (sizes - _DEAD) * seconds
        least[:, 0] *= np.exp(-_TURN_SLOWING * abs(seen.turn) / seconds)
        veer = VEER * abs(seen.ahead)
        least[:, 1] -= veer
        moved = np.sign(rates) * (seen.ahead, seen.turn)
        innovations = np.where(active, least - moved, 0.0)
        unasked = abs(seen.turn) - _MOST_GAIN * sizes[:, 1] * seconds - veer
        innovations[:, 1] = np.where(active[:, 0] & ~active[:, 1], unasked, innovations[:, 1])
        self._against = np.where(self._sums[:, 0] > 0, self._against, 0.0) - (active * moved)[:, 0]
        self._sums = np.maximum(self._sums + innovations - _FORGETTING * seconds, 0.0)
        limits = _LEAST_INNOVATION + _MISTIMING * sizes.max(axis=0) + (noise, 0.0)
        refuted = (self._sums > limits).all(axis=0)
        contrary = (self._against > limits[0] / 2).all()
        if refuted[0]:
            return BACKWARDS if contrary else STALLED
        if refuted[1]:
            return STALLED if abs(seen.turn) < _DEAD[1] * seconds and abs(seen.ahead) < _DEAD[0] * seconds else MISTURNS
        return TOO_FAST if self._gain.exceeded(commands[len(_RESPONSES) :], seen, seconds, noise) else None

    def _mean_commands(self, start: float, end: float) -> Array:
        """In that time, after each of the delays: first the models', then those of `GainBound`."""
        times = np.maximum([*self._times, end], start - self._delays.max())
        totals = np.cumsum(np.diff(times)[:, None] * self._commands, axis=0)
        edges = np.concatenate([start - self._delays, end - self._delays])
        travelled = np.transpose([np.interp(edges, times, [0.0, *column]) for column in totals.T.tolist()])
        means: Array = (travelled[len(self._delays) :] - travelled[: len(self._delays)]) / (end - start)
        return means

    def _expected_rates(self, asked: Array, seconds: float) -> Array:
        """Each model's mean speed and turn rate in that time, at a gain of one."""
        left = np.exp(-seconds / self._lags)
        gap = self._motors - asked
        self._motors = asked + gap * left
        rates: Array = asked + gap * self._lags / seconds * (1 - left)
        return rates
