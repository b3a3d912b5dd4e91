"""`/<agent>/guard`: the only publisher of a real base's `cmd_vel`. `safety.guard` decides."""

from functools import partial
from math import inf

from formation_mabo.faults import Fault
from formation_mabo.geometry import STANDSTILL, Velocity
from formation_mabo.perception.tracks import Tracks
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus
from formation_mabo.runtime.devices.command_link import CommandLink
from formation_mabo.runtime.devices.lidar_mounting import LidarMounting
from formation_mabo.runtime.devices.map_topic import subscribe_to_map
from formation_mabo.runtime.devices.pose_sources import PoseSources
from formation_mabo.runtime.diagnostics import publish_diagnostics
from formation_mabo.runtime.messages import WORLD, Diagnosis, LaserScan, Odometry, Twist
from formation_mabo.runtime.readings import pack_readings
from formation_mabo.runtime.subscriptions import NeighbourSubscriptions, subscribe_to_emergency_stop
from formation_mabo.safety.guard import TICK, Guard
from formation_mabo.safety.protections import inactive_bumper
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.supervision.orders import PERIOD, REPEATS, Orders, Status

_PROMPT_SPACING, _POSE_OVERDUE = 0.035, 0.06
"""Seconds: the least interval between commands that poses trigger, and the wait for a pose before a timer sends one."""
_GRAPH_PERIOD = 0.5
"""Seconds between checks of who else publishes."""
_HAZARDS = {
    "BUMP": "its bumper was hit",
    "CLIFF": "it is at the edge of a drop",
    "WHEEL_DROP": "a wheel is off the floor",
}


