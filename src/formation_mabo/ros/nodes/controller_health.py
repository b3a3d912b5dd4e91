"""A controller's entry in `/diagnostics`."""

from formation_mabo.ros.transport.exchange import Exchange
from formation_mabo.ros.transport.notes import report_diagnostics
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.supervision.records import Effort


class Health:
    def __init__(self, node: SpinningNode, multipliers: Exchange) -> None:
        self.effort = Effort()
        self.missed = self._missed_before = 0
        self._clock = node.clock
        self._heard_at = multipliers.heard_at
        report_diagnostics(node, self._read)

    def _read(self) -> tuple[str, str, dict[str, object]]:
        values: dict[str, object] = {
            "solve time (ms)": f"{1e3 * self.effort.solver_seconds:.3f}",
            "rounds": self.effort.rounds,
            "residual": f"{self.effort.residual:.3g}",
            "missed deadlines": self.missed,
        }
        values |= {f"age of {peer} (s)": f"{self._clock.now() - at:.2f}" for peer, at in self._heard_at.items()}
        warning = "deadlines were missed" if self.missed > self._missed_before else ""
        self._missed_before = self.missed
        return "the solver failed" if self.effort.failures else "", warning, values
