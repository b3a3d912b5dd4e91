"""`/<agent>/guard`: the only publisher of a real base's `cmd_vel`. `safety.guard` decides."""

import time
from functools import partial
from math import inf
from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray

from formation_mabo.faults import Fault
from formation_mabo.geometry import STANDSTILL, Velocity
from formation_mabo.ros.devices.base_link import CommandLink
from formation_mabo.ros.devices.hazards import on_hazards
from formation_mabo.ros.devices.map_topic import on_map
from formation_mabo.ros.devices.senses import Senses
from formation_mabo.ros.transport.clock import process_number
from formation_mabo.ros.transport.following import Following
from formation_mabo.ros.transport.health import Diagnosis, report_diagnostics
from formation_mabo.ros.transport.notes import OBSERVATIONS, ORDERS, STATUS, note_sender, on_emergency_stop, on_note
from formation_mabo.ros.transport.packing import WORLD, scan_of, seconds_of
from formation_mabo.ros.transport.readings import READINGS, pack_readings
from formation_mabo.ros.transport.runtime import SpinningNode, latest, running
from formation_mabo.ros.transport.wire import odometry_bytes, on_raw
from formation_mabo.safety.guard import TICK, Guard
from formation_mabo.safety.protections import inactive_bumper
from formation_mabo.scenario.bases import base_of, topic_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import PERIOD, REPEATS, Orders, Status

_LAST_WORDS, _LAST_WORDS_PAUSE = 5, 0.02
"""A TurtleBot3 keeps its last speed for ever, so the guard's last word is zero, said more than once."""
_PROMPT_SPACING, _POSE_OVERDUE = 0.035, 0.06
"""Seconds. Poses prompt the commands, but no oftener than the first; after the second, a timer takes over."""
_LOOK_AROUND = 0.5
"""Seconds between looks at who else publishes."""


