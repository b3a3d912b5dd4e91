"""A subscription to velocities of either type."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from formation_mabo.runtime.bus import Bus, Subscription, Topic
from formation_mabo.runtime.messages import TWIST, TWIST_STAMPED, Twist

_CHECK_EVERY = 0.3


class TwistSubscription:
    """A process can take only one type on a topic, so this follows the type of whoever publishes."""

    def __init__(self, bus: Bus, topic: Topic[Twist], callback: Callable[[Twist], None]) -> None:
        self._bus = bus
        self._topic = topic
        self._callback = callback
        self._subscription: Subscription | None = bus.subscribe(topic, callback)
        bus.every(_CHECK_EVERY, self._follow)

    def _follow(self) -> None:
        offered = {publisher.type for publisher in self._bus.publishers_on(self._bus.in_fleet(self._topic.name))}
        kinds = [kind for kind in (TWIST, TWIST_STAMPED) if kind.name in offered]
        if not kinds:
            return
        if self._subscription is None:
            self._topic = replace(self._topic, type=kinds[0])
            # This fails until the executor has let go of the old subscription; the next check tries again.
            with suppress(RuntimeError):
                self._subscription = self._bus.subscribe(self._topic, self._callback)
        elif self._topic.type not in kinds:
            self._subscription.close()
            self._subscription = None
