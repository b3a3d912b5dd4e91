"""The stand-in bases' topics, as the scenario names them; and a simulator's `/clock`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rosgraph_msgs.msg import Clock

from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.engines.standin_frames import RehearsedFrames
from formation_mabo.ros.transport.base_link import pose_source
from formation_mabo.ros.transport.packing import WORLD, odometry_at, stamp_at, velocity_of
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.simulation.standins import PERIOD, Report, StandIns

_CLOCK_TICK = 0.02
"""Real seconds."""
_LOOKS_PER_PERIOD = 5
"""Reports leave at most a fifth of a period late."""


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

    def __init__(self, node: SpinningNode, fleet: Fleet, name: str) -> None:
        mission, root = fleet.mission, node.fleet_root
        qos = 10 if fleet.members[name].base.reliable_odometry else latest()
        self.odometry = node.create_publisher(Odometry, topic_of(mission, name, "odom", root), qos)
        self._source = pose_source(mission)
        if self._source:
            self._poses = node.create_publisher(
                self._source.kind, topic_of(mission, name, "pose", root), self._source.qos
            )
        self._body = "base_footprint"
        self._frames: RehearsedFrames | None = None
        if mission.robots.localisation == "tf":
            names = tf_names(mission, name, root)
            self._body = names.base
            self._frames = RehearsedFrames(node, names, name, mission.robots.tf_timeout)

    def publish(self, report: Report, seconds: float) -> None:
        stamp = stamp_at(seconds)
        self.odometry.publish(odometry_at(report.odometry, report.velocity, stamp, "odom", self._body))
        if self._frames:
            self._frames.publish(report.located, report.odometry, seconds)
        if self._source:
            world = odometry_at(report.located, report.velocity, stamp, WORLD, "")
            message = self._source.kind(header=world.header)
            message.pose = world.pose if hasattr(message.pose, "pose") else world.pose.pose
            self._poses.publish(message)


class StandInBases:
    """`command_types` gives some bases another type than the scenario's."""

    def __init__(
        self, node: SpinningNode, fleet: Fleet, standins: StandIns, command_types: Mapping[str, str] | None = None
    ) -> None:
        self._clock = node.clock
        self._standins = standins
        self.topics = {name: _BaseTopics(node, fleet, name) for name in fleet.names}
        for name in fleet.names:
            wanted = (command_types or {}).get(name, fleet.mission.robots.command_type)
            topic = topic_of(fleet.mission, name, "cmd_vel", node.fleet_root)
            node.create_subscription(Twist if wanted == "twist" else TwistStamped, topic, partial(self._hear, name), 10)
        node.every(PERIOD / _LOOKS_PER_PERIOD, self._publish)

    def _hear(self, name: str, message: Any) -> None:
        self._standins.command(name, velocity_of(getattr(message, "twist", message)), self._clock.now())

    def _publish(self) -> None:
        now = self._clock.now()
        for report in self._standins.reports(now):
            self.topics[report.name].publish(report, self._clock.stamp() + report.time - now)
