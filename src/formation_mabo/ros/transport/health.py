"""Each node's entry in `/diagnostics`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from formation_mabo.ros.transport.packing import stamp_at
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.supervision.records import Effort

_PERIOD = 1.0


class Diagnosis(NamedTuple):
    values: Mapping[str, object]
    error: str = ""
    warning: str = ""


def report_diagnostics(node: SpinningNode, read: Callable[[], Diagnosis]) -> None:
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish() -> None:
        diagnosis = read()
        status = DiagnosticStatus(name=node.get_fully_qualified_name(), hardware_id=node.agent_name)
        status.level = DiagnosticStatus.OK
        if diagnosis.warning:
            status.level = DiagnosticStatus.WARN
        if diagnosis.error:
            status.level = DiagnosticStatus.ERROR
        status.message = diagnosis.error or diagnosis.warning or "ok"
        status.values = [KeyValue(key=key, value=str(value)) for key, value in diagnosis.values.items()]
        array = DiagnosticArray(status=[status])
        array.header.stamp = stamp_at(node.clock.stamp())
        publisher.publish(array)

    node.every(_PERIOD, publish)


class Health:
    """A controller's."""

    def __init__(self, node: SpinningNode, received_at: Mapping[str, float]) -> None:
        self.effort = Effort()
        self.missed = 0
        self._missed_before = 0
        self._clock = node.clock
        self._received_at = received_at
        report_diagnostics(node, self._read)

    def _read(self) -> Diagnosis:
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
