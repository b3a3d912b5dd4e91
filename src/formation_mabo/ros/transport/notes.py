"""Orders and statuses as JSON in `std_msgs/String`, and standard diagnostics."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from pydantic import BaseModel, ValidationError
from std_msgs.msg import Bool, String

from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest

ORDERS = "fleet/orders"
PROGRESS = "learner/progress"
EMERGENCY_STOP = "emergency_stop"
"""Like the two above, inside the fleet's namespace."""
N = TypeVar("N", bound=BaseModel)


def note_sender(node: SpinningNode, topic: str) -> Callable[[BaseModel], None]:
    publisher = node.create_publisher(String, topic, latest())
    return lambda note: publisher.publish(String(data=note.model_dump_json()))


def on_note(node: SpinningNode, topic: str, kind: type[N], callback: Callable[[N], None]) -> None:
    def parse(message: Any) -> None:
        with suppress(ValidationError):
            callback(kind.model_validate_json(message.data))

    node.create_subscription(String, topic, parse, latest())


def on_emergency_stop(node: SpinningNode, callback: Callable[[], None]) -> None:
    """Between them, the two subscriptions match any publisher, and get a stop that came before this node.

    The topic at the root stops every fleet of the domain.
    """
    for topic in {node.in_fleet(EMERGENCY_STOP), f"/{EMERGENCY_STOP}"}:
        for qos in (latest(), latched(1)):
            node.create_subscription(Bool, topic, lambda message: callback() if message.data else None, qos)


def report_diagnostics(node: SpinningNode, read: Callable[[], tuple[str, str, Mapping[str, object]]]) -> None:
    """Each second. `read` gives an error and a warning, either of them empty, and values."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish() -> None:
        error, warning, values = read()
        status = DiagnosticStatus(name=node.get_fully_qualified_name(), hardware_id=node.agent_name)
        status.level = DiagnosticStatus.ERROR if error else DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
        status.message = error or warning or "ok"
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        array = DiagnosticArray(status=[status])
        array.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(array)

    node.every(1.0, publish)
