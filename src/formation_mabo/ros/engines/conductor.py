"""The fleet's side of the link to real robots: it sends the orders, hears the guards, and arms and stops."""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from typing import Any, Literal

import numpy as np
from std_msgs.msg import Bool
from std_srvs.srv import SetBool, Trigger

from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.transport.clock import Clock
from formation_mabo.ros.transport.notes import EMERGENCY_STOP, ORDERS, note_sender, on_emergency_stop, on_note
from formation_mabo.ros.transport.runtime import SpinningNode, latched
from formation_mabo.supervision.orders import LINK_TIMEOUT, PERIOD, Orders, Status

_COUNTDOWN = 0.6
_LEGS_SENT = 12


class Conductor:
    def __init__(self, node: SpinningNode, fleet: Fleet, armed: bool) -> None:
        self._fleet, self.armed, self.confirmed = fleet, armed, False
        self._clock = node.clock
        # Robots' nodes may outlive this one, so its numbers start above those of any earlier run.
        first = int(100 * Clock().stamp())
        self.orders = Orders(run=first, epoch=first)
        self.reference = fleet.reference
        self._origin = 0.0
        self._statuses = dict.fromkeys(fleet.names, (Status(fault="it never answered"), inf))
        self._send = note_sender(node, ORDERS)
        self._stops = node.create_publisher(Bool, EMERGENCY_STOP, latched(1))
        for name in fleet.names:
            on_note(node, f"{name}/guard_status", Status, partial(self._heard, name))
        on_emergency_stop(node, self._latch)
        node.create_service(SetBool, "fleet/arm", _service(self._arm))
        for name, action in (("stop", self._stop), ("release", self._release), ("confirm", self._confirm)):
            node.create_service(Trigger, f"fleet/{name}", _service(action))
        node.every(PERIOD, self.announce)

    @property
    def time(self) -> float:
        """In the episode."""
        return self._clock.now() - self._origin

    def faults(self) -> dict[str, str]:
        now = self._clock.now()
        found = {
            name: "the link to its guard is lost" if now - heard_at > LINK_TIMEOUT else status.fault
            for name, (status, heard_at) in self._statuses.items()
        }
        return {name: fault for name, fault in found.items() if fault}

    def halted(self) -> str:
        """Why the operator does not let the fleet move."""
        return "emergency stop" if self.orders.stopped else "" if self.armed else "the fleet is not armed"

    def set_off(self, phase: Literal["run", "home"], active: Iterable[str], step: int = 0) -> None:
        orders = self.orders
        orders.phase, orders.active, orders.first_step, orders.epoch = phase, list(active), step, orders.epoch + 1
        self._origin = self._clock.now() + _COUNTDOWN - step * self._fleet.mission.dt
        self.announce()

    def hold(self) -> None:
        self.orders.phase = "hold"
        self.announce()

    def announce(self) -> None:
        orders, legs = self.orders, self.reference.legs
        orders.serial += 1
        if self.halted():
            orders.phase = "hold"
        if orders.phase != "hold":
            orders.time = self.time
        first = max(int(np.searchsorted(legs[:, 0], orders.time - 1.0)) - 1, 0)
        orders.legs = legs[first : first + _LEGS_SENT].tolist()
        self._send(orders)

    def _heard(self, name: str, status: Status) -> None:
        self._statuses[name] = status, self._clock.now()
        if status.pose:
            self.orders.places[name] = status.pose
        if status.anchor:
            self.orders.anchors[name] = status.anchor
        if status.stopped and status.releases == self.orders.releases:
            self._latch()

    def _latch(self) -> None:
        self.orders.stopped, self.armed = True, False

    def _arm(self, request: Any) -> tuple[bool, str]:
        if request.data and self.orders.stopped:
            return False, "the emergency stop is latched; call /fleet/release first"
        self.armed = request.data
        self.orders.pardons += request.data
        self.announce()
        return True, "armed" if self.armed else "disarmed"

    def _stop(self, _request: Any) -> tuple[bool, str]:
        self._latch()
        self._stops.publish(Bool(data=True))
        self.announce()
        return True, "stopped until /fleet/release"

    def _release(self, _request: Any) -> tuple[bool, str]:
        self.orders.stopped = False
        self.orders.releases += 1
        self._stops.publish(Bool(data=False))
        return True, "released; call /fleet/arm to go on"

    def _confirm(self, _request: Any) -> tuple[bool, str]:
        self.confirmed = True
        return True, "confirmed"


def _service(action: Callable[[Any], tuple[bool, str]]) -> Callable[[Any, Any], Any]:
    def respond(request: Any, response: Any) -> Any:
        response.success, response.message = action(request)
        return response

    return respond
