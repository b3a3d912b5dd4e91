"""The stand-in bases' topics, as the scenario names them; and a simulator's `/clock`."""

from array import array
from collections.abc import Mapping
from functools import partial
from math import isnan
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Empty

from formation_mabo.geometry import Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.devices.base_link import pose_source
from formation_mabo.ros.engines.standin_frames import RehearsedFrames
from formation_mabo.ros.transport.packing import WORLD, odometry_at, stamp_at
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.ros.transport.wire import odometry_bytes, on_raw
from formation_mabo.scenario.bases import nomotion_service, topic_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.simulation.standins import PERIOD, Report, StandIn, StandIns

_CLOCK_TICK = 0.02
"""Real seconds."""


class ClockSource:
    """Publishes `/clock` at `pace` times real time. A tick that a busy computer skips slows it down."""

    def __init__(self, node: SpinningNode, pace: float = 1.0) -> None:
        self.pace = pace
        self._time = 0.0
        self._publisher = node.create_publisher(Clock, "/clock", 1)
        node.create_timer(_CLOCK_TICK, self._tick, clock=RosClock(clock_type=ClockType.STEADY_TIME))

    def _tick(self) -> None:
        self._time += self.pace * _CLOCK_TICK
        self._publisher.publish(Clock(clock=stamp_at(self._time)))


class _BaseTopics:
    """What one stand-in publishes."""

    def __init__(self, node: SpinningNode, fleet: Fleet, name: str, standin: StandIn, has_lidar: bool) -> None:
        mission, root = fleet.mission, node.fleet_root
        qos = 10 if fleet.members[name].base.reliable_odometry else latest()
        self.odometry = node.create_publisher(Odometry, topic_of(mission, name, "odom", root), qos)
        self._source = pose_source(mission)
        if self._source:
            self._poses = node.create_publisher(
                self._source.kind, topic_of(mission, name, "pose", root), self._source.qos
            )
        self._standin = standin
        if mission.robots.localisation == "amcl":
            node.create_service(Empty, nomotion_service(mission, name, root), self._locate_afresh)
        if has_lidar:
            self._scans = node.create_publisher(LaserScan, topic_of(mission, name, "scan", root), latest())
        self._body = "base_footprint"
        self._frames: RehearsedFrames | None = None
        if mission.robots.localisation == "tf":
            names = tf_names(mission, name, root)
            self._body = names.base
            self._frames = RehearsedFrames(node, names, name, mission.robots.tf_timeout)

    def _locate_afresh(self, _request: Any, response: Any) -> Any:
        self._standin.located = None
        return response

    def publish(self, report: Report, seconds: float) -> None:
        self.odometry.publish(odometry_bytes(report.odometry, report.velocity, seconds, "odom", self._body))
        if report.scan:
            self._scans.publish(_laser_scan(report.scan, stamp_at(seconds)))
        if self._frames and report.located:
            self._frames.publish(report.located, report.odometry, seconds)
        if self._source and report.located:
            world = odometry_at(report.located, report.velocity, stamp_at(seconds), WORLD, "")
            world.pose.pose.position.z = report.height
            if isnan(report.located[2]):
                world.pose.pose.orientation.z = world.pose.pose.orientation.w = 0.0
            message = self._source.kind(header=world.header)
            message.pose = world.pose if hasattr(message.pose, "pose") else world.pose.pose
            self._poses.publish(message)


def _laser_scan(scan: Scan, stamp: Any) -> Any:
    message = LaserScan(angle_min=scan.first_angle, angle_increment=scan.angle_step)
    message.header.stamp = stamp
    message.header.frame_id = "base_scan"
    message.angle_max = scan.first_angle + scan.angle_step * (len(scan.ranges) - 1)
    message.range_min = scan.range_min
    message.range_max = scan.range_max
    message.ranges = array("f", scan.ranges.astype("float32").tobytes())
    return message


class StandInBases:
    """`command_types` gives some bases another type than the scenario's."""

    def __init__(
        self, node: SpinningNode, fleet: Fleet, standins: StandIns, command_types: Mapping[str, str] | None = None
    ) -> None:
        self._clock = node.clock
        self._standins = standins
        has_lidar = standins.plant.scans() is not None
        self.topics = {name: _BaseTopics(node, fleet, name, standins.bases[name], has_lidar) for name in fleet.names}
        for name in fleet.names:
            wanted = (command_types or {}).get(name, fleet.mission.robots.command_type)
            topic = topic_of(fleet.mission, name, "cmd_vel", node.fleet_root)
            on_raw(node, Twist if wanted == "twist" else TwistStamped, topic, partial(self._receive, name), 1)
        self._received = False
        """Whether a command has come since the timer last fired."""
        self._deferrals = 0
        self._timer = node.every(PERIOD, self._publish, slack=0.0)

    def _receive(self, name: str, velocity: Velocity) -> None:
        now = self._clock.now()
        self._standins.skip_stall(now)
        self._standins.command(name, velocity, now)
        self._received = True

    def _publish(self) -> None:
        # The node hears one message between two timers. On a busy computer this timer is always due,
        # and commands would wait for seconds while the poses look timely. So the commands go first.
        received, self._received = self._received, False
        if received and self._deferrals < len(self.topics):
            self._deferrals += 1
            self._timer.postpone(0.0)
            return
        self._deferrals = 0
        # Read together, or the time that the physics takes would go into the stamps.
        now, stamp = self._clock.now(), self._clock.stamp()
        self._standins.skip_stall(now)
        for report in self._standins.reports(now):
            self.topics[report.name].publish(report, stamp + report.time - now)
        self._timer.postpone(self._standins.next_report() - self._clock.now())
