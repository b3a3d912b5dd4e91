"""Whether all stretches of a log tell the same gains.

A robust fit follows the majority, which is wrong if the robot was hindered most of the time. Hindrance only lowers a
gain, so the sign of it is a minority that moves cleanly, and much more than the others.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from formation_mabo.learning.identification.base_motion import BaseMotion
from formation_mabo.learning.identification.fit import Disagreement
from formation_mabo.plants.actuator import GAINS

_COMMANDED = (0.05, 0.15)
"""m and rad. A window in which less is commanded shows no gain."""
_HIGHER = 1.2
"""A window's gain over the usual one, from which they disagree."""
_FOUND = 1.05
"""A fit within this factor of the higher gain has found it, and stands."""
_SIGNIFICANT = 3.0
"""The motion in excess of the usual must be this many times that which no gain explains."""
_FEWEST_WINDOWS, _LEAST_SHARE = 2, 0.05
"""Of those that disagree; the share is of all the commanded motion."""


def disagreements(motion: BaseMotion, values: Mapping[str, float]) -> Iterator[Disagreement]:
    for name, least, measured, predicted in zip(GAINS, _COMMANDED, *motion.progress(values), strict=True):
        commanded = np.ptp(predicted, axis=1) / values[name]
        shows = commanded > least
        measured, predicted = (path - path.mean(axis=1, keepdims=True) for path in (measured, predicted))
        sizes = np.where(shows, np.linalg.norm(predicted, axis=1), np.inf)
        ratios = (measured * predicted).sum(axis=1) / sizes**2
        unexplained = np.linalg.norm(measured - ratios[:, None] * predicted, axis=1)
        # The fit can also lie between two groups of windows, and be near neither.
        usual = min(float(np.median(ratios[shows])), 1.0) if shows.any() else 1.0
        higher = shows & (ratios > _HIGHER * usual) & (ratios - usual > _SIGNIFICANT * unexplained / sizes)
        if higher.sum() < _FEWEST_WINDOWS or commanded[higher].sum() < _LEAST_SHARE * commanded[shows].sum():
            continue
        ratio = float(np.median(ratios[higher]))
        if ratio > _FOUND:
            yield Disagreement(name, ratio * values[name], motion.stretches(higher))
