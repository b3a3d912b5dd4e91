"""The simulated plant in lockstep: it steps when every agent has sent its command."""

import json
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import IntegerRange, ParameterDescriptor
from rosgraph_msgs.msg import Clock

from formation_mabo.arrays import Array
from formation_mabo.campaign.world import World
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.engines.lockstep_messages import Lockstep, pack_state, read_twist
from formation_mabo.ros.transport.codecs import seconds_of
from formation_mabo.ros.transport.node import DdsNode, profile_of
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import latched
from formation_mabo.runtime.display_state import DisplayState
from formation_mabo.runtime.messages import WORLD, Reply
from formation_mabo.runtime.readings import pack_readings
from formation_mabo.runtime.topics import StepSetpoint
from formation_mabo.simulation.plant import SimulatedPlant


class LockstepPlant:
    def __init__(self, node: DdsNode, fleet: Fleet, plant: SimulatedPlant) -> None:
        self._node = node
        self._fleet = fleet
        self._world = World(fleet, plant)
        self._time = Lockstep(fleet.mission)
        self._episode = -1
        self._step = 0
        self._recorded = 0
        """The step up to which the learner has taken the records."""
        self._commands: dict[str, Array] = {}
        natural = [IntegerRange(from_value=0, to_value=2**63 - 1)]
        for name, text in (
            ("seed", "Of disturbance and noise."),
            ("episode", "The least number of the next episode."),
        ):
            node.declare_parameter(name, 0, ParameterDescriptor(description=text, integer_range=natural))
        self._clock = node.create_publisher(Clock, "clock", 10)
        qos = profile_of(latched())
        self._odometry = [node.create_publisher(Odometry, f"{name}/odom", qos) for name in fleet.names]
        self._readings = {name: node.advertise(topics.LOCKSTEP_READINGS.of(name)) for name in self._world.readings}
        self._setpoints = {name: node.advertise(topics.SETPOINT.of(name)) for name in self._world.setpoints}
        self._display = DisplayState(node)
        self._step_results = node.advertise(topics.STEP_RESULTS)
        for name in fleet.names:
            node.create_subscription(TwistStamped, f"{name}/cmd_vel", partial(self._commanded, name), qos)
        node.subscribe(topics.RECORDED, self._acknowledged)
        node.serve(topics.RESET_PLANT, self._reset)

    def _reset(self, _request: None) -> Reply:
        self._episode = max(self._episode + 1, self._node.get_parameter("episode").value)
        self._step = self._recorded = 0
        self._world.reset(self._node.get_parameter("seed").value, self._episode)
        self._publish()
        return Reply(True, f"episode {self._episode}")

    def _commanded(self, name: str, message: Any) -> None:
        if self._time.moment(message.header.stamp) == (self._episode, self._step):
            self._commands[name] = read_twist(message.twist, self._fleet.plant.inputs.values())
            self._advance()

    def _acknowledged(self, count: int) -> None:
        episode, step = divmod(count, self._fleet.mission.steps + 1)
        if episode == self._episode:
            self._recorded = step
            self._advance()

    def _advance(self) -> None:
        if len(self._commands) < len(self._fleet.names):
            return
        # A learner that falls far behind would lose records from its queues.
        far_ahead = self._step > self._recorded + topics.QUEUED_RECORDS // 2
        if far_ahead and self._node.count_publishers(self._node.in_fleet(topics.RECORDED.name)):
            return
        step_result = self._world.step(np.array([self._commands[name] for name in self._fleet.names]))
        if step_result:
            self._step_results.publish(json.dumps(step_result.model_dump()))
        self._step += 1
        self._publish()

    def _publish(self) -> None:
        self._commands = {}
        stamp = self._time.stamp(self._episode, self._step)
        for name, readings in self._world.readings.items():
            self._readings[name].publish(pack_readings(seconds_of(stamp), readings))
        if self._world.navigator:
            self._display.publish(self._world.navigator)
        for name, setpoint in self._world.setpoints.items():
            note = StepSetpoint(
                moment=(self._episode, self._step), setpoint=setpoint, near=self._world.neighbour_sets.near[name]
            )
            self._setpoints[name].publish(note)
        for name, publisher, state in zip(self._fleet.names, self._odometry, self._world.measured, strict=True):
            publisher.publish(pack_state(self._fleet.plant, state, stamp, WORLD, f"{name}/base_link"))
        self._clock.publish(Clock(clock=stamp))
