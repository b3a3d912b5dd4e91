"""A controller in lockstep with the simulated plant: it answers each odometry message with one command."""

from time import process_time
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from formation_mabo.control.agent import Agent
from formation_mabo.control.message import Message
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.nodes.controller_health import Health
from formation_mabo.ros.transport.exchange import Conversation
from formation_mabo.ros.transport.packing import Lockstep, unpack_state, write_twist
from formation_mabo.ros.transport.records import RecordWriter
from formation_mabo.ros.transport.runtime import SpinningNode, latched
from formation_mabo.supervision.records import Record


class LockstepController:
    def __init__(self, node: SpinningNode, fleet: Fleet, agent: Agent) -> None:
        self._node, self._fleet, self._agent = node, fleet, agent
        self._clock, self._moment = Lockstep(fleet.mission), (-1, 0)
        self._odometry: Any = None
        self._talk, self._records = Conversation(node, agent, latched(8)), RecordWriter(node)
        self._health = Health(node, self._talk.multipliers)
        self._commands = node.create_publisher(TwistStamped, "cmd_vel", latched(1))
        self._world_odometry = node.create_publisher(Odometry, "world_odom", 10)
        node.create_subscription(Odometry, "odom", self._measured, latched(1))

    def serve(self) -> None:
        while self._node.spin_until(lambda: self._odometry):
            odometry, self._odometry = self._odometry, None
            self._step(odometry)

    def _measured(self, odometry: Any) -> None:
        moment = self._clock.moment(odometry.header.stamp)
        if moment > self._moment:
            self._moment, self._odometry = moment, odometry

    def _step(self, odometry: Any) -> None:
        agent, plant, (episode, step), start = self._agent, self._fleet.plant, self._moment, process_time()
        state = unpack_state(plant, odometry)
        self._world_odometry.publish(odometry)
        if step == self._fleet.mission.steps:
            self._records.write(Record(episode, step, state, np.zeros(len(plant.inputs))))
            return
        if step == 0:
            agent.reset(episode)
        message: Message | None = agent.begin(step, state)
        while message:
            self._talk.send(message)
            self._node.spin_until(lambda: self._odometry or self._talk.complete(agent.watched))
            if self._odometry:
                # The learner ended this episode early, and the next has begun.
                return
            self._talk.deliver()
            message = agent.advance()
        command, twist = agent.finish(), TwistStamped()
        twist.header.stamp = odometry.header.stamp
        write_twist(twist.twist, plant.inputs.values(), command)
        self._commands.publish(twist)
        self._health.effort = agent.effort()
        self._records.write(
            Record(episode, step, state, command, agent.effort()._replace(seconds=process_time() - start))
        )
