"""The simulated plant in lockstep, with the guards' checks and the navigator of a real fleet."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from formation_mabo.arrays import Array, on_yaw_grid, wrap
from formation_mabo.estimation.consistency import ConsistencyCheck
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.faults import OBSTRUCTION, Event, Fault, listed
from formation_mabo.geometry import STANDSTILL, Pose, Velocity
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.navigator import Navigator
from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.navigation.status import NavigationStatus
from formation_mabo.plants.fleet import Fleet
from formation_mabo.safety.collision_monitor import CollisionMonitor, Footprint
from formation_mabo.simulation.odometry import Odometry
from formation_mabo.simulation.plant import SimulatedPlant
from formation_mabo.supervision.neighbour_set import NeighbourSets


class Account(BaseModel):
    """What really happened in a step. Lists run over the agents."""

    episode: int
    step: int
    commands: list[tuple[float, float]]
    """As the guards let them through."""
    before: list[list[float]]
    after: list[list[float]]
    """The true states."""
    contacts: list[bool] | None
    events: list[Event]
    fault: str
    """Why the episode must end, if so."""
    targets: list[list[list[float]]] = []
    """Of this step and the next, once the run has left the scenario's reference."""
    navigation_status: NavigationStatus | None = None


def true_states(accounts: Sequence[Account]) -> Array | None:
    return np.array([accounts[0].before, *(account.after for account in accounts)]) if accounts else None


def contacts(accounts: Sequence[Account]) -> Array | None:
    touches = [account.contacts for account in accounts if account.contacts is not None]
    return np.array([[False] * len(touches[0]), *touches], dtype=float) if touches else None


class World:
    """A fleet with bases is guarded, and one that avoids is navigated. With neither, steps give no account."""

    def __init__(self, fleet: Fleet, plant: SimulatedPlant) -> None:
        self._fleet = fleet
        self._plant = plant
        self._by_odometry = fleet.mission.robots.localisation == "odometry"
        self.reset(0, 0)

    def reset(self, seed: int, episode: int) -> None:
        fleet, mission = self._fleet, self._fleet.mission
        self._plant.reset(seed, episode)
        self._episode = episode
        self._step = 0
        guarded = fleet.names if fleet.guarded else ()
        self._consistency = {
            name: ConsistencyCheck(mission.safety.reaction_time, not self._by_odometry) for name in guarded
        }
        self._collision_monitors = {name: CollisionMonitor(mission, name) for name in guarded}
        self._speeds = dict.fromkeys(guarded, 0.0)
        self._blocked: set[str] = set()
        self.readings: dict[str, list[Reading]] = {name: [] for name in guarded}
        """For each controller, since the last step."""
        self.setpoints: dict[str, Setpoint] = {}
        self.neighbour_sets = NeighbourSets(mission)
        self.navigator = None
        if fleet.navigates:
            self.navigator = Navigator(mission, FormationReference(mission), ends_at=mission.steps * mission.dt)
        self._measure()

    @property
    def time(self) -> float:
        return self._step * self._fleet.mission.dt

    def step(self, commands: Array) -> Account | None:
        if not self._fleet.accounted:
            self._advance(commands)
            return None
        faults = {name: consistency.fault for name, consistency in self._consistency.items() if consistency.fault}
        events = [Event(self.time, name, fault.reason) for name, fault in faults.items()]
        allowed = [Velocity(*command) for command in commands.tolist()]
        for index, name in enumerate(self._consistency):
            x, y, yaw = self.measured[index].tolist()
            allowed[index] = self._allow(name, (x, y, yaw), allowed[index], faults.get(name), events)
        before, step, targets = self._plant.states.tolist(), self._step, self._targets()
        if self.navigator:
            self.navigator.notices.clear()
        self._advance(np.array(allowed))
        touched = self._plant.contacts
        diverted = self.navigator if self.navigator and targets else None
        return Account.model_construct(
            episode=self._episode,
            step=step,
            commands=[(speed, turn_rate) for speed, turn_rate in allowed],
            before=before,
            after=self._plant.states.tolist(),
            contacts=None if touched is None else touched.tolist(),
            events=events,
            fault=listed(faults),
            targets=[targets, self._targets()] if diverted else [],
            navigation_status=diverted.navigation_status() if diverted else None,
        )

    def _targets(self) -> list[list[float]]:
        navigator = self.navigator
        rows: list[list[float]] = navigator.targets(self.time).tolist() if navigator and navigator.diverted else []
        return rows

    def _allow(self, name: str, pose: Pose, wanted: Velocity, fault: Fault | None, events: list[Event]) -> Velocity:
        command = STANDSTILL if fault else self._collision_monitors[name].brake(pose, wanted, self._speeds[name])
        if fault or command.speed or not wanted.speed:
            self._blocked.discard(name)
        elif name not in self._blocked:
            self._blocked.add(name)
            events.append(Event(self.time, name, f"it stopped for {OBSTRUCTION}", fault=False))
        self._consistency[name].fault_detector.command(self.time, command)
        self.readings[name] = [Reading(Source.COMMAND, self.time, command)]
        return command

    def _advance(self, commands: Array) -> None:
        self._plant.step(commands)
        self._step += 1
        self._measure()

    def _measure(self) -> None:
        self.measured = self._plant.measure()
        """(agent, state), as the robots believe it."""
        odometry = self._plant.odometry()
        if odometry and self._by_odometry:
            self.measured = odometry.poses.copy()
            self.measured[:, 2] = on_yaw_grid(wrap(self.measured[:, 2]))
        if self.navigator:
            self.neighbour_sets.update(self.measured)
        if self._fleet.guarded:
            self._guard(odometry)
        if self.navigator:
            self.navigator.update(self.time, self.measured)
            self.setpoints = dict(zip(self._fleet.names, self.navigator.setpoints(self.time), strict=True))

    def _guard(self, odometry: Odometry | None) -> None:
        poses: list[Pose] = [(x, y, yaw) for x, y, yaw in self.measured.tolist()]
        wheels: list[Pose] = [(x, y, yaw) for x, y, yaw in odometry.poses.tolist()] if odometry else poses
        for index, (name, consistency) in enumerate(self._consistency.items()):
            self.readings[name].append(Reading(Source.POSE, self.time, poses[index]))
            if odometry:
                speeds = Velocity(*odometry.velocities[index].tolist())
                self._speeds[name] = speeds.speed
                self.readings[name].append(Reading(Source.SPEEDS, self.time, speeds))
            consistency.wheels.add(self.time, wheels[index], continuous=True)
            if not self._by_odometry:
                consistency.absolute.add(self.time, poses[index], continuous=True)
            consistency.judge()
        self._look(poses)

    def _look(self, poses: list[Pose]) -> None:
        scans = self._plant.scans()
        if scans is None:
            return
        fleet = self._fleet
        footprints = {
            name: Footprint(complex(*pose[:2]), fleet.members[name].base.radius)
            for name, pose in zip(fleet.names, poses, strict=True)
        }
        space = self.navigator.space if self.navigator else FreeSpace()
        for index, (name, collision_monitor) in enumerate(self._collision_monitors.items()):
            others = [
                footprints[other] for other in self.neighbour_sets.near[name] + self.neighbour_sets.screened[name]
            ]
            collision_monitor.receive(scans[index], poses[index], others, self.time)
            collision_monitor.find_unmapped(complex(*poses[index][:2]), others, space, self.time)
            self.readings[name] += collision_monitor.readings(self.time)
            observation = collision_monitor.observation()
            if observation and self.navigator:
                self.navigator.see(index, observation)
