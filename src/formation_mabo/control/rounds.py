"""How many rounds an agent may take in a step."""

from formation_mabo.control.nmpc.controller import COLD_START, USUAL_ROUNDS

_EARNED = 3
"""Rounds in each step. In the long run no more are taken, whatever the fleet and its task."""
_MOST_SAVED = COLD_START * USUAL_ROUNDS
_LONGEST_BURST = 16
_WORTH_SAVINGS = 2.5
"""Times the tolerance. Below that, the next step's rounds will do."""


class Rounds:
    """The same limit in each step."""

    def __init__(self, usual: int, cold: int) -> None:
        """`cold`: with no earlier plan to start from."""
        self._usual = usual
        self._cold = cold
        self._most = 0

    def begin(self, cold: bool) -> None:
        self._most = self._cold if cold else self._usual

    def take(self, number: int, residual: float) -> bool:
        """Whether this round, counted from 0, is the last. `residual` is of the one before."""
        return number + 1 >= self._most


class SavedRounds(Rounds):
    """Quiet steps save rounds for the few in which a target jumps, or a plan turns round."""

    def __init__(self, tolerance: float) -> None:
        super().__init__(_LONGEST_BURST, _MOST_SAVED)
        self._tolerance = tolerance
        self._saved = _MOST_SAVED
        self._is_cold = True

    def begin(self, cold: bool) -> None:
        super().begin(cold)
        self._is_cold = cold
        self._saved = _MOST_SAVED if cold else min(self._saved + _EARNED, _MOST_SAVED)

    def take(self, number: int, residual: float) -> bool:
        if self._is_cold:
            return super().take(number, residual)
        self._saved -= 1
        return super().take(number, residual) or not self._saved or residual < _WORTH_SAVINGS * self._tolerance
