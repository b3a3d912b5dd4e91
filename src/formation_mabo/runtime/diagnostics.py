"""Each node's entry in `/diagnostics`."""

from collections.abc import Callable, Mapping

from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus
from formation_mabo.runtime.messages import Diagnosis, DiagnosticStatus
from formation_mabo.supervision.records import Effort

_PERIOD = 1.0


def publish_diagnostics(bus: Bus, diagnose: Callable[[], Diagnosis]) -> None:
    publisher = bus.advertise(topics.DIAGNOSTICS)

    def publish() -> None:
        publisher.publish(DiagnosticStatus(bus.clock.stamp(), bus.full_name, bus.agent_name, diagnose()))

    bus.every(_PERIOD, publish)


class ControllerDiagnostics:
    def __init__(self, bus: Bus, received_at: Mapping[str, float]) -> None:
        self.effort = Effort()
        self.missed = 0
        self._missed_before = 0
        self._clock = bus.clock
        self._received_at = received_at
        publish_diagnostics(bus, self._diagnose)

    def _diagnose(self) -> Diagnosis:
        values: dict[str, object] = {
            "solve time (ms)": f"{1e3 * self.effort.solver_seconds:.3f}",
            "rounds": self.effort.rounds,
            "residual": f"{self.effort.residual:.3g}",
            "missed deadlines": self.missed,
        }
        values |= {f"age of {peer} (s)": f"{self._clock.now() - at:.2f}" for peer, at in self._received_at.items()}
        warning = "deadlines were missed" if self.missed > self._missed_before else ""
        self._missed_before = self.missed
        return Diagnosis(values, "the solver failed" if self.effort.failures else "", warning)
