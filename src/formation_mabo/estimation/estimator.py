"""One robot's pose and motor speeds, from its commands, its odometry and its poses, each at its own time."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import exp, inf, isfinite
from operator import attrgetter, sub

import numpy as np

from formation_mabo.arrays import Array, clamp, wrap
from formation_mabo.estimation.ekf import MOTION, PARAMETERS, POSE, TRACKED, Ekf
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.plants.actuator import SAME_TIME, SHORTEST_LAG, CommandHistory, Quantisation, Segment
from formation_mabo.plants.fleet import Fleet

_SPEED_ERROR, _TURN_RATE_ERROR = 0.015, 0.1
"""Of odometry, m/s and rad/s. They are generous: wheels slip, and drivers filter."""
_SCALE_ERROR = 0.05
"""Besides those, as a share of the speed."""
_INITIAL_NOISE = (0.002**2, 0.002**2, 0.01**2)
_MIN_NOISE = (2e-4**2, 2e-4**2, 1e-3**2)
"""Variances of a pose, before any has been seen, and at the least."""
_NOISE_MEMORY = 50
"""Poses over which their noise is averaged."""
_NOISE_CLIP = 16.0
"""One pose may count as at most this many times the variance so far."""
_DISPLACED = 25.0
"""A squared innovation of this many variances is not noise: the robot was moved, or its localiser corrected itself."""
_USUAL_INNOVATION = 2.2
"""The process noise grows while the normalised squared innovation is above this, and shrinks back while it is not."""
_INFLATION_RATE = 0.25
"""How much the inflation's logarithm changes for each unit of that difference."""
_MAX_INFLATION = 1e4
_LONGEST_GAP = 5.0
"""Seconds without a pose, after which the filter starts again from the next."""

Triple = tuple[float, float, float]
"""For x, y and yaw. So few numbers are quicker without NumPy."""


class PoseNoise:
    """Estimates the variances of the poses from how they jitter, whatever the model gets wrong."""

    def __init__(self) -> None:
        self.variances = _INITIAL_NOISE
        self._weight = 3
        self._last_step: Triple | None = None

    def receive(self, unexplained: Triple) -> None:
        """`unexplained`: the step between two poses, less the predicted step."""
        if self._last_step is not None:
            # A second difference of white noise has six times its variance. Smooth errors cancel in it.
            x, y, yaw = (change * change / 6 for change in _minus(unexplained, self._last_step))
            self._weight = min(self._weight + 1, _NOISE_MEMORY)
            position = self._averaged(0, (x + y) / 2)
            self.variances = (position, position, self._averaged(2, yaw))
        self._last_step = unexplained

    def _averaged(self, axis: int, sample: float) -> float:
        variance = self.variances[axis]
        return max(variance + (min(sample, _NOISE_CLIP * variance) - variance) / self._weight, _MIN_NOISE[axis])


_obeyed = lru_cache(maxsize=256)(Quantisation.obeyed)


def _minus(first: Triple, second: Triple) -> Triple:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