class GuardNode:
    def __init__(self, node: SpinningNode, mission: Mission) -> None:
        name = node.agent_in(mission)
        self._node = node
        self._clock = node.clock
        self._guard = guard = Guard(mission, name, process_number())
        self._link = CommandLink(node, mission)
        self._logged: Fault | None = None
        self._warning = ""
        self._prompted_at = -inf
        self._world_is_wanted = False
        self._readings = node.create_publisher(Float64MultiArray, READINGS, latest())
        self._world = node.create_publisher(Odometry, "world_odom", 10)
        self._send_status = note_sender(node, STATUS)
        self._send_observation = note_sender(node, OBSERVATIONS)
        self._senses = Senses(node, mission, name, guard.localiser, self._after_a_pose)
        self._scan_topic = topic_of(mission, name, "scan", node.fleet_root)
        node.create_subscription(LaserScan, self._scan_topic, self._on_scan, latest(1))
        self._hazard_topic = topic_of(mission, name, "hazards", node.fleet_root)
        self._reads_hazards = on_hazards(node, self._hazard_topic, self._bump)
        self._must_check_bumper = base_of(mission, name).has_bumper
        on_raw(node, TwistStamped, "cmd_vel_request", self._on_request, latest())
        on_note(node, ORDERS, Orders, self._on_orders)
        self._near = Following(
            node,
            lambda other: on_note(node, node.in_fleet(f"{other}/{STATUS}"), Status, partial(self._on_status, other)),
        )
        on_map(node, mission, partial(setattr, guard.surroundings, "space"))
        on_emergency_stop(node, self._stop)
        self._ticker = node.every(TICK, self._command, slack=0.0)
        node.every(PERIOD, self._report)
        node.every(_LOOK_AROUND, self._look_around)
        report_diagnostics(node, self._diagnose)

    def halt(self) -> None:
        for _ in range(_LAST_WORDS):
            self._send(STANDSTILL)
            time.sleep(_LAST_WORDS_PAUSE)
        self._link.flush()

    def _after_a_pose(self) -> None:
        now = self._clock.now()
        if readings := self._guard.readings_after_a_pose(now):
            self._readings.publish(pack_readings(self._clock.stamp(), readings, shift=-now))
        if now - self._prompted_at < _PROMPT_SPACING:
            return
        self._prompted_at = now
        self._command()
        self._ticker.postpone(_POSE_OVERDUE)
        localiser = self._guard.localiser
        if localiser.pose and self._world_is_wanted:
            stamp = self._clock.stamp() - localiser.latency.delay
            child = f"{self._node.agent_name}/base_link"
            self._world.publish(odometry_bytes(localiser.pose, localiser.velocity, stamp, WORLD, child))

    def _on_request(self, request: Velocity) -> None:
        if self._guard.on_request(request, self._clock.now()):
            self._command()

    def _on_scan(self, message: Any) -> None:
        stamp = seconds_of(message.header.stamp)
        age = self._clock.stamp() - stamp - self._guard.localiser.base_clock.offset
        self._guard.on_scan(scan_of(message), age, self._clock.now(), stamp)
        if observation := self._guard.collision_monitor.observation():
            self._send_observation(observation)

    def _bump(self, what: str) -> None:
        self._guard.on_bump(what)
        self._command()

    def _look_around(self) -> None:
        self._world_is_wanted = bool(self._world.get_subscription_count())
        if self._node.count_publishers(self._scan_topic):
            self._guard.collision_monitor.expect()
        if self._must_check_bumper and self._guard.told_to_move:
            self._check_bumper()
        rivals = self._link.rivals()
        warning = (
            f"its cmd_vel is also published by {', '.join(rivals)}: stop them, or they bypass the guard"
            if rivals
            else ""
        )
        warning = "; ".join(filter(None, [warning, self._guard.localiser.warning]))
        if warning and warning != self._warning:
            self._node.get_logger().warning(warning)
        self._warning = warning

    def _check_bumper(self) -> None:
        """Once, as it sets off: by then the base's topics have been discovered."""
        self._must_check_bumper = False
        published = bool(self._node.count_publishers(self._hazard_topic))
        if inactive := inactive_bumper(self._hazard_topic, published, self._reads_hazards):
            self._node.get_logger().warning(f"{inactive.text}: {inactive.remedy}")

    def _on_orders(self, orders: Orders) -> None:
        self._guard.on_orders(orders, self._clock.now())
        for _ in range(REPEATS if orders.asks_again else 0):
            self._send_status(self._guard.status(self._clock.now()))

    def _on_status(self, other: str, status: Status) -> None:
        self._guard.surroundings.on_status(other, status, self._clock.now())

    def _stop(self) -> None:
        self._guard.stop()
        self._command()

    def _command(self) -> None:
        command = self._guard.command(self._clock.now())
        # While the clock stands no watchdog can run out, and it may be only the clock that has stopped.
        self._send(STANDSTILL if self._clock.stands else command)

    def _send(self, command: Velocity) -> None:
        self._link.send(command, self._clock.stamp() - self._guard.localiser.base_clock.offset)

    def _report(self) -> None:
        if self._guard.base_fault or not self._link.connected:
            self._guard.base_fault = self._link.refresh()
        self._near.only(self._guard.surroundings.watched)
        self._guard.clock_fault = self._senses.simulator.fault()
        if not self._guard.must_report(self._clock.now()):
            return
        status = self._guard.status(self._clock.now())
        self._send_status(status)
        if (self._guard.told_to_move or self._logged) and status.fault != self._logged:
            self._logged = status.fault
            self._node.get_logger().warning(f"stopped: {status.fault}" if status.fault else "ready again")

    def _diagnose(self) -> Diagnosis:
        guard, latency = self._guard, self._guard.localiser.latency
        return Diagnosis(
            values={"pose delay (s)": f"{latency.delay:.3f}", "clock offset (s)": f"{latency.offset:.3f}"},
            error=str(guard.fault(self._clock.now()) or ""),
            warning=f"slowed for {guard.obstruction}" if guard.obstruction else self._warning,
        )


def main() -> None:
    with running("guard") as node:
        guard = GuardNode(node, node.scenario().mission)
        try:
            node.spin_for()
        finally:
            guard.halt()
