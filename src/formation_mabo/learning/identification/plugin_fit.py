"""Fits one agent's model to its own commands and measurements, through the plugin's symbolic model."""

from collections.abc import Collection, Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from formation_mabo.arrays import Array, wrap
from formation_mabo.learning.identification.base_motion import Log
from formation_mabo.learning.identification.fit import Fit
from formation_mabo.plants.actuator import Discretised
from formation_mabo.plants.fleet import MAX_DELAY_STEPS, Fleet
from formation_mabo.symbolic import BoundFunction, ca

DELAY = "model.delay"
_MOST_WINDOWS = 1500
_EXACT = 1e-7
"""A prediction error below this is rounding."""
_NEARLY_EXACT = 10 * _EXACT
"""No other delay could do better than an error this small."""
_FEWEST_WINDOWS = 5
_FEWEST_LONG_WINDOWS = 10
"""Fewer predictions cannot tell an error of the model from noise."""
_CORRELATED = 0.25
"""Successive errors that correlate more than this would bias a one-step fit."""
_LONG_WINDOW = 5
"""Steps, over which the motion outgrows the noise."""
_SIGNIFICANT = 3
"""Standard errors by which a delay or a bias must differ from the belief, to be kept."""
_NEGLIGIBLE = 1e-6
"""Added to that, because exact data have no standard error."""
_BIAS_MUST_GAIN = 1.5
"""Biases stay only if some error is this many times larger without them."""
_UNEXCITED = 0.5
"""A standard error above this share of the prior's width means that the data added little."""
_EVALUATIONS = 15
_FIT_TOLERANCE = 1e-6
"""Of one pass, which can be short because the next one goes on from it."""
_DIFFERENCE_STEP = 1e-6
"""Of the finite differences, as a share of each parameter's range."""
_MOST_PERSISTENCE = 0.95
"""At 1, the data would count as no samples at all."""


def identify(
    fleet: Fleet, agent: str, logs: Sequence[Log], belief: Mapping[str, float], names: Collection[str]
) -> Fit | None:
    """Fits the parameters in `names`; None if the logs are too short. `belief` is the prior and the rest."""
    one_step = _Predictor(fleet, agent, logs, belief, window=1)
    if one_step.windows < _FEWEST_WINDOWS or not names:
        return None
    # Delay and biases can imitate other errors, so each stays only if the data call for it.
    optional = [name for name in names if name == DELAY or name.startswith("model.bias_")]
    values = one_step.fit(one_step.rough_delay(names), names)
    predictor = one_step
    # Measurement noise and motor lag tie each error to the last. Longer predictions let the motion outgrow them.
    if np.abs(one_step.correlation(values)).max() > _CORRELATED:
        longer = _Predictor(fleet, agent, logs, belief, window=_LONG_WINDOW)
        if longer.windows >= _FEWEST_LONG_WINDOWS:
            predictor = longer
            values = longer.fit(values, names)
    uncertainties = predictor.standard_errors(values, names)
    unneeded = {
        name: belief[name]
        for name in optional
        if abs(values[name] - belief[name]) < _SIGNIFICANT * uncertainties[name] + _NEGLIGIBLE
    }
    if predictor is not one_step:
        # A steady bias can also stand in for errors that depend on the commands, and then holds for one path only.
        unbiased = {name: belief[name] for name in optional if name != DELAY}
        without = predictor.fit(values | unbiased, [name for name in names if name not in unbiased])
        if (predictor.sizes(without) < _BIAS_MUST_GAIN * predictor.sizes(values)).all():
            unneeded |= unbiased
    if unneeded:
        values = predictor.fit(values | unneeded, [name for name in names if name not in unneeded])
    unexcited = tuple(name for name in names if uncertainties[name] > _UNEXCITED * predictor.prior_width(name))
    return Fit({name: values[name] for name in names}, one_step.errors(values).std(axis=0), unexcited, uncertainties)


