"""The simulated plant in real time, behaving on ROS like the bases that the scenario names."""

from functools import partial
from itertools import count
from math import inf
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rosgraph_msgs.msg import Clock

from formation_mabo.estimation.localisation import compose, origin
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.engines.standin_frames import RehearsedFrames
from formation_mabo.ros.transport.base_link import pose_source
from formation_mabo.ros.transport.packing import WORLD, odometry_at, read_twist, seconds_of, stamp_at
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.frames import tf_names
from formation_mabo.simulation.simulator import Simulator

PERIOD = 0.05
_CLOCK_TICK = 0.025


def _keep_time(node: SpinningNode) -> None:
    """A rehearsal is its own simulator. A tick that a busy computer skips slows its time down."""
    publisher, ticks = node.create_publisher(Clock, "/clock", 1), count(1)
    node.create_timer(
        _CLOCK_TICK,
        lambda: publisher.publish(Clock(clock=stamp_at(next(ticks) * _CLOCK_TICK))),
        clock=RosClock(clock_type=ClockType.STEADY_TIME),
    )


class RealTimePlant:
    def __init__(self, node: SpinningNode, fleet: Fleet, simulator: Simulator) -> None:
        self._fleet, self._simulator, mission = fleet, simulator, fleet.mission
        self._clock = node.clock
        self._commands, self._commanded_at = np.zeros((len(fleet.names), 2)), np.full(len(fleet.names), -inf)
        self._timeouts = np.array([member.base.command_timeout for member in fleet.members.values()])
        # Each robot's odometry starts from zero.
        self._origins = [origin((0.0, 0.0, 0.0), tuple(start)) for start in simulator.states.tolist()]
        self._time, self._source = self._clock.now(), pose_source(mission)
        self._odometry, self._poses = [], []
        self._frames: list[RehearsedFrames] = []
        self._bodies = ["base_footprint"] * len(fleet.names)
        kind = Twist if mission.robots.command_type == "twist" else TwistStamped
        for index, (name, member) in enumerate(fleet.members.items()):
            qos = 10 if member.base.reliable_odometry else latest()
            self._odometry.append(
                node.create_publisher(Odometry, topic_of(mission, name, "odom", node.fleet_root), qos)
            )
            node.create_subscription(
                kind, topic_of(mission, name, "cmd_vel", node.fleet_root), partial(self._commanded, index), 10
            )
            if self._source:
                self._poses.append(
                    node.create_publisher(
                        self._source[0], topic_of(mission, name, "pose", node.fleet_root), self._source[1]
                    )
                )
            if mission.robots.localisation == "tf":
                names = tf_names(mission, name, node.fleet_root)
                self._frames.append(RehearsedFrames(node, names, name, mission.robots.tf_timeout))
                self._bodies[index] = names.base
        node.every(PERIOD / 10, self._tick)
        if node.clock.simulated:
            _keep_time(node)

    def _commanded(self, index: int, message: Any) -> None:
        base = self._fleet.members[self._fleet.names[index]].base
        command = np.array(base.feasible(*read_twist(getattr(message, "twist", message), ("vx", "wz"))))
        if base.resolution:
            command = np.trunc(command / base.resolution + 1e-9 * np.sign(command)) * base.resolution
        self._commands[index], self._commanded_at[index] = command, self._clock.now()

    def _tick(self) -> None:
        now, simulator = self._clock.now(), self._simulator
        if now < self._time + PERIOD:
            return
        self._commands[now - self._commanded_at > self._timeouts] = 0
        while now >= self._time + PERIOD:
            before = simulator.states.copy()
            simulator.step(self._commands)
            self._time += PERIOD
        stamp, change = stamp_at(self._clock.stamp() - (now - self._time)), (simulator.states - before) / PERIOD
        for index, (x, y, yaw) in enumerate(simulator.measure().tolist()):
            velocity = float(change[index, :2] @ (np.cos(yaw), np.sin(yaw))), float(change[index, 2])
            local = compose(self._origins[index], (x, y, yaw))
            self._odometry[index].publish(odometry_at(local, velocity, stamp, "odom", self._bodies[index]))
            if self._frames:
                self._frames[index].publish((x, y, yaw), local, seconds_of(stamp))
            if self._source:
                world, message = odometry_at((x, y, yaw), velocity, stamp, WORLD, ""), self._source[0]()
                message.header, message.pose = (
                    world.header,
                    world.pose if hasattr(message.pose, "pose") else world.pose.pose,
                )
                self._poses[index].publish(message)
