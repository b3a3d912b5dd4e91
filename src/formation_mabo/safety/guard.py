"""A robot's guard: its on-board pipeline, with the orders, statuses and watchdogs that tie it to the fleet.

`Guard.fault` is the list of reasons to stop. All times are the robots': steady, or a simulator's.
"""

from math import inf, isfinite

from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.safety.battery import BatteryMonitor
from formation_mabo.safety.neighbours import Neighbours
from formation_mabo.safety.pipeline import Pipeline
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
_LONGEST_WAIT = 0.7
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
        self.pipeline = Pipeline(mission, name)
        self.localiser = self.pipeline.localiser
        self.neighbours = Neighbours(mission, name)
        self.battery = BatteryMonitor(base_of(mission, name))
        self._orders: Inbox[Orders] = Inbox(self._settings.link_timeout)
        self._schedule = Schedule(mission)

        self.clock_fault: Fault | None = None
        self.base_fault: Fault | None = None
        """These two are what only the node can see."""
        self._stopped = False
        self._operator_knows_stop = False
        self._requested_at = -inf
        self._controller_losses = 0
        self._statuses_sent = 0
        self._reported: tuple[float, tuple[object, ...]] = (-inf, ())
        self._posed_at = self._delivered_at = -inf

    def fault(self, now: float) -> Fault | None:
        """The first reason why the robot must stand still."""
        if self._stopped:
            return EMERGENCY_STOP
        if self.clock_fault:
            return self.clock_fault
        if found := self.pipeline.faults.fault(now):
            return found
        if self.base_fault:
            return self.base_fault
        if self._controller_is_silent(now):
            return CONTROLLER_SILENT
        if not isfinite(sum(self.pipeline.request)):
            return CONTROLLER_INVALID
        if self._orders.silent(now):
            return NO_ORDERS
        return None

    def warning(self, now: float) -> str:
        return "; ".join(filter(None, [self.localiser.warning, self.battery.warning(now)]))

    @property
    def told_to_move(self) -> bool:
        orders = self._orders.latest
        return orders is not None and orders.moves and orders.admitted == (self._process, self._controller_losses)

    def command(self, now: float) -> Velocity:
        """Zero on any fault, and otherwise what the pipeline makes of the controller's request."""
        may_drive = self.told_to_move and not self.fault(now)
        orders = self._orders.latest
        robots = self.neighbours.states(orders.others, now) if may_drive and orders else []
        return self.pipeline.command(may_drive, robots, now)

    def must_stop(self, now: float) -> bool:
        """Whether the latest pose shows a fault of a robot that drives, which must not wait for the next command."""
        if not self.pipeline.driving:
            return False
        self.pipeline.faults.check_motion(now)
        return self.pipeline.faults.pose_fault(now) is not None

    def readings_after_a_pose(self, now: float) -> list[Reading]:
        """For the controller, which needs them only just before it plans. Otherwise they wait."""
        readings, spacing = self.localiser.readings, now - self._posed_at
        if spacing < _POSE_SPACING:
            if readings and readings[-1].source is Source.POSE:
                readings.pop()
            return []
        self._posed_at = now
        last_chance = self.told_to_move and self._schedule.until_rounds(now) < _LATE_POSE * spacing
        if not last_chance and now - self._delivered_at < self._settings.pose_timeout * _LONGEST_WAIT:
            return []
        self._delivered_at = now
        return self.pipeline.pop_readings()

    def must_report(self, now: float) -> bool:
        """Asked in every period."""
        reported_at, reported = self._reported
        can_wait = self._orders.answer_can_wait(now, reported_at) and not self.neighbours.watched
        return not can_wait or reported != self._urgent_state(now)

    def _urgent_state(self, now: float) -> tuple[object, ...]:
        return self.fault(now), self.pipeline.blocked, self._controller_losses

    def status(self, now: float) -> Status:
        self._statuses_sent += 1
        self._reported = (now, self._urgent_state(now))
        orders = self._orders.latest
        pose_age = now - self.localiser.measured_at
        return Status(
            sender=self._process,
            serial=self._statuses_sent,
            asks_again=self._orders.overdue(now),
            distrusts_link=self._orders.distrusts_link(now),
            controller_losses=self._controller_losses,
            fault=self.fault(now),
            warning=self.warning(now),
            battery=self.battery.charge(now),
            # Before its first orders, a restarted guard does not know where it is.
            pose=self.localiser.pose if orders else None,
            pose_age=round(max(pose_age, 0.0), 3) if isfinite(pose_age) else 0.0,
            uncertainty=round(self.localiser.uncertainty, 3),
            anchor=self.localiser.anchor if orders else None,
            speed=self.localiser.velocity.speed,
            stopping_distances=self.pipeline.stopping_distances(now),
            blocked=self.pipeline.blocked,
            stopped=self._stopped,
            releases=orders.releases if orders else None,
        )

    def stop(self) -> None:
        """The emergency stop. It holds until the operator knows of it, and then releases it."""
        self._stopped = True
        self._operator_knows_stop = False

    def on_request(self, request: Velocity, now: float) -> bool:
        """Whether it differs from the last."""
        changed = request != self.pipeline.request
        if self._controller_is_silent(now):
            self._controller_losses += 1
            self.pipeline.enabled = self.told_to_move
        self._requested_at = now
        self.pipeline.on_request(request)
        return changed

    def on_scan(self, scan: Scan, age: float, now: float, stamp: float = 0.0) -> None:
        """`age` is apparent, by the base's clock."""
        orders = self._orders.latest
        robots = self.neighbours.footprints(orders, now) if orders else []
        self.pipeline.on_scan(scan, Arrival(stamp, age, now), robots)

    def on_bump(self, what: str) -> None:
        """From a bumper or a cliff sensor. While the robot may not drive, people may handle it."""
        if self.told_to_move:
            self.pipeline.faults.on_bump(what)

    def on_orders(self, orders: Orders, now: float) -> None:
        last = self._orders.latest
        if not self._orders.accept(orders, now):
            return
        self.pipeline.enabled = self.told_to_move
        self.pipeline.collision_monitor.set_clearance(orders.setpoint.clearance)
        self._schedule.receive(orders, now)
        if self.localiser.pose:
            self.neighbours.watch(self.localiser.pose, max(self.pipeline.stopping_distances(now)), orders.others)
        if last is None:
            self.localiser.restore_anchor(orders.anchor, orders.last_pose)
        elif last.sender != orders.sender:
            self.pipeline.faults.reset(by_a_person=True)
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
            self.pipeline.faults.reset(by_a_person=orders.armings != last.armings)

    def _controller_is_silent(self, now: float) -> bool:
        return now - self._requested_at > self._settings.controller_timeout
