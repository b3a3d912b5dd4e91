"""A controller in real or simulated time. A step's rounds run just before it begins, and end when it does."""

import time
from math import ceil, cos, inf, sin
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from formation_mabo.arrays import Array, wrap
from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.control.message import Message
from formation_mabo.estimation.localisation import SILENCE
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.nodes.controller_health import Health
from formation_mabo.ros.transport.exchange import Conversation
from formation_mabo.ros.transport.notes import ORDERS, on_note
from formation_mabo.ros.transport.packing import pose_of, seconds_of, write_twist
from formation_mabo.ros.transport.records import RecordWriter
from formation_mabo.ros.transport.runtime import SpinningNode, latest
from formation_mabo.scenario.reference import Reference
from formation_mabo.supervision.orders import LINK_TIMEOUT, PERIOD, Orders
from formation_mabo.supervision.records import Effort, Record

_PATH_LIFE = 4
"""Steps for which another robot's last path is believed."""


class RealTimeController:
    def __init__(self, node: SpinningNode, fleet: Fleet, agent: DistributedAgent) -> None:
        self._node, self._fleet, self._agent, self._dt = node, fleet, agent, fleet.mission.dt
        self._clock = node.clock
        self._budget = fleet.mission.robots.negotiation * self._dt
        self._orders = Orders(run=0)
        self._ordered_at = self._measured_at = -inf
        self._origin = inf
        """The time of step 0."""
        self._joined: int | None = None
        self._next_step, self._warm = 0, False
        self._pose, self._velocity = np.zeros(3), np.zeros(2)
        self._command: Array = np.zeros(2)
        self._talk, self._records = Conversation(node, agent, latest(8)), RecordWriter(node, lossy=True)
        self._health = Health(node, self._talk.multipliers)
        self._requests = node.create_publisher(TwistStamped, "cmd_vel_request", latest())
        node.create_subscription(Odometry, "world_odom", self._measured, latest())
        on_note(node, node.in_fleet(ORDERS), Orders, self._ordered)
        # From the same thread as the solver, so that the guard notices a hang.
        node.every(PERIOD, self._request)

    def serve(self) -> None:
        while True:
            if self._may_move():
                self._step()
            else:
                self._joined, self._command = None, np.zeros(2)
                self._node.spin_until(self._may_move)

    def _may_move(self) -> bool:
        now = self._clock.now()
        fresh = now - self._ordered_at < LINK_TIMEOUT and now - self._measured_at < 2 * SILENCE
        return fresh and self._orders.moves(self._agent.name)

    def _ordered(self, orders: Orders) -> None:
        now, last = self._clock.now(), self._orders
        if orders.serial <= last.serial if orders.run == last.run else now - self._ordered_at < LINK_TIMEOUT:
            return
        # The order that travelled fastest sets the clock. It may creep, as two computers' clocks do.
        self._origin = min(self._origin + 2e-5 if orders.epoch == last.epoch else inf, now - orders.time)
        self._orders, self._ordered_at = orders, now

    def _measured(self, message: Any) -> None:
        self._pose = np.array(pose_of(message.pose.pose))
        self._velocity[:] = message.twist.twist.linear.x, message.twist.twist.angular.z
        self._measured_at = self._clock.now() - min(
            max(self._clock.stamp() - seconds_of(message.header.stamp), 0.0), 1.0
        )

    def _request(self) -> None:
        message = TwistStamped()
        message.header.stamp = self._node.get_clock().now().to_msg()
        write_twist(message.twist, self._fleet.plant.inputs.values(), self._command)
        self._requests.publish(message)

    def _wait(self, until: float) -> bool:
        """False if the orders changed meanwhile."""
        return not self._node.spin_until(
            lambda: self._orders.epoch != self._joined or not self._may_move(), until - self._clock.now()
        )

    def _step(self) -> None:
        agent, orders = self._agent, self._orders
        if self._joined != orders.epoch:
            self._joined, self._next_step, self._command = orders.epoch, orders.first_step, np.zeros(2)
            agent.reset(orders.epoch)
            self._warm = False
            agent.head_home(orders.phase == "home")
        step = max(self._next_step, ceil((self._clock.now() - self._origin) / self._dt))
        if self._next_step > orders.first_step:
            self._health.missed += step - self._next_step
        self._next_step = step + 1
        if not self._wait(self._origin + step * self._dt - self._budget):
            return
        due, start = self._origin + step * self._dt, time.process_time()
        command: Array = np.zeros(2)
        effort = Effort()
        if orders.phase == "home" or step < self._fleet.mission.steps:
            self._follow(self._orders)
            self._negotiate(step, due)
            command, effort = agent.finish().copy(), agent.effort()
            self._health.effort = effort
        seconds, late = time.process_time() - start, self._clock.now() > due + 0.1 * self._dt
        self._health.missed += late
        if self._wait(due):
            self._command = command
            self._request()
            self._records.write(
                Record(orders.epoch, step, self._pose_at(due), command, effort._replace(seconds=seconds, missed=late))
            )

    def _follow(self, orders: Orders) -> None:
        agent = self._agent
        if orders.phase == "run":
            if orders.legs != agent.reference.legs.tolist():
                agent.reference = Reference(np.array(orders.legs))
            agent.plan.slot[:] = orders.slots[agent.name]
            agent.link(orders.active)
        # Until a robot's path is heard, it is an obstacle where it was last seen.
        for other in agent.watched:
            seen = self._talk.seen.get(other)
            current = seen and seen.episode == orders.epoch and self._next_step - seen.step <= _PATH_LIFE + 1
            if other in orders.places and not (current and other in orders.active):
                self._talk.seen.pop(other, None)
                agent.see(other, np.tile(orders.places[other][:2], (len(agent.plan.states), 1)), yields=False)

    def _negotiate(self, step: int, due: float) -> None:
        """No round waits for more than its share of the time, and what arrives late counts in the next."""
        agent, talk = self._agent, self._talk
        watched = [other for other in agent.watched if other in self._orders.active]
        if talk.multipliers.label[:2] == (agent.episode, step - 1) and self._warm:
            talk.catch_up()
        self._warm = True
        message: Message | None = agent.begin(step, self._pose, max(due - self._measured_at, 0.0))
        while message:
            talk.send(message)
            self._node.spin_until(lambda: talk.complete(watched), min(0.22 * self._budget, due - self._clock.now()))
            talk.deliver(_PATH_LIFE)
            message = agent.advance()
            if self._clock.now() > due - 0.05 * self._budget:
                return

    def _pose_at(self, moment: float) -> Array:
        (x, y, yaw), (length, turn) = self._pose, self._velocity * (moment - self._measured_at)
        return np.array([x + length * cos(yaw + turn / 2), y + length * sin(yaw + turn / 2), wrap(yaw + turn)])
