"""The simulated plant in lockstep, with the on-board pipelines and the navigator of a real fleet."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from formation_mabo.arrays import Array, on_yaw_grid, points_of, rows_of, wrap
from formation_mabo.campaign.perception_log import LAYER_PERIOD
from formation_mabo.estimation.latency import Arrival
from formation_mabo.estimation.readings import Reading
from formation_mabo.faults import OBSTRUCTION, Event, listed
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.navigator import Navigator
from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.navigation.status import NavigationStatus
from formation_mabo.perception.scan_filter import Footprint
from formation_mabo.perception.tracks import FleetTracks, Track
from formation_mabo.plants.fleet import Fleet
from formation_mabo.safety.collision_monitor import Neighbour
from formation_mabo.safety.pipeline import Pipeline
from formation_mabo.scenario.schema import Mission
from formation_mabo.simulation.odometry import Odometry
from formation_mabo.simulation.plant import SimulatedPlant
from formation_mabo.supervision.neighbour_set import NeighbourSets

_IDENTITY = (0.0, 0.0, 0.0)


class StepResult(BaseModel):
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
    people_contacts: list[list[int]] | None = None
    """So far: how often each robot has been walked into, and has driven into somebody."""
    tracks: list[Track] = []
    obstacles: list[list[float]] | None = None
    """The obstacle layer's points, in some of the steps."""


def true_states(step_results: Sequence[StepResult]) -> Array | None:
    return (
        np.array([step_results[0].before, *(step_result.after for step_result in step_results)])
        if step_results
        else None
    )


def contacts(step_results: Sequence[StepResult]) -> Array | None:
    touches = [step_result.contacts for step_result in step_results if step_result.contacts is not None]
    return np.array([[False] * len(touches[0]), *touches], dtype=float) if touches else None


def people_contacts(step_results: Sequence[StepResult]) -> Array | None:
    counts = [step_result.people_contacts for step_result in step_results if step_result.people_contacts is not None]
    return np.array([np.zeros_like(counts[0]), *counts], dtype=float) if counts else None


