"""A scikit-learn Gaussian process, with the analytic gradients that scikit-learn does not give."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from formation_mabo.arrays import Array

_BOUNDS = {"signal": (1e-2, 1e3), "length": (1e-2, 1e3), "noise": (1e-6, 2.0)}
_LEAST_SCALE = 1e-12
"""Lets equal values be standardised."""
_LEAST_VARIANCE = 1e-12
"""Rounding can make a variance negative, and its gradient divides by the root."""
_PRIOR_NOISE = 1e-2
"""As a share of the values' variance: episodes are expected to be nearly repeatable."""
_SIGNAL_WIDTH = 1.5
"""Deviation of the prior on the log signal variance. That of a log length is 1."""
_NOISE_WIDTH = 2.5
"""Wider, because noise differs by orders between a simulation and robots."""
_FIT_TOLERANCE = 1e-4
"""Loose, because a few episodes cannot settle the hyperparameters any finer."""
_JITTER = 1e-10
"""Keeps the covariance positive definite where points repeat."""


class Prediction(NamedTuple):
    mean: Array
    deviation: Array
    mean_gradient: Array
    deviation_gradient: Array


class Surrogate:
    """Hyperparameters are the logarithms of signal variance, length scales and noise variance.

    They are fitted under a normal prior round `lengths`, because a few episodes in many dimensions cannot
    settle them. A single length serves all coordinates; otherwise each has its own. `start` warm-starts the fit.
    `extra_noise` is extra noise variance for each value, as a share of the values' variance.
    """

    def __init__(
        self,
        points: Array,
        values: Array,
        lengths: Array,
        *,
        squared_exponential: bool = False,
        start: Array | None = None,
        iterations: int = 20,
        extra_noise: Array | float = 0.0,
    ) -> None:
        self._smooth = squared_exponential
        self._points = points
        self._shift = float(values.mean())
        self._scale = max(float(values.std()), _LEAST_SCALE)
        prior = np.log([1.0, *lengths, _PRIOR_NOISE])
        width = np.array([_SIGNAL_WIDTH, *np.ones(len(lengths)), _NOISE_WIDTH])
        guess = np.exp(prior if start is None else start)
        shape = (guess[1:-1], _BOUNDS["length"])
        correlation = RBF(*shape) if squared_exponential else Matern(*shape, nu=2.5)
        kernel = ConstantKernel(guess[0], _BOUNDS["signal"]) * correlation + WhiteKernel(guess[-1], _BOUNDS["noise"])

        def most_probable(misfit: Callable[..., tuple[float, Array]], theta: Array, bounds: Array) -> object:
            def with_prior(standard: Array) -> tuple[float, Array]:
                value, gradient = misfit(prior + width * standard)
                return value + 0.5 * float(standard @ standard), width * gradient + standard

            limits = (bounds - prior[:, None]) / width[:, None]
            options = {"maxfun": iterations, "ftol": _FIT_TOLERANCE}
            best = minimize(with_prior, (theta - prior) / width, jac=True, bounds=limits, options=options)
            return prior + width * best.x, best.fun

        self.process = GaussianProcessRegressor(
            kernel, alpha=_JITTER + extra_noise, optimizer=most_probable if iterations else None
        )
        with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
            # Noise at its lower bound is what a deterministic simulation should give.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.process.fit(points, (values - self._shift) / self._scale)
        self.hyperparameters: Array = self.process.kernel_.theta
        signal, *fitted, noise = np.exp(self.hyperparameters)
        self._signal = float(signal)
        self.lengths = np.broadcast_to(fitted, points.shape[1:])
        self.noise = float(np.sqrt(noise)) * self._scale
        self._scaled = points / self.lengths
        self._norms = (self._scaled**2).sum(axis=1)
        self._whiten = solve_triangular(self.process.L_, np.eye(len(points)), lower=True)

    def predict(self, points: Array) -> Prediction:
        """Of the noise-free function, for each row."""
        scaled = points / self.lengths
        squares = np.maximum((scaled**2).sum(axis=1)[:, None] + self._norms - 2 * scaled @ self._scaled.T, 0)
        # `slope` is -dk/d(r^2 / 2).
        if self._smooth:
            covariance = slope = self._signal * np.exp(-squares / 2)
        else:
            root = np.sqrt(5 * squares)
            decay = self._signal * np.exp(-root)
            covariance = decay * (1 + root + root**2 / 3)
            slope = decay * (1 + root) * (5 / 3)
        white = covariance @ self._whiten.T
        deviation = np.sqrt(np.maximum(self._signal - (white**2).sum(axis=1), _LEAST_VARIANCE))

        def gradient(weights: Array) -> Array:
            pull = weights * slope
            result: Array = (pull @ self._scaled - pull.sum(axis=1)[:, None] * scaled) * (self._scale / self.lengths)
            return result

        return Prediction(
            self._shift + self._scale * (covariance @ self.process.alpha_),
            self._scale * deviation,
            gradient(self.process.alpha_),
            gradient(-(white @ self._whiten) / deviation[:, None]),
        )

    def covariance(self, points: Array) -> Array:
        """The joint posterior covariance of the noise-free function."""
        kernel = self.process.kernel_.k1
        white = kernel(points, self._points) @ self._whiten.T
        result: Array = self._scale**2 * (kernel(points) - white @ white.T)
        return result