class _Predictor:
    """Predicts `window` steps on from measured states, and fits by least squares."""

    def __init__(self, fleet: Fleet, agent: str, logs: Sequence[Log], belief: Mapping[str, float], window: int) -> None:
        self._member = fleet.members[agent]
        self._belief = dict(belief)
        self._dt = fleet.mission.dt
        self._yaw = fleet.plant.state_index("yaw")
        sizes = (len(fleet.plant.states), len(fleet.plant.inputs))
        # One time line, with rest before each log: delayed commands from before its start are zero.
        rest = MAX_DELAY_STEPS + 2
        states = np.vstack([part for x, _ in logs for part in (np.full((rest, sizes[0]), np.nan), x)])
        self._commands = np.vstack([np.pad(u, ((rest, len(x) - len(u)), (0, 0))) for x, u in logs])
        first = np.arange(rest, len(states) - window)
        whole: Any = np.isfinite(states).all(axis=1)
        commanded: Any = np.isfinite(self._commands).all(axis=1)
        usable = np.ones(len(first), dtype=bool)
        for offset in range(-rest, window + 1):
            usable &= commanded[first + offset] & (whole[first + offset] if offset >= 0 else True)
        first = first[usable]
        stride = max(ceil(len(first) / _MOST_WINDOWS), 1)
        first = first[::stride]
        self.windows = len(first)
        self._rows = first[:, None] + np.arange(window)
        self._ends = states[first + window]
        if not self.windows:
            return
        vector, theta = fleet.symbols()
        start = ca.SX.sym("x", sizes[0])
        inputs = ca.SX.sym("u", sizes[1] * window)
        end = start
        for command in ca.vertsplit(inputs, sizes[1]):
            end = fleet.believed_step(end, command, theta, self._dt)
        many = ca.Function("predict", [start, inputs, vector], [end]).map(self.windows)
        symbols = [ca.MX.sym("x", sizes[0], self.windows), ca.MX.sym("u", inputs.numel(), self.windows)]
        symbols.append(ca.MX.sym("theta", vector.numel()))
        self._inputs = np.zeros((self.windows, window, sizes[1]))
        self._theta = np.zeros(vector.numel())
        arrays = [states[first], self._inputs, self._theta]
        self._predict = BoundFunction(symbols, many(*symbols), arrays, np.zeros(self._ends.shape))

    def errors(self, values: Mapping[str, float]) -> Array:
        model = Discretised.of(values[DELAY] / self._dt, lag=0.0)
        rows = self._rows - model.periods
        _, of_older, of_newer = model.mean
        self._inputs[:] = of_newer * self._commands[rows] + of_older * self._commands[rows - 1]
        self._theta[:] = self._member.vector(values)
        self._predict.evaluate()
        errors: Array = self._ends - self._predict.output
        if self._yaw is not None:
            errors[:, self._yaw] = wrap(errors[:, self._yaw])
        return errors

    def correlation(self, values: Mapping[str, float]) -> Array:
        """Between successive errors, for each state."""
        errors = self.errors(values)
        errors -= errors.mean(axis=0)
        result: Array = (errors[1:] * errors[:-1]).mean(axis=0) / (errors.var(axis=0) + _EXACT**2)
        return result

    def prior_width(self, name: str) -> float:
        low, high = self._member.tunables[name].search
        return high - low

    def rough_delay(self, names: Collection[str]) -> dict[str, float]:
        """A first fit, from a search over the delay, in which the error has many local minima."""
        if DELAY not in names:
            return self._belief
        others = [name for name in names if name != DELAY]
        fits: list[tuple[float, dict[str, float]]] = []
        for steps in range(MAX_DELAY_STEPS + 1):
            values = self.fit(self._belief | {DELAY: steps * self._dt}, others, passes=1)
            fits.append((float(np.log(self.sizes(values)).sum()), values))
            best = min(range(len(fits)), key=lambda index: fits[index][0])
            if steps >= best + 2 or self.sizes(values).max() < _NEARLY_EXACT:
                break
        # Between whole steps the error is smooth, so the minimum is looked for on either side.
        for steps_off in (best - 0.5, best + 0.5):
            if 0 < steps_off < MAX_DELAY_STEPS and self.sizes(fits[best][1]).max() >= _NEARLY_EXACT:
                values = self.fit(fits[best][1] | {DELAY: steps_off * self._dt}, names, passes=1)
                fits.append((float(np.log(self.sizes(values)).sum()), values))
        return min(fits, key=lambda fit: fit[0])[1]

    def fit(self, values: dict[str, float], names: Collection[str], passes: int = 3) -> dict[str, float]:
        """Each pass weighs the states by the errors that the last one left."""
        if not names:
            return values
        low, high = np.array([self._member.tunables[name].allowed for name in names]).T
        scale = np.array([self.prior_width(name) for name in names])
        for _ in range(passes):
            sizes = self.sizes(values)
            best = least_squares(
                lambda guess, base=values, sizes=sizes: self._residuals(guess, base, names, sizes),
                np.array([values[name] for name in names]),
                bounds=(low, high),
                x_scale=scale,
                method="dogbox",
                max_nfev=_EVALUATIONS,
                ftol=_FIT_TOLERANCE,
            )
            values = values | dict(zip(names, best.x.tolist(), strict=True))
        return values

    def standard_errors(self, values: dict[str, float], names: Collection[str]) -> dict[str, float]:
        sizes = self.sizes(values)
        centre = np.array([values[name] for name in names])
        scale = np.array([self.prior_width(name) for name in names])
        base = self._residuals(centre, values, names, sizes)
        moved = [self._residuals(centre + step, values, names, sizes) for step in np.diag(_DIFFERENCE_STEP * scale)]
        jacobian = (np.array(moved) - base) / _DIFFERENCE_STEP
        # Errors that persist from step to step count as fewer samples.
        persistence = float(self.correlation(values).max().clip(0, _MOST_PERSISTENCE))
        jacobian[:, : -len(names)] *= np.sqrt((1 - persistence) / (1 + persistence))
        deviations = scale * np.linalg.norm(np.linalg.pinv(jacobian), axis=0)
        return dict(zip(names, deviations.tolist(), strict=True))

    def sizes(self, values: Mapping[str, float]) -> Array:
        result: Array = np.sqrt((self.errors(values) ** 2).mean(axis=0)) + _EXACT
        return result

    def _residuals(self, guess: Array, base: dict[str, float], names: Collection[str], sizes: Array) -> Array:
        values = base | dict(zip(names, guess.tolist(), strict=True))
        prior = [(values[name] - self._belief[name]) / self.prior_width(name) for name in names]
        return np.concatenate([(self.errors(values) / sizes).ravel(), prior])