class World:
    """A fleet with bases is guarded, and one that avoids is navigated. With neither, steps give no result."""

    def __init__(self, fleet: Fleet, plant: SimulatedPlant) -> None:
        self._fleet = fleet
        self._plant = plant
        self.reset(0, 0)

    def reset(self, seed: int, episode: int) -> None:
        fleet, mission = self._fleet, self._fleet.mission
        self._plant.reset(seed, episode)
        self._episode = episode
        self._step = 0
        # A plant without wheels of its own has one source of poses, which then stands for the odometry.
        self._by_odometry = mission.robots.localisation == "odometry" or self._plant.odometry() is None
        on_board = _in_lockstep(mission, "odometry" if self._by_odometry else "mocap")
        self._pipelines = {name: _started(on_board, name) for name in fleet.names if fleet.guarded}
        self.readings: dict[str, list[Reading]] = {name: [] for name in self._pipelines}
        """For each controller, since the last step."""
        self.setpoints: dict[str, Setpoint] = {}
        self.neighbour_sets = NeighbourSets(mission)
        self._tracks = FleetTracks()
        self.navigator = None
        if fleet.navigates:
            self.navigator = Navigator(mission, FormationReference(mission), ends_at=mission.steps * mission.dt)
        self._measure()

    @property
    def time(self) -> float:
        return self._step * self._fleet.mission.dt

    def step(self, commands: Array) -> StepResult | None:
        if not self._fleet.has_step_results:
            self._advance(commands)
            return None
        faults = {name: fault for name, own in self._pipelines.items() if (fault := own.faults.fault(self.time))}
        events = [Event(self.time, name, fault.reason) for name, fault in faults.items()]
        allowed = [Velocity(*command) for command in commands.tolist()]
        robots = self._neighbours()
        for index, (name, pipeline) in enumerate(self._pipelines.items()):
            was_blocked = pipeline.blocked
            pipeline.on_request(allowed[index])
            pipeline.collision_monitor.set_clearance(self.setpoints.get(name, Setpoint()).clearance)
            near = [robots[other] for other in self.neighbour_sets.near[name]]
            allowed[index] = pipeline.command(name not in faults, near, self.time)
            if pipeline.blocked and not was_blocked:
                events.append(Event(self.time, name, f"it stopped for {OBSTRUCTION}", fault=False))
        before, step, targets = self._plant.states.tolist(), self._step, self._targets()
        tracks, obstacles = [], None
        if self.navigator:
            self.navigator.notices.clear()
            tracks = self.navigator.tracks
            if self.time % LAYER_PERIOD < self._fleet.mission.dt:
                obstacles = rows_of(self.navigator.world.obstacle_layer.points).tolist()
        self._advance(np.array(allowed))
        touched, met = self._plant.contacts, self._plant.people_contacts
        diverted = self.navigator if self.navigator and targets else None
        return StepResult.model_construct(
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
            people_contacts=None if met is None else met.tolist(),
            tracks=tracks,
            obstacles=obstacles,
        )

    def _targets(self) -> list[list[float]]:
        navigator = self.navigator
        rows: list[list[float]] = navigator.targets(self.time).tolist() if navigator and navigator.diverted else []
        return rows

    def _neighbours(self) -> dict[str, Neighbour]:
        """What each robot that is near another would report in its status."""
        robots = {}
        for name, pipeline in self._pipelines.items():
            if self.neighbour_sets.near[name] and (pose := pipeline.localiser.pose):
                speed, distances = pipeline.localiser.velocity.speed, pipeline.stopping_distances(self.time)
                robots[name] = Neighbour(name, complex(*pose[:2]), pipeline.base.radius, pose[2], speed, distances)
        return robots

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
        if self._pipelines:
            self._feed_pipelines(odometry)
        if self.navigator:
            self.navigator.tracks = self._tracks.at(self.time, points_of(self.measured))
            self.navigator.update(self.time, self.measured)
            self.setpoints = dict(zip(self._fleet.names, self.navigator.setpoints(self.time), strict=True))

    def _feed_pipelines(self, odometry: Odometry | None) -> None:
        poses: list[Pose] = [(x, y, yaw) for x, y, yaw in self.measured.tolist()]
        arrival = Arrival(stamp=0.0, age=0.0, now=self.time)
        for index, pipeline in enumerate(self._pipelines.values()):
            twist = Velocity(*odometry.velocities[index].tolist()) if odometry else None
            if odometry and not self._by_odometry:
                x, y, yaw = odometry.poses[index].tolist()
                pipeline.localiser.odometry((x, y, yaw), twist, arrival)
                pipeline.localiser.absolute(poses[index], arrival)
            else:
                pipeline.localiser.odometry(poses[index], twist, arrival)
            pipeline.faults.check_motion(self.time)
        self._feed_scans(poses, arrival)
        self.readings = {name: pipeline.pop_readings() for name, pipeline in self._pipelines.items()}

    def _feed_scans(self, poses: list[Pose], arrival: Arrival) -> None:
        scans = self._plant.scans()
        if scans is None:
            return
        footprints = {
            name: Footprint(complex(*pose[:2]), pipeline.base.radius)
            for (name, pipeline), pose in zip(self._pipelines.items(), poses, strict=True)
        }
        for index, (name, pipeline) in enumerate(self._pipelines.items()):
            visible = self.neighbour_sets.near[name] + self.neighbour_sets.screened[name]
            pipeline.on_scan(scans[index], arrival, [footprints[other] for other in visible])
            self._tracks.receive(name, pipeline.tracker.tracks(self.time), self.time)
            observation = pipeline.unmapped.pop_observation()
            if observation and self.navigator:
                self.navigator.world.on_observation(index, observation)


def _in_lockstep(mission: Mission, localisation: str) -> Mission:
    """Poses come from this source, and only once in a step, which is no silence."""
    robots = mission.robots.model_copy(update={"localisation": localisation})
    safety = mission.safety.model_copy(update={"pose_timeout": mission.safety.pose_timeout + mission.dt})
    return mission.model_copy(update={"robots": robots, "safety": safety})


def _started(mission: Mission, name: str) -> Pipeline:
    """The pipeline of a robot that stood until the first step. Simulated odometry is in the world frame already."""
    pipeline = Pipeline(mission, name, hold=mission.dt)
    pipeline.localiser.restore_anchor(_IDENTITY, None)
    pipeline.command(False, [], -mission.dt)
    pipeline.pop_readings()
    pipeline.enabled = True
    return pipeline