class GuardNode:
    def __init__(self, bus: Bus, mission: Mission) -> None:
        name = bus.agent_name
        self._bus = bus
        self._clock = bus.clock
        self.guard = guard = Guard(mission, name, bus.clock.process_number())
        self._base = topics.BaseTopics(mission, name, bus.fleet_root)
        self._logged: Fault | None = None
        self._warning = ""
        self._prompted_at = -inf
        self._world_is_wanted = False
        self._had_tracks = False
        self._must_check_bumper = base_of(mission, name).has_bumper

        self.command_link = CommandLink(bus, self._base, mission.robots.command_type)
        self._readings = bus.advertise(topics.READINGS.of(name))
        self._world_odometry = bus.advertise(topics.WORLD_ODOMETRY.of(name))
        self._statuses = bus.advertise(topics.STATUS.of(name))
        self._observations = bus.advertise(topics.OBSERVATIONS.of(name))
        self._tracks = bus.advertise(topics.TRACKS.of(name))

        self._pose_sources = PoseSources(bus, mission, name, guard.localiser, self._after_a_pose)
        self._mounting = LidarMounting(bus, mission, name)
        bus.subscribe(self._base.scan, self._on_scan)
        bus.subscribe(self._base.battery, lambda battery: guard.battery.update(*battery, self._clock.now()))
        if bus.supports(self._base.hazards.type):
            bus.subscribe(self._base.hazards, self._on_hazards)
        bus.subscribe(topics.COMMAND_REQUEST.of(name), self._on_request)
        bus.subscribe(topics.ORDERS.of(name), self._on_orders)
        self._neighbours = NeighbourSubscriptions(bus, topics.STATUS, self._on_status)
        subscribe_to_map(bus, mission, partial(setattr, guard.pipeline.collision_monitor, "space"))
        subscribe_to_emergency_stop(bus, self._on_emergency_stop)

        self._command_timer = bus.every(TICK, self._command, slack=0.0)
        bus.every(PERIOD, self._report)
        bus.every(_GRAPH_PERIOD, self._check_graph)
        publish_diagnostics(bus, self._diagnose)

    def send(self, command: Velocity) -> None:
        self.command_link.send(command, self._clock.stamp() - self.guard.localiser.base_clock.offset)

    def _after_a_pose(self) -> None:
        now = self._clock.now()
        if readings := self.guard.readings_after_a_pose(now):
            self._readings.publish(pack_readings(self._clock.stamp(), readings, shift=-now))
        if now - self._prompted_at < _PROMPT_SPACING and not self.guard.must_stop(now):
            return
        self._prompted_at = now
        self._command()
        self._command_timer.postpone(_POSE_OVERDUE)
        localiser = self.guard.localiser
        if localiser.pose and self._world_is_wanted:
            stamp = self._clock.stamp() - localiser.latency.delay
            child = f"{self._bus.agent_name}/base_link"
            self._world_odometry.publish(Odometry(stamp, WORLD, child, localiser.pose, localiser.velocity))

    def _on_scan(self, message: LaserScan) -> None:
        age = self._clock.stamp() - message.stamp - self.guard.localiser.base_clock.offset
        self.guard.pipeline.scans.mounting = self._mounting.of(message.frame, self._pose_sources.odometry_child)
        self.guard.on_scan(message.scan, age, self._clock.now(), message.stamp)
        if observation := self.guard.pipeline.unmapped.pop_observation():
            self._observations.publish(observation)
        tracks = self.guard.pipeline.tracker.tracks(self._clock.now())
        if tracks or self._had_tracks:
            self._tracks.publish(Tracks.rounded(tracks))
        self._had_tracks = bool(tracks)

    def _on_hazards(self, kinds: list[str]) -> None:
        if found := [text for kind, text in _HAZARDS.items() if kind in kinds]:
            self.guard.on_bump(" and ".join(found))
            self._command()

    def _on_request(self, request: Twist) -> None:
        if self.guard.on_request(request.velocity, self._clock.now()):
            self._command()

    def _on_orders(self, orders: Orders) -> None:
        self.guard.on_orders(orders, self._clock.now())
        for _ in range(REPEATS if orders.asks_again else 0):
            self._statuses.publish(self.guard.status(self._clock.now()))

    def _on_status(self, other: str, status: Status) -> None:
        self.guard.neighbours.on_status(other, status, self._clock.now())

    def _on_emergency_stop(self) -> None:
        self.guard.stop()
        self._command()

    def _command(self) -> None:
        command = self.guard.command(self._clock.now())
        # If the clock is paused, watchdogs cannot expire although the base may still move, so command zero.
        self.send(STANDSTILL if self._clock.stands else command)

    def _report(self) -> None:
        guard = self.guard
        if guard.base_fault or not self.command_link.connected:
            guard.base_fault = self.command_link.refresh()
        self._neighbours.update(guard.neighbours.watched)
        guard.clock_fault = self._pose_sources.simulator.fault()
        if not guard.must_report(self._clock.now()):
            return
        status = guard.status(self._clock.now())
        self._statuses.publish(status)
        if (guard.told_to_move or self._logged) and status.fault != self._logged:
            self._logged = status.fault
            self._bus.warn(f"stopped: {status.fault}" if status.fault else "ready again")

    def _check_graph(self) -> None:
        self._world_is_wanted = bool(self._world_odometry.count_subscribers())
        if self._bus.count_publishers(self._base.scan.name):
            self.guard.pipeline.scans.expect()
        if self._must_check_bumper and self.guard.told_to_move:
            self._check_bumper()
        rivals = ", ".join(self.command_link.rivals())
        bypassed = rivals and f"its cmd_vel is also published by {rivals}: stop them, or they bypass the guard"
        warning = "; ".join(filter(None, [bypassed, self.guard.warning(self._clock.now())]))
        if warning and warning != self._warning:
            self._bus.warn(warning)
        self._warning = warning

    def _check_bumper(self) -> None:
        """Once, as it sets off: by then the base's topics have been discovered."""
        self._must_check_bumper = False
        hazards = self._base.hazards
        published = bool(self._bus.count_publishers(hazards.name))
        if inactive := inactive_bumper(hazards.name, published, self._bus.supports(hazards.type)):
            self._bus.warn(f"{inactive.text}: {inactive.remedy}")

    def _diagnose(self) -> Diagnosis:
        guard, latency = self.guard, self.guard.localiser.latency
        return Diagnosis(
            values={"pose delay (s)": f"{latency.delay:.3f}", "clock offset (s)": f"{latency.offset:.3f}"},
            error=str(guard.fault(self._clock.now()) or ""),
            warning=f"slowed for {guard.pipeline.obstruction}" if guard.pipeline.obstruction else self._warning,
        )
