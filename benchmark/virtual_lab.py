"""The operator, guards, controllers and stand-in bases of the `robots` engine, without DDS or a wall clock.

Each process is the product's own I/O-free object. Only the wires between them are made up.
"""

import heapq
import itertools
import random
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from formation_mabo.campaign.episode import Recorder
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.control.message import Message
from formation_mabo.control.real_time import RealTimeControl
from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.plausibility import Attitude
from formation_mabo.plants.score import Score
from formation_mabo.safety.guard import Guard
from formation_mabo.simulation import standins
from formation_mabo.simulation.plant import make_plant
from formation_mabo.supervision.operator import Instant, Operator, State
from formation_mabo.supervision.orders import REPEATS

TICK = 0.02
TICKS_PER_COMMAND, TICKS_PER_NOTE = 2, 5
DEPTH = 5
"""Messages of each topic that wait for a stalled process."""


@dataclass(frozen=True)
class Network:
    """Between computers. Delays that differ reorder the messages."""

    loss: float = 0.0
    delay: tuple[float, float] = (0.0, 0.0)
    repeats: float = 0.0


class VirtualLab:
    """`guards`, `controllers` and `operator` hold None while that process is down.

    `stall` knows the processes as "operator", "bases", ("guard", name) and ("controller", name).
    """

    def __init__(self, scenario, seed=0, learning=False, armed=True, physics=False):
        self.fleet = fleet = checked_fleet(scenario)
        self.mission, self.learning = fleet.mission, learning
        self.network, self.random = Network(), random.Random(seed)
        self.now, self._ticks = 100.0, 0
        self._numbers, self._wires = itertools.count(1), []
        self._stalled_until, self._queues = {}, defaultdict(dict)
        self.wall_clocks = dict.fromkeys(fleet.names, 0.0)
        """Seconds by which the computer of each guard is ahead."""
        self.command_backlog = 0.0
        """Seconds for which commands queue before the bases hear them."""
        self.amcl_answers = True
        plant = make_plant(fleet, scenario, physics, standins.PERIOD)
        plant.reset(seed, 0)
        self.bases = standins.StandIns(fleet, plant, self.now)
        self.parameters = fleet.defaults()
        self.guards, self.controllers, self.agents, self.configured = {}, {}, {}, set()
        self.commands = dict.fromkeys(fleet.names, (0.0, 0.0))
        """The latest that each base was sent."""
        self.notices, self.track = [], []
        """The operator's log; and the true poses at each note."""
        for name in fleet.names:
            self.start_guard(name)
            self.start_controller(name)
        self.start_operator(armed)

    def start_guard(self, name):
        self.guards[name] = Guard(self.mission, name, next(self._numbers))

    def start_controller(self, name):
        self.agents[name] = DistributedAgent(self.fleet, name)
        self.controllers[name] = RealTimeControl(self.mission, self.agents[name])
        self.configured.discard(name)

    def start_operator(self, armed):
        self.operator = Operator(self.mission, 1000 * next(self._numbers), armed, self.learning)
        self.begin(0)

    def begin(self, episode, endless=False):
        self.recorder = Recorder(self.fleet, Score(self.fleet), endless=endless)
        self.operator.begin(episode, self.recorder)

    @property
    def finished(self):
        return self.operator is not None and self.operator.state is State.IDLE

    @property
    def poses(self):
        """(robot, pose), the truth."""
        return self.bases.plant.states.copy()

    def run(self, seconds, until=lambda: False):
        """Whether `until` came true in time."""
        for _ in range(round(seconds / TICK)):
            if until():
                return True
            self.tick()
        return bool(until())

    @property
    def processes(self):
        return ["operator", "bases", *itertools.product(("guard", "controller"), self.fleet.names)]

    def stall(self, process, seconds):
        """It gets no processor time. Its messages queue, and it hears them in a burst."""
        self._stalled_until[process] = max(self.now + seconds, self._stalled_until.get(process, 0.0))

    def stalled(self, process):
        return process in self._stalled_until

    def _hand(self, process, topic, deliver):
        if self.stalled(process):
            self._queues[process].setdefault(topic, deque(maxlen=DEPTH)).append((next(self._numbers), deliver))
        else:
            deliver()

    def _post(self, process, topic, deliver):
        self.send(lambda: self._hand(process, topic, deliver))

    def _wake(self):
        for process in [process for process, until in self._stalled_until.items() if until <= self.now]:
            del self._stalled_until[process]
            for _, deliver in sorted(itertools.chain(*self._queues.pop(process, {}).values())):
                deliver()

    def press_stop(self):
        """The emergency stop reaches whom it reaches."""
        self._post("operator", "stop", lambda: self.operator and self.operator.stop())
        for name in self.guards:
            self._post(("guard", name), "stop", lambda name=name: self.guards[name] and self.guards[name].stop())

    def send(self, deliver):
        for _ in range(1 + (self.random.random() < self.network.repeats)):
            if self.random.random() >= self.network.loss:
                arrival = self.now + self.random.uniform(*self.network.delay)
                heapq.heappush(self._wires, (arrival, next(self._numbers), deliver))

    def tick(self):
        self.now, self._ticks = self.now + TICK, self._ticks + 1
        notes_due = self._ticks % TICKS_PER_NOTE == 0
        if not self.stalled("bases") or self._stalled_until["bases"] <= self.now:
            self.bases.skip_stall(self.now)
        self._wake()
        for report in [] if self.stalled("bases") else self.bases.reports(self.now):
            self._hand(("guard", report.name), "odom", lambda report=report: self._sense(report))
        # Rounds take no time here, so several may pass in a tick.
        while self._deliver() + sum(map(self._control, self.fleet.names)):
            pass
        for name in self.fleet.names:
            self._guard(name, notes_due)
        if self.operator and not self.stalled("operator"):
            self._operate(notes_due)
        if notes_due:
            self.track.append(self.poses)

    def _deliver(self):
        count = 0
        while self._wires and self._wires[0][0] <= self.now:
            heapq.heappop(self._wires)[2]()
            count += 1
        return count

    def _sense(self, report):
        guard, controller = self.guards[report.name], self.controllers[report.name]
        if not guard:
            return
        age = self.now + self.wall_clocks[report.name] - report.time
        localiser, arrival = guard.localiser, Arrival(report.time, age, self.now)
        fresh = localiser.odometry(report.odometry, report.velocity, arrival)
        if report.located:
            fresh |= localiser.absolute(report.located, arrival, attitude=Attitude(report.height))
        if localiser.pose is None and self.amcl_answers:
            self.bases.bases[report.name].located = None
        if report.scan:
            guard.on_scan(report.scan, age - localiser.base_clock.offset, self.now, report.time)
            if observation := guard.collision_monitor.observation():
                self.send(lambda: self.operator and self.operator.way.on_observation(report.name, observation))
        readings = guard.readings_after_a_pose(self.now) if fresh else []
        if readings and controller:
            self._hand(("controller", report.name), "readings", lambda: controller.receive(readings))

    def _control(self, name):
        controller = self.controllers[name]
        if not controller or self.stalled(("controller", name)) or controller.wake_at(self.now) > self.now:
            return False
        if controller.tick(self.now):
            self._request(name)
        for channel, message in controller.mailbox.outbox:
            self._spread(name, channel, Message(message.packed().copy()))
        controller.mailbox.outbox.clear()
        while controller.recording.records:
            record = controller.recording.records.pop(0)
            # The transport repeats each record.
            for _ in range(3):
                self._post(
                    "operator", ("records", name), lambda r=record: self.operator and self.operator.on_record(name, r)
                )
        return True

    def _spread(self, name, channel, message):
        def deliver(other):
            if self.controllers[other]:
                self.controllers[other].mailbox.receive(channel, name, message)

        agent = self.agents[name]
        watching = [other for other, theirs in self.agents.items() if name in theirs.watched]
        for other in agent.peers if channel == "multipliers" else watching:
            self._post(("controller", other), (channel, name), lambda other=other: deliver(other))

    def _request(self, name):
        if self.controllers[name] and not self.stalled(("controller", name)):
            request = self.controllers[name].request
            self._hand(("guard", name), "request", lambda: self._on_request(name, request))

    def _on_request(self, name, request):
        if self.guards[name]:
            self.guards[name].on_request(request, self.now)
            self._command(name)

    def _command(self, name):
        self.commands[name] = command = self.guards[name].command(self.now)

        def deliver():
            self._hand("bases", name, lambda: self.bases.command(name, command, self.now))

        if self.command_backlog:
            heapq.heappush(self._wires, (self.now + self.command_backlog, next(self._numbers), deliver))
        else:
            deliver()

    def _guard(self, name, notes_due):
        guard = None if self.stalled(("guard", name)) else self.guards[name]
        if guard and self._ticks % TICKS_PER_COMMAND == 0:
            self._command(name)
        if not notes_due:
            return
        self._request(name)
        if guard and guard.must_report(self.now):
            self._report(name)

    def _report(self, name):
        guard = self.guards[name]
        status = guard.status(self.now)

        def deliver(other):
            if self.guards[other]:
                self.guards[other].surroundings.on_status(name, status, self.now)

        self._post("operator", ("status", name), lambda: self.operator and self._on_status(name, status))
        for other, theirs in self.guards.items():
            if theirs and name in theirs.surroundings.watched:
                self._post(("guard", other), ("status", name), lambda other=other: deliver(other))

    def _on_status(self, name, status):
        self.operator.on_status(name, status, self.now)
        for _ in range(REPEATS * status.asks_again):
            self._order(name, self.operator.orders(self.now, only=name)[name])

    def _on_orders(self, name, orders):
        self.guards[name].on_orders(orders, self.now)
        for _ in range(REPEATS * orders.asks_again):
            self._report(name)

    def _operate(self, notes_due):
        operator = self.operator
        operator.tick(Instant(self.now, self.now))
        for name in operator.roster.awaiting_parameters:
            awake = self.controllers[name] and not self.stalled(("controller", name))
            if awake and self.random.random() >= self.network.loss:
                self.agents[name].configure(self.parameters[name])
                self.configured.add(name)
                operator.configured(name)
        if notes_due or operator.has_news:
            for name, orders in operator.orders(self.now).items():
                self._order(name, orders)
        self.notices += operator.notices
        operator.notices.clear()

    def _order(self, name, orders):
        self._post(("guard", name), "orders", lambda: self.guards[name] and self._on_orders(name, orders))
        self._post(
            ("controller", name),
            "orders",
            lambda: self.controllers[name] and self.controllers[name].schedule.receive(orders, self.now),
        )

    def episode(self):
        return self.recorder.finish(self.operator.final_states())

    def places(self):
        """(time, robot, xy), the truth."""
        return np.array(self.track)[:, :, :2]
