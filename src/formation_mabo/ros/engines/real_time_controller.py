"""The topics of a controller on a robot. `control.real_time` decides."""

from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from std_msgs.msg import Float64MultiArray

from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.control.real_time import RealTimeControl
from formation_mabo.ros.transport.exchange import Exchange
from formation_mabo.ros.transport.health import Health
from formation_mabo.ros.transport.map_topic import on_map
from formation_mabo.ros.transport.notes import ORDERS, on_note
from formation_mabo.ros.transport.packing import stamp_at, write_twist
from formation_mabo.ros.transport.readings import READINGS, label_of, unpack_readings
from formation_mabo.ros.transport.records import RecordWriter
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import PERIOD, Orders

_QUEUED_ROUNDS = 8
_OLDEST_READINGS = 1.0
"""Seconds. Any that seem older have a stamp from another computer's clock."""


class RealTimeController:
    def __init__(self, node: SpinningNode, mission: Mission, agent: DistributedAgent) -> None:
        self._node = node
        self._clock = node.clock
        self._control = control = RealTimeControl(mission, agent)
        self._exchange = Exchange(node, agent, control.conversation, latest(_QUEUED_ROUNDS))
        self._records = RecordWriter(node, lossy=True)
        self._health = Health(node, self._exchange.heard_at)
        self._requests = node.create_publisher(TwistStamped, "cmd_vel_request", latest())
        node.create_subscription(Float64MultiArray, READINGS, self._hear_readings, latest())
        on_note(node, ORDERS, Orders, lambda orders: control.schedule.hear(orders, node.clock.now()))
        on_map(node, mission, agent.plan.use)
        # From the same thread as the solver, so that the guard notices a hang.
        node.every(PERIOD, self._request)

    def serve(self) -> None:
        control = self._control
        while True:
            now = self._clock.now()
            self._node.spin_once(control.wake_at(now) - now)
            if control.tick(self._clock.now()):
                self._request()
            self._exchange.send()
            while control.records:
                record = control.records.pop(0)
                self._records.write(record)
                self._health.effort = record.effort
                self._health.missed = control.missed

    def _hear_readings(self, message: Any) -> None:
        """Their times count from when they were sent, which their label gives as a stamp."""
        age = min(max(self._clock.stamp() - label_of(message), 0.0), _OLDEST_READINGS)
        self._control.hear(unpack_readings(message, shift=self._clock.now() - age))

    def _request(self) -> None:
        message = TwistStamped()
        message.header.stamp = stamp_at(self._clock.stamp())
        write_twist(message.twist, ("vx", "wz"), np.array(self._control.request))
        self._requests.publish(message)
