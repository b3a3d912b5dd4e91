"""A controller in lockstep with the simulated plant: it answers each odometry message with one command."""

from functools import partial
from time import process_time
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from formation_mabo.arrays import Array
from formation_mabo.control.agent import Agent
from formation_mabo.control.mailbox import Mailbox
from formation_mabo.control.message import Message
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.engines.lockstep_messages import Lockstep, unpack_state, write_twist
from formation_mabo.ros.transport.codecs import seconds_of
from formation_mabo.ros.transport.node import DdsNode, profile_of
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import latched
from formation_mabo.runtime.diagnostics import ControllerDiagnostics
from formation_mabo.runtime.exchange import Exchange
from formation_mabo.runtime.messages import FloatArray
from formation_mabo.runtime.readings import label_of, unpack_readings
from formation_mabo.runtime.records import RecordPublisher
from formation_mabo.runtime.topics import StepSetpoint
from formation_mabo.supervision.records import Record


class LockstepController:
    def __init__(self, node: DdsNode, fleet: Fleet, agent: Agent) -> None:
        self._node = node
        self._fleet = fleet
        self._agent = agent
        self._lockstep = Lockstep(fleet.mission)
        self._mailbox = Mailbox(agent)
        self._exchange = Exchange(node, agent, self._mailbox, latched(topics.MULTIPLIERS.qos.depth))
        self._records = RecordPublisher(node, topics.LOCKSTEP_RECORD)
        self._diagnostics = ControllerDiagnostics(node, self._exchange.received_at)
        self._commands = node.create_publisher(TwistStamped, "cmd_vel", profile_of(latched()))
        self._world_odometry = node.create_publisher(Odometry, "world_odom", 10)
        node.create_subscription(Odometry, "odom", self._measured, profile_of(latched()))
        node.subscribe(topics.LOCKSTEP_READINGS.of(agent.name), self._on_readings)
        node.declare_tunables(agent.member.tunables, agent.configure)

        self._moment = (-1, 0)
        """The episode and step of the latest odometry."""
        self._unanswered: Any = None
        self._readings = FloatArray(np.zeros(0))
        self._setpoints: dict[str, StepSetpoint | None] = dict.fromkeys(agent.guided if fleet.navigates else ())
        for name in self._setpoints:
            node.subscribe(topics.SETPOINT.of(name), partial(self._setpoints.__setitem__, name))

    def serve(self) -> None:
        while self._node.spin_until(self._is_asked):
            odometry = self._unanswered
            self._unanswered = None
            self._step(odometry)

    def _is_asked(self) -> bool:
        """With each odometry message come a base's readings, and a navigated robot's setpoint."""
        if not self._unanswered or any(
            not setpoint or setpoint.moment != self._moment for setpoint in self._setpoints.values()
        ):
            return False
        if not self._fleet.guarded:
            return True
        return label_of(self._readings) == seconds_of(self._unanswered.header.stamp)

    def _on_readings(self, message: FloatArray) -> None:
        self._readings = message

    def _measured(self, odometry: Any) -> None:
        moment = self._lockstep.moment(odometry.header.stamp)
        if moment > self._moment:
            self._moment = moment
            self._unanswered = odometry

    def _step(self, odometry: Any) -> None:
        began = process_time()
        agent, plant = self._agent, self._fleet.plant
        episode, step = self._moment
        state = unpack_state(plant, odometry)
        self._world_odometry.publish(odometry)
        if step == self._fleet.mission.steps:
            self._records.publish(Record(episode, step, state, np.zeros(len(plant.inputs))))
            return
        if step == 0:
            agent.reset(episode)
        if self._fleet.guarded:
            agent.sense(unpack_readings(self._readings), step * self._fleet.mission.dt)
        for name, note in self._setpoints.items():
            if note:
                agent.follow(name, note.setpoint)
                agent.watch(note.near)
        self._exchange.paths.update(agent.watched)
        if not self._negotiate(step, state):
            return
        command = agent.finish()
        twist = TwistStamped()
        twist.header.stamp = odometry.header.stamp
        write_twist(twist.twist, plant.inputs.values(), command)
        self._commands.publish(twist)
        self._diagnostics.effort = agent.effort()._replace(seconds=process_time() - began)
        self._records.publish(Record(episode, step, state, command, self._diagnostics.effort))

    def _negotiate(self, step: int, state: Array) -> bool:
        """False if the learner ended this episode early, and the next has begun."""
        agent, mailbox = self._agent, self._mailbox
        message: Message | None = agent.begin(step, state)
        while message:
            mailbox.post(message)
            self._exchange.send()
            self._node.spin_until(lambda: self._unanswered or mailbox.complete(agent.watched))
            if self._unanswered:
                return False
            mailbox.deliver()
            message = agent.advance()
        return True
