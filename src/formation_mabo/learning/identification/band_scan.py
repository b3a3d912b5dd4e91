"""What logs say of a dead band. The error jumps where the edge passes a command, so every width is tried."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array

_CONFIDENCE = 0.84
"""One deviation above the middle."""
_VAGUE = 0.2
"""A deviation above this share of the widths tried shows no edge. With no data at all it is 0.29."""


class BandScan(NamedTuple):
    widths: Array
    """Evenly spaced."""
    losses: Array
    """(width, window), each the negative logarithm of a likelihood."""

    @property
    def best(self) -> float:
        """Of several widths that drop the same commands, the middle one."""
        return self._quantile(0.5)

    @property
    def widest(self) -> float:
        """That the logs allow."""
        return self._quantile(_CONFIDENCE)

    @property
    def deviation(self) -> float:
        spread = np.cov(self.widths, aweights=self._probabilities(), ddof=0)
        return float(np.sqrt(spread + (self.widths[1] - self.widths[0]) ** 2 / 12))

    @property
    def shows_edge(self) -> bool:
        return bool(self.deviation < _VAGUE * self.widths[-1])

    def held_out_error(self, folds: int) -> float:
        """Each fold's error at the width that the others choose."""
        parts = [part.sum(axis=1) for part in np.array_split(self.losses, folds, axis=1)]
        total = self.losses.sum(axis=1)
        return float(sum(part[(total - part).argmin()] for part in parts))

    def _probabilities(self) -> Array:
        total = self.losses.sum(axis=1)
        likelihoods: Array = np.exp(total.min() - total)
        likelihoods /= likelihoods.sum()
        return likelihoods

    def _quantile(self, share: float) -> float:
        return float(self.widths[np.searchsorted(self._probabilities().cumsum(), share)])
