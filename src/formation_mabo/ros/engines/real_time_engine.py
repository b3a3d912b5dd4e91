"""The `robots` engine: the operator's topics and services. `supervision.operator` decides."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped
from std_msgs.msg import Bool, String
from std_srvs.srv import SetBool, Trigger

from formation_mabo.campaign.episode import Episode, Recorder, flaw_of, with_changes
from formation_mabo.campaign.parameter_log import ParameterLog
from formation_mabo.campaign.wording import DRIFTS
from formation_mabo.geometry import Velocity
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.planner_server import Background
from formation_mabo.navigation.status import Progress
from formation_mabo.perception.obstacle_layer import Observation
from formation_mabo.plants.fleet import Fleet, Parameters
from formation_mabo.ros.devices.map_topic import on_map
from formation_mabo.ros.devices.twists import EitherTwist
from formation_mabo.ros.engines.truth import TruthLog
from formation_mabo.ros.transport.clock import process_number
from formation_mabo.ros.transport.notes import (
    EMERGENCY_STOP,
    OBSERVATIONS,
    ORDERS,
    STATUS,
    note_sender,
    on_emergency_stop,
    on_note,
)
from formation_mabo.ros.transport.outlook import Outlook
from formation_mabo.ros.transport.packing import WORLD, pose_of
from formation_mabo.ros.transport.records import on_records
from formation_mabo.ros.transport.runtime import SpinningNode, latched
from formation_mabo.ros.transport.tuning import RemoteNodes, on_tunables_set
from formation_mabo.supervision.homing import Errand
from formation_mabo.supervision.operator import Instant, Operator, State
from formation_mabo.supervision.orders import PERIOD, REPEATS, Status

_TICK = 0.05
"""Seconds between the operator's decisions, unless a robot reports a new fault."""
_PAUSES = 300.0
"""Seconds that a rehearsal may pause, and still have its true poses kept."""

_log = logging.getLogger(__name__)


