"""The topics of a controller on a robot. `control.real_time` decides."""

from collections.abc import Collection

from geometry_msgs.msg import TwistStamped
from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import Array, clamp
from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.control.real_time import RealTimeControl
from formation_mabo.ros.devices.map_topic import on_map
from formation_mabo.ros.transport.exchange import Exchange
from formation_mabo.ros.transport.health import Health
from formation_mabo.ros.transport.notes import ORDERS, on_note
from formation_mabo.ros.transport.readings import READINGS, label_of, unpack_readings
from formation_mabo.ros.transport.records import RecordWriter
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.ros.transport.wire import on_raw, twist_bytes
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import Orders

_QUEUED_ROUNDS = 8
_BEAT = 0.37
"""Of the guard's timeout, between requests at the most."""
_OLDEST_READINGS = 1.0
"""Seconds. Any that seem older have a stamp from another computer's clock."""


class RealTimeController:
    def __init__(self, node: SpinningNode, mission: Mission, agent: DistributedAgent) -> None:
        self._node = node
        self._clock = node.clock
        self._control = control = RealTimeControl(mission, agent)
        self._exchange = Exchange(node, agent, control.mailbox, latest(_QUEUED_ROUNDS))
        self._records = RecordWriter(node, lossy=True)
        self._health = Health(node, self._exchange.received_at)
        self._near: Collection[str] | None = None
        """From orders that have just come."""
        self._requests = node.create_publisher(TwistStamped, "cmd_vel_request", latest())
        on_raw(node, Float64MultiArray, READINGS, self._on_readings, latest())
        on_note(node, ORDERS, Orders, self._on_orders)
        on_map(node, mission, agent.plan.use)
        # From the same thread as the solver, so that the guard notices a hang.
        self._beat = _BEAT * mission.safety.controller_timeout
        self._heartbeat = node.every(self._beat, self._request)

    def serve(self) -> None:
        control = self._control
        while True:
            now = self._clock.now()
            wait = control.wake_at(now) - now
            self._node.spin_once(wait)
            if wait <= 0 and control.tick(self._clock.now()):
                self._request()
                self._heartbeat.postpone(self._beat)
            self._exchange.send()
            if self._near is not None:
                self._exchange.listen_to(self._near)
                self._near = None
            while control.recording.records:
                record = control.recording.records.pop(0)
                self._records.write(record)
                self._health.effort = record.effort
                self._health.missed = control.missed

    def _on_orders(self, orders: Orders) -> None:
        """Paths are listened to while the fleet still stands: many new subscriptions at once hold up all nodes."""
        if self._control.schedule.receive(orders, self._clock.now()):
            self._near = orders.others.keys()

    def _on_readings(self, message: Array) -> None:
        """Their times count from when they were sent, which their label gives as a stamp."""
        age = clamp(self._clock.stamp() - label_of(message), 0.0, _OLDEST_READINGS)
        self._control.receive(unpack_readings(message, shift=self._clock.now() - age))

    def _request(self) -> None:
        self._requests.publish(twist_bytes(self._control.request, self._clock.stamp()))
