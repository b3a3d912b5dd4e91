"""Drives an agent in real time. It does no I/O: messages and the time go in, and `tick` does what is due."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf
from time import process_time

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.control.mailbox import Mailbox
from formation_mabo.control.recording import Recording
from formation_mabo.estimation.readings import Reading
from formation_mabo.geometry import STANDSTILL, Velocity
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import Orders
from formation_mabo.supervision.records import Effort, Record
from formation_mabo.supervision.schedule import Schedule

_PATH_TIMEOUT = 4
"""Steps for which another robot's last path is used."""
_AT_REST = 0.3
"""Seconds for which a robot has stood when the fleet sets off, at the least."""
_MOST_READINGS = 400
"""Kept for the next step, while none is being taken."""


class Stage(Enum):
    BEFORE_ROUNDS = auto()
    NEGOTIATING = auto()
    READY = auto()
    """The command waits for its moment."""


@dataclass
class Step:
    epoch: int
    number: int
    follows_on: bool
    """Whether the agent has planned a step of this epoch before."""
    stage: Stage = Stage.BEFORE_ROUNDS
    round_ends: float = inf
    command: Array = field(default_factory=lambda: np.zeros(2))
    effort: Effort = field(default_factory=Effort)
    processor_seconds: float = 0.0


class RealTimeControl:
    def __init__(self, mission: Mission, agent: DistributedAgent) -> None:
        self._mission = mission
        self._agent = agent
        self.schedule = Schedule(mission)
        self.mailbox = Mailbox(agent)
        self.request = STANDSTILL
        """What the guard is asked for, until the next step."""
        self.missed = 0
        self.recording = Recording()
        self._step: Step | None = None
        self._readings: deque[Reading] = deque(maxlen=_MOST_READINGS)

    def receive(self, readings: Sequence[Reading]) -> None:
        self._readings.extend(readings)
        self.recording.receive(readings)

    def wake_at(self, now: float) -> float:
        """When `tick` next has something to do, unless a message comes first."""
        orders, step = self._orders(now), self._step
        if orders is None:
            return now if step else inf
        if step is None or step.epoch != orders.epoch:
            return now
        if step.stage is Stage.BEFORE_ROUNDS:
            return self.schedule.rounds_begin(step.number)
        if step.stage is Stage.READY:
            return self.schedule.due(step.number)
        driving = [name for name in self._agent.watched if name in orders.others and orders.others[name].drives]
        return now if self.mailbox.complete(driving) else step.round_ends

    def tick(self, now: float) -> bool:
        """At most one solve. True if there is a new `request`."""
        if now < self.wake_at(now):
            return False
        orders, step = self._orders(now), self._step
        if orders is None:
            self._step = None
            self.recording.break_off()
            self.request = STANDSTILL
        elif step is None or step.epoch != orders.epoch:
            self._join(orders, now)
        elif step.stage is Stage.READY:
            self._command(step, now)
            return True
        else:
            began = process_time()
            if step.stage is Stage.BEFORE_ROUNDS:
                self._begin(step, orders, now)
            else:
                self._negotiate(step, now)
            step.processor_seconds += process_time() - began
        return False

    def _orders(self, now: float) -> Orders | None:
        """Only those on which it may act."""
        # The guard stops before a pose is this old, so the controller is never the first to give up.
        safety = self._mission.safety
        blind = now - self.recording.measurement.time > safety.pose_delay + 2 * safety.pose_timeout
        return None if blind else self.schedule.orders_to_move(now)

    def _join(self, orders: Orders, now: float) -> None:
        self.request = STANDSTILL
        self.recording.break_off()
        self._agent.reset(orders.epoch)
        # The estimator starts from rest, so it must not get readings of the drive before a stop.
        while self._readings and self._readings[0].time < now - _AT_REST:
            self._readings.popleft()
        self._agent.head_home(orders.phase == "home")
        self._step = Step(orders.epoch, max(orders.first_step, self.schedule.first_step_after(now)), follows_on=False)

    def _begin(self, step: Step, orders: Orders, now: float) -> None:
        if orders.phase == "run" and step.number >= self._mission.steps and not orders.endless:
            step.stage = Stage.READY
            return
        self._follow(orders, step.number)
        label = self.mailbox.label
        if step.follows_on and (label.episode, label.step) == (step.epoch, step.number - 1):
            self.mailbox.catch_up()
        due = self.schedule.due(step.number)
        self._agent.sense(self._readings, due)
        self._readings.clear()
        age = max(due - self.recording.measurement.time, 0.0)
        self.mailbox.post(self._agent.begin(step.number, np.array(self.recording.measurement.pose), age))
        step.stage = Stage.NEGOTIATING
        step.round_ends = self.schedule.round_ends(step.number, now)

    def _follow(self, orders: Orders, step: int) -> None:
        agent, seen = self._agent, self.mailbox.seen
        agent.follow(agent.name, orders.setpoint)
        agent.watch(orders.others)
        if agent.plan.avoidance:
            agent.plan.avoidance.margins = {name: other.margin for name, other in orders.others.items()}
        if orders.phase == "run":
            agent.link(set(agent.peers) - set(orders.absent))
        # Until a robot's path is received, it is an obstacle where it was last seen.
        for name in agent.watched:
            other, path = orders.others[name], seen.get(name)
            current = path is not None and path.episode == orders.epoch and step - path.step <= _PATH_TIMEOUT
            if not (current and other.drives):
                seen.pop(name, None)
                agent.on_path(name, np.tile(other.pose[:2], (len(agent.plan.states), 1)), yields=False)

    def _negotiate(self, step: Step, now: float) -> None:
        """No round waits for more than its share of the time, and what arrives late counts in the next."""
        self.mailbox.deliver(_PATH_TIMEOUT)
        message = self._agent.advance()
        if message and self.schedule.leaves_a_round(step.number, now):
            self.mailbox.post(message)
            step.round_ends = self.schedule.round_ends(step.number, now)
        else:
            step.command = self._agent.finish().copy()
            step.effort = self._agent.effort()
            step.stage = Stage.READY

    def _command(self, step: Step, now: float) -> None:
        late = self.schedule.late(step.number, now)
        self.schedule.adapt(late)
        following = max(step.number + 1, self.schedule.first_step_after(now))
        self.missed += late + following - step.number - 1
        self.request = Velocity(*step.command.tolist())
        self._step = Step(step.epoch, following, follows_on=True)
        effort = step.effort._replace(seconds=step.processor_seconds, missed=late)
        self.recording.commanded(
            Record(step.epoch, step.number, np.zeros(3), step.command, effort), self.schedule.due(step.number), now
        )