class RealTimeEngine:
    def __init__(self, node: SpinningNode, fleet: Fleet, armed: bool, learning: bool) -> None:
        self._node = node
        self._clock = node.clock
        if learning and fleet.mission.robots.localisation == "odometry":
            _log.warning("On odometry alone, %s.", DRIFTS)
        self._fleet = fleet
        self._learning = learning
        planner = Background()
        node.on_close(planner.close)
        self._operator = operator = Operator(
            fleet.mission, process_number(), armed, learning, node.in_fleet("fleet"), planner
        )
        if fleet.navigates and not operator.way.navigator.space.empty:
            planner.start()
        self._progress = node.create_publisher(String, "fleet/progress", latched(1))
        self._told: Progress | None = None
        self._outlook = Outlook(node)
        self._controllers = RemoteNodes(node, [f"{name}/controller" for name in fleet.names])
        self._parameters = ParameterLog(keeps=not learning)
        on_tunables_set(node, fleet, self._on_tunables)
        self._send_orders = {name: note_sender(node, f"{name}/{ORDERS}") for name in fleet.names}
        self._stops = node.create_publisher(Bool, EMERGENCY_STOP, latched(1))
        for name in fleet.names:
            on_note(node, f"{name}/{STATUS}", Status, partial(self._on_status, name))
            on_note(node, f"{name}/{OBSERVATIONS}", Observation, partial(operator.way.on_observation, name))
        on_records(node, fleet, operator.on_record, lossy=True)
        self._truth = TruthLog(node, fleet.mission.steps * fleet.mission.dt + _PAUSES)
        on_map(node, fleet.mission, operator.way.use)
        on_emergency_stop(node, operator.stop)
        node.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)
        node.create_subscription(PoseArray, "fleet/shape", self._on_shape, 1)
        EitherTwist(node, "fleet/cmd_vel", self._on_velocity)
        self._serve(SetBool, "arm", self._arm)
        self._serve(Trigger, "stop", self._stop)
        self._serve(Trigger, "release", self._release)
        self._serve(Trigger, "confirm", self._confirm)
        node.every(PERIOD, self._announce)

    def run(self, index: int, parameters: Parameters, recorder: Recorder, proven: Parameters | None = None) -> Episode:
        operator, clock = self._operator, self._clock
        operator.begin(index, recorder)
        try:
            while operator.state is not State.IDLE:
                self._node.spin_until(lambda: operator.roster.alarmed, _TICK, real=True)
                operator.roster.alarmed = False
                operator.tick(Instant(clock.now(), clock.real(), paused=clock.started and clock.stands))
                homeward = operator.errand is Errand.DRIVE_HOME
                self._configure(proven if proven and homeward else parameters)
                if operator.has_news:
                    self._announce()
        finally:
            operator.hold()
            self._announce()
            recorder.amend = partial(self._amended, recorder.step)
        episode = recorder.finish(operator.final_states())
        if self._learning:
            episode = replace(episode, flaw=episode.flaw or flaw_of(self._fleet, episode))
        return episode

    def _amended(self, steps: int, episode: Episode) -> Episode:
        times = list(self._operator.attempt.times) if self._operator.attempt else []
        if episode.first_step:
            times = times[episode.first_step - steps :]
        return with_changes(self._truth.added_to(episode, times), self._parameters.changes)

    def poll(self) -> None:
        self._node.poll()

    def _announce(self) -> None:
        for name, orders in self._operator.orders(self._clock.now()).items():
            self._send_orders[name](orders)
        for notice in self._operator.notices:
            _log.warning("%s", notice)
        self._operator.notices.clear()
        self._outlook.show(self._operator.way.navigator)
        progress = self._operator.progress
        if progress is not self._told:
            self._told = progress
            self._progress.publish(String(data=progress.value))

    def _configure(self, parameters: Parameters) -> None:
        log, awaited = self._parameters, self._operator.roster.awaiting_parameters
        names = {f"{name}/controller": name for name in (*awaited, *log.overwritten)}
        for node in self._controllers.offer({node: log.offer(name, parameters[name]) for node, name in names.items()}):
            if names[node] in awaited:
                self._operator.configured(names[node])

    def _on_tunables(self, name: str, values: dict[str, float]) -> None:
        take = self._operator.attempt
        self._parameters.receive(name, values, take.recording.step * self._fleet.mission.dt if take else 0.0)

    def _on_status(self, name: str, status: Status) -> None:
        self._operator.on_status(name, status, self._clock.now())
        for _ in range(REPEATS if status.asks_again else 0):
            self._send_orders[name](self._operator.orders(self._clock.now(), only=name)[name])

    def _on_goal(self, message: Any) -> None:
        frame = message.header.frame_id
        if frame.lstrip("/") in ("", WORLD, "map", self._fleet.mission.robots.world_frame.lstrip("/")):
            self._operator.redirect("goal", FormationReference.go_to, pose_of(message.pose), self._clock.now())
        else:
            _log.warning("The goal is ignored: its frame is %s, not %s.", frame, WORLD)

    def _on_velocity(self, speed: float, turn_rate: float) -> None:
        self._operator.redirect("velocity", FormationReference.steer, Velocity(speed, turn_rate), self._clock.now())

    def _on_shape(self, message: Any) -> None:
        slots = np.array([pose_of(pose)[:2] for pose in message.poses])
        self._operator.redirect("shape", FormationReference.reshape, slots, self._clock.now())

    def _serve(self, kind: Any, name: str, action: Callable[[Any], tuple[bool, str]]) -> None:
        def respond(request: Any, response: Any) -> Any:
            response.success, response.message = action(request)
            self._announce()
            return response

        self._node.create_service(kind, f"fleet/{name}", respond)

    def _arm(self, request: Any) -> tuple[bool, str]:
        if not self._operator.arm(request.data):
            return False, f"the emergency stop is latched; call {self._node.in_fleet('fleet/release')} first"
        return True, "armed" if request.data else "disarmed"

    def _stop(self, _request: Any) -> tuple[bool, str]:
        self._operator.stop()
        self._stops.publish(Bool(data=True))
        return True, f"stopped until {self._node.in_fleet('fleet/release')}"

    def _release(self, _request: Any) -> tuple[bool, str]:
        self._operator.release()
        self._stops.publish(Bool(data=False))
        return True, f"released; call {self._node.in_fleet('fleet/arm')} to go on"

    def _confirm(self, _request: Any) -> tuple[bool, str]:
        self._operator.confirm()
        return True, "confirmed"
