"""Orders and statuses as JSON in `std_msgs/String`, and the emergency stop."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from std_msgs.msg import Bool, String

from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest

# In each robot's namespace.
ORDERS = "orders"
STATUS = "guard_status"
OBSERVATIONS = "sightings"
SETPOINT = "aim"
# In the fleet's namespace.
PROGRESS = "learner/progress"
EMERGENCY_STOP = "emergency_stop"

N = TypeVar("N", bound=BaseModel)


class StepSetpoint(BaseModel):
    """In lockstep, in place of orders."""

    moment: tuple[int, int]
    """Episode and step."""
    setpoint: Setpoint
    near: list[str]


def note_sender(node: SpinningNode, topic: str) -> Callable[[BaseModel], None]:
    publisher = node.create_publisher(String, topic, latest())
    return lambda note: publisher.publish(String(data=note.model_dump_json()))


def on_note(node: SpinningNode, topic: str, kind: type[N], callback: Callable[[N], None], qos: Any = None) -> Any:
    def parse(message: Any) -> None:
        try:
            note = kind.model_validate_json(message.data)
        except ValidationError:
            return
        callback(note)

    return node.create_subscription(String, topic, parse, qos or latest())


def on_emergency_stop(node: SpinningNode, callback: Callable[[], None]) -> None:
    """Between them, the two subscriptions match any publisher, and get a stop that came before this node.

    The topic at the root stops every fleet of the domain.
    """
    for topic in {node.in_fleet(EMERGENCY_STOP), f"/{EMERGENCY_STOP}"}:
        for qos in (latest(), latched(1)):
            node.create_subscription(Bool, topic, lambda message: callback() if message.data else None, qos)
