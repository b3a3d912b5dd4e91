"""A robot's guard: it decides when the robot must stop, and what its base may be commanded otherwise.

`Guard.fault` is the list of reasons to stop. All times are the robots': steady, or a simulator's.
"""

from dataclasses import replace
from math import copysign, inf, isfinite

from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.localisation import Localiser
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.faults import OBSTRUCTION, Fault, Kind
from formation_mabo.geometry import STANDSTILL, Pose, Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.safety.braking import Surroundings
from formation_mabo.safety.collision_monitor import CollisionMonitor
from formation_mabo.safety.stopping import StoppingModel
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import Inbox, Orders, Status
from formation_mabo.supervision.schedule import Schedule

TICK = 0.04
"""Seconds between commands to the base, when neither poses nor requests prompt them."""
_POSE_SPACING = 0.035
"""Seconds between poses for the controller, at the least. Motion capture sends far more than it needs."""
_LATE_POSE = 1.15
"""The next pose may take this many times as long as the last."""
_STALEST = 0.7
"""Of `pose_timeout`: the longest that readings wait."""

EMERGENCY_STOP = Fault(Kind.EMERGENCY_STOP, "emergency stop", "call fleet/release, then fleet/arm")
CONTROLLER_SILENT = Fault(Kind.CONTROLLER, "its controller is silent", "look at that node's log, and the load")
CONTROLLER_INVALID = Fault(Kind.CONTROLLER, "its controller commands NaN", "look for extreme weights or gains")
NO_ORDERS = Fault(Kind.LINK, "it hears no orders from the learner", "look at that node, and the network")


