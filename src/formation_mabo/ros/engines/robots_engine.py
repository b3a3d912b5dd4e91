"""The `robots` engine, as the learner sees it: episodes on bases that are already running."""

import logging
from collections.abc import Callable
from math import hypot, inf

import numpy as np

from formation_mabo.arrays import wrap
from formation_mabo.campaign.episode import Episode, Recorder
from formation_mabo.errors import FormationError, NodeLost
from formation_mabo.plants.fleet import Fleet, Parameters
from formation_mabo.ros.engines.conductor import Conductor
from formation_mabo.ros.engines.pilot import Pilot
from formation_mabo.ros.transport.records import on_records
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.ros.transport.tuning import RemoteNodes
from formation_mabo.supervision.records import Effort, Record, RecordTable, Rows

ATTEMPTS = 5
HOME_DISTANCE, HOME_ANGLE = 0.04, 0.12
_RECORD_WAIT = 1.2
_STEADY = 0.5
"""Seconds without a fault before the fleet sets off."""

_log = logging.getLogger(__name__)


class Spoiled(Exception):
    """The episode says nothing about its parameters."""


class RobotsEngine:
    def __init__(self, node: SpinningNode, fleet: Fleet, armed: bool, learning: bool) -> None:
        self._node, self._fleet, self._settings, self._learning = node, fleet, fleet.mission.robots, learning
        self._clock = node.clock
        self._conductor = Conductor(node, fleet, armed)
        self._pilot = Pilot(node, fleet, self._conductor)
        self._records = RecordTable(fleet.names)
        on_records(node, fleet, self._records.hear, lossy=True)
        self._controllers = RemoteNodes(node, [f"{name}/controller" for name in fleet.names])
        self._parameters: Parameters = {}
        self._moved = False

    def run(self, index: int, parameters: Parameters, recorder: Recorder) -> Episode:
        self._parameters = parameters
        try:
            if not self._learning:
                self._pilot.recorder = recorder
                self._prepare()
                return self._drive(recorder)
            for _ in range(ATTEMPTS):
                try:
                    self._prepare()
                    self._return_to_starts()
                    return self._drive(recorder)
                except Spoiled as reason:
                    self._conductor.hold()
                    _log.warning("Episode %d is spoiled, and will be repeated: %s.", index, reason)
                    recorder.restart()
            raise FormationError(f"episode {index} was spoiled {ATTEMPTS} times in a row")
        finally:
            self._conductor.hold()

    def _prepare(self) -> None:
        """Waits until every robot is well, has its parameters, and may move."""
        conductor, clock, told = self._conductor, self._clock, ""
        deadline, well_since = clock.real() + self._settings.timeout, inf
        while clock.now() < well_since + _STEADY:
            if self._learning and not conductor.halted():
                # Nobody is there to do it, and the drive back does not depend on where the jump was.
                conductor.orders.pardons += 1
            self._node.spin_for(0.1, real=True)
            faults = conductor.faults()
            well_since = inf if faults or conductor.halted() else min(well_since, clock.now())
            paused = clock.started and clock.stands
            if conductor.orders.stopped or paused or not faults:
                deadline = clock.real() + self._settings.timeout
                if conductor.halted() not in ("", told):
                    told = conductor.halted()
                    services = self._node.in_fleet("fleet")
                    remedy = f"call {services}/release, then " if conductor.orders.stopped else ""
                    _log.warning("Waiting: %s. To go, %scall %s/arm with `data: true`.", told, remedy, services)
            elif clock.real() > deadline:
                raise NodeLost(f"{_listed(faults)} (waited {self._settings.timeout:g} s; try `formation-mabo check`)")
        self._configure(list(self._fleet.names))

    def _configure(self, names: list[str]) -> None:
        values = {f"{name}/controller": self._parameters[name] for name in names}
        self._controllers.set(values, self._settings.timeout, "did not take its parameters")

    def _trouble(self) -> str:
        conductor = self._conductor
        held = "the fleet was held" if conductor.orders.phase == "hold" else ""
        return conductor.halted() or _listed(conductor.faults()) or held

    def _until(self, condition: Callable[[], object], seconds: float) -> bool:
        done = self._node.spin_until(lambda: condition() or self._trouble(), seconds)
        if trouble := self._trouble():
            raise Spoiled(trouble)
        return done

    def _away(self, slack: float = 1.0) -> dict[str, float]:
        """The distance of each robot that is not on its start."""
        away = {}
        for name, member in self._fleet.members.items():
            x, y, yaw = np.subtract(self._conductor.orders.places[name], member.settings.start).tolist()
            if hypot(x, y) > slack * HOME_DISTANCE or abs(wrap(yaw)) > slack * HOME_ANGLE:
                away[name] = hypot(x, y)
        return away

    def _return_to_starts(self) -> None:
        conductor = self._conductor
        if self._settings.between_episodes == "confirm":
            if self._moved:
                conductor.confirmed = False
                _log.warning("Put the robots on their starts, then call %s.", self._node.in_fleet("fleet/confirm"))
                self._node.spin_until(lambda: conductor.confirmed)
                conductor.orders.placements += 1
                self._prepare()
        elif away := self._away():
            slowest = min(self._fleet.command_range(name)[1][0] for name in self._fleet.names)
            conductor.set_off("home", self._fleet.names)
            deadline = self._clock.now() + 20 + 5 * max(away.values()) / slowest
            # A robot that only passes through its start has not arrived.
            while self._until(lambda: not self._away(), deadline - self._clock.now()):
                if not self._until(self._away, _STEADY) or self._clock.now() > deadline:
                    break
            conductor.hold()
            if lost := self._away(slack=3):
                raise FormationError(f"{', '.join(lost)} did not get back to the start; is something in the way?")

    def _drive(self, recorder: Recorder) -> Episode:
        conductor, self._moved, missed = self._conductor, True, 0
        self._set_off(recorder)
        rows = self._records.take(-1, self._stand_ins())
        while True:
            try:
                self._await_step(recorder.step)
            except Spoiled as reason:
                if self._learning:
                    raise
                if recorder.done:
                    return recorder.finish(rows.states)
                self._pause(recorder, str(reason))
                continue
            missed += len(self._records.missing(recorder.step))
            rows = self._records.take(recorder.step, self._stand_ins(rows))
            if recorder.done:
                if self._learning and missed > 0.1 * recorder.step * len(self._fleet.names) + 1:
                    raise Spoiled(f"{missed} of the robots' steps went unrecorded")
                return recorder.finish(rows.states)
            recorder.add(rows)
            if recorder.ended_early:
                conductor.hold()
                return recorder.finish(rows.states)

    def _set_off(self, recorder: Recorder) -> None:
        self._conductor.set_off("run", self._fleet.names, recorder.step)
        self._records.expect(self._conductor.orders.epoch)

    def _pause(self, recorder: Recorder, reason: str) -> None:
        """The reference waits too, so the fleet goes on from where it stopped."""
        self._conductor.hold()
        _log.warning("The fleet stops: %s.", reason)
        try:
            self._prepare()
        except NodeLost as error:
            if not recorder.step:
                raise
            recorder.ended_early = str(error)
        else:
            _log.warning("The fleet goes on.")
            self._set_off(recorder)

    def _await_step(self, step: int) -> None:
        conductor, active = self._conductor, self._conductor.orders.active

        def recorded() -> bool:
            late = conductor.time > step * self._fleet.mission.dt + _RECORD_WAIT
            return late or not set(self._records.missing(step)) & set(active)

        if self._learning or self._settings.on_loss == "stop":
            self._until(recorded, inf)
            return
        while True:
            faults = conductor.faults()
            if conductor.halted() or len(faults) == len(self._fleet.names) or conductor.orders.phase == "hold":
                raise Spoiled(self._trouble())
            for name in [name for name in active if name in faults]:
                _log.warning("The fleet goes on without %s: %s.", name, faults[name])
                active.remove(name)
            for name in [name for name in self._fleet.names if name not in active and name not in faults]:
                self._configure([name])
                _log.warning("%s rejoins.", name)
                active.append(name)
            if self._node.spin_until(recorded, 0.05):
                return

    def _stand_ins(self, last: Rows | None = None) -> dict[str, Record]:
        """The rows of robots that send no record: the last row again, or for one that is out, standing still."""
        orders, names = self._conductor.orders, self._fleet.names
        states, commands = np.array([orders.places[name] for name in names]), np.zeros((len(names), 2))
        if last:
            active = np.isin(names, orders.active)
            states[active], commands[active] = last[0][active], last[1][active]
        return {name: Record(0, 0, states[i], commands[i], Effort(missed=1)) for i, name in enumerate(names)}


def _listed(faults: dict[str, str]) -> str:
    return "; ".join(f"{name}: {fault}" for name, fault in faults.items())
