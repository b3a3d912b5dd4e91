"""Consensus ADMM over the graph: minimises a sum of functions that each see only some coordinates."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Indices

_LEAST_PENALTY = 1e-300
"""Steps divide by the penalty, which a flat function would make zero."""
_LEAST_SQUARED_STEP = 1e-12
"""Keeps the curvature finite when a copy has not moved."""


class LocalObjective(NamedTuple):
    """One agent's function, and the coordinates of which it keeps a copy."""

    coordinates: Indices
    evaluate: Callable[[Array], tuple[Array, Array]]


def minimise_sum(
    objectives: Sequence[LocalObjective], starts: Array, iterations: int = 60, tolerance: float = 0.01
) -> tuple[Array, Array]:
    """Local minima in the box [-1, 1], and their values: one for each row of `starts`.

    Each agent takes a linearised proximal step on its own copy. Each coordinate's owner then averages the
    copies, which only its neighbours hold. A penalty rises with the curvature that its agent meets, as
    ADMM needs on functions that are not convex.
    """
    agreed = starts.copy()
    copies = [starts[:, local.coordinates] for local in objectives]
    gradients = [local.evaluate(copy)[1] for local, copy in zip(objectives, copies, strict=True)]
    multipliers = [np.zeros_like(copy) for copy in copies]
    penalties = [np.sqrt((gradient**2).mean(axis=1, keepdims=True)) / 2 + _LEAST_PENALTY for gradient in gradients]
    for _ in range(iterations):
        weighted_sum, weights = np.zeros_like(agreed), np.zeros_like(agreed)
        for i, (held, evaluate) in enumerate(objectives):
            step = (agreed[:, held] - copies[i]) / 2 - (gradients[i] + multipliers[i]) / (2 * penalties[i])
            copies[i] = copies[i] + step
            gradient = evaluate(copies[i])[1]
            bend = np.abs(np.einsum("kd,kd->k", gradient - gradients[i], step))
            curvature = bend / (np.einsum("kd,kd->k", step, step) + _LEAST_SQUARED_STEP)
            gradients[i] = gradient
            penalties[i] = np.maximum(penalties[i], curvature[:, None])
            weighted_sum[:, held] += penalties[i] * copies[i] + multipliers[i]
            weights[:, held] += penalties[i]
        before = agreed
        agreed = np.divide(weighted_sum, weights, out=agreed.copy(), where=weights > 0).clip(-1, 1)
        residual = np.abs(agreed - before).max()
        for i, (held, _) in enumerate(objectives):
            gap = copies[i] - agreed[:, held]
            multipliers[i] += penalties[i] * gap
            residual = max(residual, np.abs(gap).max())
        if residual < tolerance:
            break
    return agreed, np.sum([evaluate(agreed[:, held])[0] for held, evaluate in objectives], axis=0)
