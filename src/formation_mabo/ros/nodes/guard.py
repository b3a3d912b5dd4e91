"""`/<agent>/guard`: the only publisher of a real base's `cmd_vel`, and the source of its world pose."""

import time
from functools import partial
from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from formation_mabo.estimation.frame_tree import Link
from formation_mabo.estimation.tf_pose import TfPose
from formation_mabo.ros.transport.base_link import CommandLink, pose_source
from formation_mabo.ros.transport.notes import ORDERS, note_sender, on_emergency_stop, on_note, report_diagnostics
from formation_mabo.ros.transport.packing import WORLD, odometry_at, pose_of, seconds_of, stamp_at
from formation_mabo.ros.transport.runtime import SpinningNode, latest, running
from formation_mabo.ros.transport.simulator_watch import SimulatorWatch
from formation_mabo.ros.transport.tf_link import on_links
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.guard import Guard
from formation_mabo.supervision.orders import PERIOD, Orders, Status

_TICK = 0.04


class GuardNode:
    def __init__(self, node: SpinningNode, mission: Mission) -> None:
        self._node, name = node, node.agent_in(mission)
        self._clock = node.clock
        self._simulator = SimulatorWatch(node)
        self._guard, self._link = Guard(mission, name), CommandLink(node, mission)
        self._localiser, self._logged = self._guard.localiser, ""
        self._early_pose: Any = None
        self._world = node.create_publisher(Odometry, "world_odom", 10)
        self._send_status = note_sender(node, "guard_status")
        node.create_subscription(Odometry, topic_of(mission, name, "odom", node.fleet_root), self._odometry, latest())
        if source := pose_source(mission):
            node.create_subscription(
                source[0], topic_of(mission, name, "pose", node.fleet_root), self._absolute, source[1]
            )
        if mission.robots.localisation == "tf":
            names = tf_names(mission, name, node.fleet_root)
            frames = TfPose(names, mission.robots.tf_timeout)
            self._localiser.why_silent = frames.fault
            on_links(node, names.topic, partial(self._transformed, frames))
        node.create_subscription(TwistStamped, "cmd_vel_request", self._requested, latest())
        on_note(node, node.in_fleet(ORDERS), Orders, lambda orders: self._guard.hear_orders(orders, self._clock.now()))
        for other in self._guard.watched:
            on_note(node, node.in_fleet(f"{other}/guard_status"), Status, partial(self._other, other))
        on_emergency_stop(node, self._stop)
        node.every(_TICK, self._command)
        node.every(PERIOD, self._report)
        report_diagnostics(node, self._diagnostics)

    def halt(self) -> None:
        """A TurtleBot3 keeps its last speed for ever, so the last word is zero, said more than once."""
        for _ in range(5):
            self._link.send(0.0, 0.0, self._base_time())
            time.sleep(0.02)
        self._link.flush()

    def _odometry(self, message: Any) -> None:
        if not self._clock.started:
            # Before the first tick, every stamp seems to come from the future.
            return
        stamp = seconds_of(message.header.stamp)
        twist, times = message.twist.twist, (stamp, self._clock.arrival(stamp), self._clock.now())
        self._simulator.hear(times[0])
        if self._localiser.odometry(pose_of(message.pose.pose), (twist.linear.x, twist.angular.z), *times):
            self._publish_pose()
        elif self._early_pose:
            self._absolute(self._early_pose)

    def _absolute(self, message: Any) -> None:
        if not self._clock.started:
            self._early_pose = message if hasattr(message.pose, "pose") else None
            return
        pose = pose_of(getattr(message.pose, "pose", message.pose))
        stamp = seconds_of(message.header.stamp)
        if self._localiser.absolute(pose, stamp, self._clock.arrival(stamp), self._clock.now()):
            self._publish_pose()
        # AMCL speaks only when the robot moves, so a pose that came before any odometry is kept.
        self._early_pose = message if hasattr(message.pose, "pose") and self._localiser.pose is None else None

    def _transformed(self, frames: TfPose, links: list[Link]) -> None:
        now = self._clock.now()
        fix = frames.hear(links, now)
        if fix and self._localiser.absolute(fix.pose, fix.stamp, self._clock.stamp(), now, fix.corrected):
            self._publish_pose()

    def _publish_pose(self) -> None:
        localiser = self._localiser
        if localiser.pose:
            stamp = stamp_at(self._clock.stamp() - localiser.delay)
            child = f"{self._node.agent_name}/base_link"
            self._world.publish(odometry_at(localiser.pose, localiser.velocity, stamp, WORLD, child))

    def _requested(self, message: Any) -> None:
        self._guard.hear_request(message.twist.linear.x, message.twist.angular.z, self._clock.now())
        self._command()

    def _other(self, name: str, status: Status) -> None:
        self._guard.hear_status(name, status, self._clock.now())

    def _stop(self) -> None:
        self._guard.stop()
        self._command()

    def _base_time(self) -> float:
        return self._clock.stamp() - (self._localiser.base_clock.offset or 0.0)

    def _command(self) -> None:
        command = self._guard.command(self._clock.now())
        if self._clock.stands:
            # No watchdog can run out now, and it may be only the clock that has stopped, not the robot.
            command = (0.0, 0.0)
        self._link.send(*command, self._base_time())

    def _report(self) -> None:
        self._guard.base_fault = self._link.refresh()
        self._guard.clock_fault = self._simulator.fault()
        status = self._guard.status(self._clock.now())
        self._send_status(status)
        if (self._guard.told_to_move or self._logged) and status.fault != self._logged:
            self._logged = status.fault
            self._node.get_logger().warning(f"stopped: {status.fault}" if status.fault else "ready again")

    def _diagnostics(self) -> tuple[str, str, dict[str, object]]:
        guard, offset = self._guard, self._localiser.lateness.offset or 0.0
        values: dict[str, object] = {
            "pose delay (s)": f"{self._localiser.delay:.3f}",
            "clock offset (s)": f"{offset:.3f}",
        }
        return guard.fault(self._clock.now()), guard.obstruction and f"slowed for {guard.obstruction}", values


def main() -> None:
    with running("guard") as node:
        guard = GuardNode(node, node.scenario().mission)
        try:
            node.spin_for()
        finally:
            guard.halt()
