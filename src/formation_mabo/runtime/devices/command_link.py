"""A base's `cmd_vel`, in the type that the base listens for."""

from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Velocity
from formation_mabo.runtime.bus import Bus, MessageType, Publisher, Qos, Topic
from formation_mabo.runtime.messages import TWIST, TWIST_STAMPED, Twist
from formation_mabo.runtime.topics import BaseTopics

BRING_UP = "start its bring-up in that namespace, or set its `namespace` or `topics`"
COMMAND_TYPES = {"twist_stamped": TWIST_STAMPED, "twist": TWIST}
"""By the values of `robots.command_type`, the preferred one first."""


def command_topic(base: BaseTopics, kind: str) -> Topic[Twist]:
    """A reliable publisher matches every base."""
    message_type: MessageType[Twist] = COMMAND_TYPES.get(kind, TWIST_STAMPED)
    return Topic(base.command_name, message_type, Qos(1))


def command_type(bus: Bus, topic: str, wanted: str) -> str | Fault:
    """The type to send. A base that gets the wrong type stands still and says nothing."""
    listened = {subscriber.type for subscriber in bus.subscribers_on(topic)}
    usable = [kind for kind, type_ in COMMAND_TYPES.items() if type_.name in listened and wanted in ("auto", kind)]
    if usable:
        return usable[0]
    if not listened:
        return Fault(Kind.BASE_UNREACHABLE, f"no base listens on {topic}", BRING_UP)
    reason = f"the base listens for {', '.join(sorted(listened))} on {topic}, and robots.command_type is {wanted}"
    return Fault(Kind.BASE_UNREACHABLE, reason, "set robots.command_type to auto")


def listener_may_be_hidden(bus: Bus, base: BaseTopics) -> bool:
    """A discovery server tells a plain client of a topic's subscribers only once that client has a publisher there.

    A publisher of either type will do. It waits until the base is up, or a recorder would take up the guessed type.
    """
    return bool(bus.count_publishers(base.odometry.name) and not bus.count_subscribers(base.command_name))


def rivals_on(bus: Bus, topic: str) -> list[str]:
    return sorted({publisher.node for publisher in bus.publishers_on(topic)} - {"guard", "check"})


class CommandLink:
    def __init__(self, bus: Bus, base: BaseTopics, wanted_type: str) -> None:
        self._bus = bus
        self._base = base
        self._wanted = wanted_type
        self._topic: Topic[Twist] | None = None
        self._publisher: Publisher[Twist] | None = None

    def refresh(self) -> Fault | None:
        """Follows the base's type. Returns why no command can reach it, if so."""
        name = self._base.command_name
        kind = command_type(self._bus, name, self._wanted)
        if isinstance(kind, Fault):
            if not self._publisher and listener_may_be_hidden(self._bus, self._base):
                self._advertise(command_topic(self._base, self._wanted))
            return kind
        self._advertise(command_topic(self._base, kind))
        if not self.connected:
            return Fault(Kind.BASE_UNREACHABLE, f"{name} is not connected yet", "if it lasts, look at the network")
        return None

    @property
    def connected(self) -> bool:
        """Far quicker to ask than the graph."""
        return bool(self._publisher and self._publisher.count_subscribers())

    def rivals(self) -> list[str]:
        """Other nodes that command the base too, past the guard."""
        if self._bus.count_publishers(self._base.command_name) <= bool(self._publisher):
            return []
        return rivals_on(self._bus, self._base.command_name)

    def send(self, command: Velocity, base_time: float) -> None:
        """Stamped by the base's own clock, because a base may drop commands that look old."""
        if self._publisher:
            self._publisher.publish(Twist(command, base_time))

    def flush(self) -> None:
        if self._publisher:
            self._publisher.flush()

    def _advertise(self, topic: Topic[Twist]) -> None:
        if topic != self._topic:
            if self._publisher:
                self._publisher.close()
            self._topic = topic
            self._publisher = self._bus.advertise(topic)