class Estimator:
    def __init__(self, fleet: Fleet, name: str) -> None:
        self._member = fleet.members[name]
        self._longest_step = fleet.mission.dt
        self._tracked = {key: tracked for key, tracked in TRACKED.items() if key in self._member.tunables}
        self._ekf = Ekf(fleet, self._tracked)
        self._delay_row = PARAMETERS.start + list(self._tracked).index("model.delay")
        self._values: Mapping[str, float] = {}
        self.reset()
        self.configure(self._member.defaults)

    def reset(self) -> None:
        self._commands = CommandHistory()
        self._speeds: list[Reading] = []
        """The odometry readings that are newer than the newest pose."""
        self._time = -inf
        """The time of the filter's state."""
        self._reset_noise_estimates()

    def _reset_noise_estimates(self) -> None:
        self._noise = PoseNoise()
        self._residual = (0.0, 0.0, 0.0)
        """The last pose, less its estimate."""
        self._inflation = 1.0

    def configure(self, values: Mapping[str, float]) -> None:
        changed = any(values[key] != self._values.get(key) for key in (*self._tracked, "model.doubt"))
        self._values = dict(values)
        self._quantisation = Quantisation.of(values)
        self._ekf.theta[:] = self._member.vector(values)
        if changed:
            self._reset_parameters()

    def receive(self, readings: Iterable[Reading]) -> None:
        for reading in sorted(readings, key=attrgetter("time", "source")):
            if not isfinite(sum(reading.values)):
                continue
            if reading.source is Source.COMMAND:
                self._commands.add(reading.time, reading.values)
            elif reading.source is Source.SPEEDS:
                self._speeds.append(reading)
            elif reading.source is Source.POSE and reading.time > self._time:
                self._on_pose(reading)

    @property
    def model(self) -> dict[str, float]:
        """The parameters that it tracks, as it estimates them."""
        return dict(zip(self._tracked, self._ekf.mean[PARAMETERS].tolist(), strict=True))

    @property
    def delay(self) -> float:
        return float(self._ekf.mean.item(self._delay_row))

    def state_when_obeyed(self, due: float) -> Array:
        """The pose and the motors' speeds, at the moment when a command that is sent at `due` begins to act."""
        if self._time == -inf:
            return np.full(MOTION.stop, np.nan)
        until = min(due, self._time + _LONGEST_GAP) + self.delay
        return self._ekf.extrapolate(self._segments_until(until))

    def _on_pose(self, reading: Reading) -> None:
        ekf = self._ekf
        due = [speeds for speeds in self._speeds if self._time < speeds.time <= reading.time]
        self._speeds = [speeds for speeds in self._speeds if speeds.time > reading.time]
        if reading.time - self._time > _LONGEST_GAP or not isfinite(sum(ekf.mean.tolist())):
            self._start_from(reading)
            return
        for speeds in due:
            self._advance(speeds.time)
            speed, turn_rate = speeds.values
            errors = (_SPEED_ERROR + _SCALE_ERROR * abs(speed), _TURN_RATE_ERROR + _SCALE_ERROR * abs(turn_rate))
            ekf.correct_speeds(speeds.values, (errors[0] ** 2, errors[1] ** 2))
        self._advance(reading.time)
        innovation = self._innovation(reading)
        self._noise.receive(_minus(innovation, self._residual))
        self._adapt_inflation(innovation)
        ekf.correct_pose(innovation, self._noise.variances)
        self._residual = self._innovation(reading)
        self._commands.forget_before(reading.time - self._member.tunables["model.delay"].allowed[1])

    def _adapt_inflation(self, innovation: Triple) -> None:
        """Large innovations inflate the process noise, so that the filter trusts its model less."""
        covariance = self._ekf.covariance
        variances = [covariance.item(axis, axis) + noise for axis, noise in enumerate(self._noise.variances)]
        sizes = [part * part / variance for part, variance in zip(innovation, variances, strict=True)]
        for axis, size in enumerate(sizes):
            if size > _DISPLACED:
                covariance[axis, axis] += innovation[axis] * innovation[axis]
        excess = min(sum(sizes) / len(sizes), _DISPLACED / len(sizes)) - _USUAL_INNOVATION
        self._inflation = clamp(self._inflation * exp(_INFLATION_RATE * excess), 1.0, _MAX_INFLATION)

    def _innovation(self, reading: Reading) -> Triple:
        x, y, yaw = map(sub, reading.values, self._ekf.mean[POSE].tolist())
        return x, y, wrap(yaw)

    def _advance(self, time: float) -> None:
        for command, seconds in self._segments_until(time):
            self._ekf.predict(command, seconds, self._inflation)
        self._time = max(time, self._time)

    def _segments_until(self, time: float) -> list[Segment]:
        """The commands that act from the filter's time on, in segments short enough for one step of the model."""
        segments = []
        for command, seconds in self._commands.segments(self._time, time, self.delay):
            pieces = int(seconds / self._longest_step - SAME_TIME) + 1
            segments += [(_obeyed(self._quantisation, command), seconds / pieces)] * pieces
        return segments

    def _start_from(self, reading: Reading) -> None:
        """Starts at rest, as every episode begins."""
        ekf = self._ekf
        self._time = reading.time
        self._reset_noise_estimates()
        ekf.mean[MOTION] = (*reading.values, 0.0, 0.0)
        ekf.command = (0.0, 0.0)
        ekf.covariance[:] = 0
        ekf.covariance[POSE, POSE] = np.diag(self._noise.variances)
        self._reset_parameters()

    def _reset_parameters(self) -> None:
        ekf = self._ekf
        ekf.covariance[PARAMETERS] = 0
        ekf.covariance[:, PARAMETERS] = 0
        for index, (name, tracked) in enumerate(self._tracked.items()):
            value, row = self._values[name], PARAMETERS.start + index
            scale = value if tracked.relative else 1.0
            ekf.mean[row] = value
            ekf.covariance[row, row] = (scale * tracked.prior_std * self._values["model.doubt"]) ** 2
            ekf.drifts[index] = scale * tracked.drift
            if tracked.relative:
                ekf.bounds[:, index] = value / tracked.max_change, value * tracked.max_change
            else:
                ekf.bounds[:, index] = value - tracked.max_change, value + tracked.max_change
            if name == "model.delay":
                ekf.bounds[:, index] = ekf.bounds[:, index].clip(*self._member.tunables[name].allowed)
            if name == "model.lag":
                # At no lag at all, the filter could not tell which way to move it.
                ekf.bounds[0, index] = max(ekf.bounds[0, index], 10 * SHORTEST_LAG)