class Guard:
    def __init__(self, mission: Mission, name: str, process: int) -> None:
        """`process` must differ between two starts."""
        self._settings = mission.safety
        self._process = process
        base = base_of(mission, name)
        speed, turn_rate = mission.input_limits
        self._base = replace(base, speed=min(base.speed, speed), turn_rate=min(base.turn_rate, turn_rate))
        self.localiser = Localiser(mission, name, Velocity(self._base.speed, self._base.turn_rate))
        self.stopping = StoppingModel(self._base, mission.safety)
        self.surroundings = Surroundings(mission, name, self.stopping)
        self.collision_monitor = CollisionMonitor(mission, name)
        self._orders: Inbox[Orders] = Inbox(self._settings.link_timeout)
        self._schedule = Schedule(mission)

        self.clock_fault: Fault | None = None
        self.base_fault: Fault | None = None
        """These two are what only the node can see."""
        self.obstruction = ""
        """What it last slowed down for."""
        self.blocked = False
        """Whether its lidar holds it at a standstill."""
        self._bumped: Fault | None = None
        self._sent: Velocity | None = None
        self._stopped = False
        self._operator_knows_stop = False
        self._request = STANDSTILL
        self._requested_at = -inf
        self._controller_losses = 0
        self._stood_at = -inf
        self._statuses_sent = 0
        self._reported: tuple[float, tuple[object, ...]] = (-inf, ())
        self._posed_at = self._delivered_at = -inf

    def fault(self, now: float) -> Fault | None:
        """The first reason why the robot must stand still."""
        if self._stopped:
            return EMERGENCY_STOP
        if self.clock_fault:
            return self.clock_fault
        if lost := self.localiser.fault(now):
            return lost
        if self._bumped:
            return self._bumped
        if blind := self.collision_monitor.fault(now):
            return blind
        if self.base_fault:
            return self.base_fault
        if self._controller_is_silent(now):
            return CONTROLLER_SILENT
        if not isfinite(sum(self._request)):
            return CONTROLLER_INVALID
        if self._orders.silent(now):
            return NO_ORDERS
        return None

    @property
    def told_to_move(self) -> bool:
        orders = self._orders.note
        return orders is not None and orders.moves and orders.admitted == (self._process, self._controller_losses)

    def command(self, now: float) -> Velocity:
        """Zero on any fault. Otherwise the request: within the base's limits, started softly, and braked."""
        self.obstruction = ""
        self.blocked = False
        pose, orders = self.localiser.pose, self._orders.note
        may_drive = self.told_to_move and not self.fault(now)
        self._track()
        command = self._limited(pose, orders, now) if may_drive and pose and orders else STANDSTILL
        self.stopping.on_command(command, now)
        self.localiser.commanded(command, may_drive, now)
        if not may_drive or self._request.speed == 0 or self.blocked:
            self._stood_at = now
        if command != self._sent:
            self._sent = command
            self.localiser.readings.append(Reading(Source.COMMAND, now, command))
        return command

    def _track(self) -> None:
        localiser = self.localiser
        if localiser.pose:
            self.stopping.on_pose(localiser.pose, localiser.velocity, localiser.measured_at, self.told_to_move)

    def _limited(self, pose: Pose, orders: Orders, now: float) -> Velocity:
        wanted = Velocity(*self._base.feasible(*self._request))
        braked, self.obstruction = self.surroundings.brake(pose, wanted, orders.others, now)
        command = self.collision_monitor.limit(pose, braked, self.stopping.stop(copysign(1.0, braked.speed), now))
        if command != braked:
            self.obstruction = OBSTRUCTION
            self.blocked = command.speed == 0
        acceleration = min(self._settings.soft_start, self._base.acceleration)
        started = min(abs(command.speed), acceleration * (now - self._stood_at))
        return command._replace(speed=copysign(started, command.speed))

    def readings_after_a_pose(self, now: float) -> list[Reading]:
        """For the controller, which needs them only just before it plans. Otherwise they wait."""
        readings, spacing = self.localiser.readings, now - self._posed_at
        if spacing < _POSE_SPACING:
            if readings and readings[-1].source is Source.POSE:
                readings.pop()
            return []
        self._posed_at = now
        last_chance = self.told_to_move and self._schedule.until_rounds(now) < _LATE_POSE * spacing
        if not last_chance and now - self._delivered_at < self._settings.pose_timeout * _STALEST:
            return []
        self._delivered_at = now
        delivery = list(readings)
        readings.clear()
        return delivery

    def must_report(self, now: float) -> bool:
        """Asked in every period."""
        reported_at, news = self._reported
        can_wait = self._orders.answer_can_wait(now, reported_at) and not self.surroundings.watched
        return not can_wait or news != self._news(now)

    def _news(self, now: float) -> tuple[object, ...]:
        return self.fault(now), self.blocked, self._controller_losses

    def status(self, now: float) -> Status:
        self._statuses_sent += 1
        self._reported = (now, self._news(now))
        orders = self._orders.note
        return Status(
            sender=self._process,
            serial=self._statuses_sent,
            asks_again=self._orders.overdue(now),
            distrusts_link=self._orders.distrusts_link(now),
            controller_losses=self._controller_losses,
            fault=self.fault(now),
            warning=self.localiser.warning,
            # Before its first orders, a restarted guard does not know where it is.
            pose=self.localiser.pose if orders else None,
            anchor=self.localiser.anchor if orders else None,
            speed=self.localiser.velocity.speed,
            stopping_distances=self._stopping_distances(now),
            blocked=self.blocked,
            stopped=self._stopped,
            releases=orders.releases if orders else None,
        )

    def _stopping_distances(self, now: float) -> tuple[float, float]:
        if not self.localiser.pose:
            return 0.0, 0.0
        self._track()
        # A guard whose pose falls silent stops its base, so the distance does not grow for ever.
        until = min(now, self.localiser.measured_at + self._settings.pose_delay + self._settings.pose_timeout)
        return round(self.stopping.stop(1.0, until).distance, 3), round(self.stopping.stop(-1.0, until).distance, 3)

    def stop(self) -> None:
        """The emergency stop. It holds until the operator has heard of it, and then releases it."""
        self._stopped = True
        self._operator_knows_stop = False

    def on_request(self, request: Velocity, now: float) -> bool:
        """Whether it is news."""
        news = request != self._request
        if self._controller_is_silent(now):
            self._controller_losses += 1
        self._request = request
        self._requested_at = now
        # The controller assumes that it is obeyed, until it is told what was sent.
        self._sent = None
        return news

    def on_scan(self, scan: Scan, age: float, now: float, stamp: float = 0.0) -> None:
        """`age` is apparent, by the base's clock. A scan without a `stamp` is taken to be as old as the latest pose."""
        pose, orders = self.localiser.pose, self._orders.note
        taken_at = self.collision_monitor.accept(Arrival(stamp, age, now))
        if pose and taken_at is not None:
            self._track()
            robots = self.surroundings.footprints(orders, now) if orders else []
            self.collision_monitor.receive(scan, self.stopping.pose_at(taken_at) if stamp else pose, robots, taken_at)
            # Before it may move, a robot need not have been told of all the others, and would report them.
            if self.told_to_move:
                self.collision_monitor.find_unmapped(complex(*pose[:2]), robots, self.surroundings.space, now)
                self.localiser.readings.extend(self.collision_monitor.readings(now))

    def on_bump(self, what: str) -> None:
        """From a bumper or a cliff sensor. While the robot may not drive, people may handle it."""
        if self.told_to_move:
            self._bumped = Fault(Kind.BUMPED, what, "clear its way, then arm the fleet again")

    def on_orders(self, orders: Orders, now: float) -> None:
        last = self._orders.note
        if not self._orders.accept(orders, now):
            return
        self._schedule.receive(orders, now)
        if self.localiser.pose:
            self.surroundings.watch(self.localiser.pose, max(self._stopping_distances(now)), orders.others)
        if last is None:
            self.localiser.recall(orders.anchor, orders.last_pose)
        elif last.sender != orders.sender:
            self._reset_faults(by_a_person=True)
        else:
            self._follow_counters(last, orders)
        if orders.stopped:
            self._stopped = True
            self._operator_knows_stop = True

    def _follow_counters(self, last: Orders, orders: Orders) -> None:
        if orders.releases != last.releases and self._operator_knows_stop:
            self._stopped = False
        if orders.placements != last.placements:
            self.localiser.place_on_start()
        if orders.armings != last.armings or orders.retries != last.retries:
            self._reset_faults(by_a_person=orders.armings != last.armings)

    def _reset_faults(self, by_a_person: bool) -> None:
        self.localiser.reset_faults(by_a_person)
        if by_a_person:
            self._bumped = None
            self.collision_monitor.reset_clock()

    def _controller_is_silent(self, now: float) -> bool:
        return now - self._requested_at > self._settings.controller_timeout
