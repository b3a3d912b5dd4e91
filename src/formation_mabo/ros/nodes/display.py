"""`/display`: listens to the fleet, and publishes markers, frames and scans for RViz."""

from functools import partial
from math import dist
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray, String
from visualization_msgs.msg import MarkerArray

from formation_mabo.arrays import NO_POINTS, Points, points_of, rows_of
from formation_mabo.control.message import HEADER
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.navigation.setpoint import Setpoint, Track
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.devices.map_topic import on_map
from formation_mabo.ros.devices.tf_link import has_tf
from formation_mabo.ros.nodes.display_frames import DisplayFrames
from formation_mabo.ros.nodes.markers import Scene, found_marker, markers, wall_markers
from formation_mabo.ros.transport.notes import ORDERS, PROGRESS, SETPOINT, StepSetpoint, on_note
from formation_mabo.ros.transport.outlook import Found, Routes, on_outlook
from formation_mabo.ros.transport.packing import pose_of, seconds_of, unpack_array
from formation_mabo.ros.transport.runtime import SpinningNode, latched, latest, running
from formation_mabo.scenario.floor import described_space
from formation_mabo.scenario.reference import Reference, slot_places
from formation_mabo.supervision.orders import Orders

_TRAIL_POINTS = 300
_TRAIL_SPACING = 0.02
_DRAW_PERIOD = 0.2
"""Seconds. Enough for the eye, and it leaves the processor to the controllers."""
_WALLS_EVERY = 10
"""Drawings. Walls and finds are large and stand still, and RViz keeps a marker until it is replaced."""


class Display:
    def __init__(self, node: SpinningNode, fleet: Fleet) -> None:
        self._fleet = fleet
        self._scene = Scene()
        self._setpoints: dict[str, tuple[Setpoint, float]] = {}
        """Each robot's latest, and the episode's time then."""
        self._routes: Points = NO_POINTS
        """(moment, robot)"""
        self._found = found_marker([])
        self._slots = np.array([member.settings.slot[:2] for member in fleet.members.values()])
        self._episode = -1.0
        self._time = 0.0
        self._publisher = node.create_publisher(MarkerArray, "fleet/markers", 1)
        self._frames = DisplayFrames(node, fleet.mission) if has_tf() else None
        if not self._frames:
            node.get_logger().info("tf2_msgs is missing, so RViz gets markers, but no frames or scans")
        for name in fleet.names:
            node.create_subscription(Odometry, f"{name}/world_odom", partial(self._moved, name), latest(1))
            node.create_subscription(Float64MultiArray, f"{name}/path", partial(self._planned, name), latest(1))
            on_note(node, f"{name}/{ORDERS}", Orders, partial(self._ordered, name))
            on_note(node, f"{name}/{SETPOINT}", StepSetpoint, partial(self._aimed, name), latest(1))
        for topic, part in ((PROGRESS, "text"), ("fleet/progress", "progress")):
            node.create_subscription(String, topic, partial(self._told, part), latched(1))
        on_outlook(node, self._routed, self._sighted)
        self._set_walls(described_space(fleet.mission.safety))
        if fleet.plant.planar:
            on_map(node, fleet.mission, self._set_walls)
        node.every(_DRAW_PERIOD, self._draw)

    def _set_walls(self, space: FreeSpace) -> None:
        self._walls = wall_markers(space)
        self._drawings = 0

    def _moved(self, name: str, message: Any) -> None:
        pose = self._scene.poses[name] = pose_of(message.pose.pose)
        if self._frames:
            self._frames.place(name, pose, seconds_of(message.header.stamp))
        trail = self._scene.trails.setdefault(name, [])
        if not trail or dist(trail[-1], pose[:2]) > _TRAIL_SPACING:
            trail[:] = [*trail[1 - _TRAIL_POINTS :], pose[:2]]

    def _planned(self, name: str, message: Any) -> None:
        data = unpack_array(message)
        if len(data) > HEADER and (len(data) - HEADER) % 2 == 0 and np.isfinite(data).all():
            episode, step = data[:2]
            if episode > self._episode:
                self._episode = episode
                self._scene.trails = {}
            self._time = step * self._fleet.mission.dt
            self._scene.plans[name] = data[HEADER:].reshape(-1, 2).tolist()

    def _ordered(self, name: str, orders: Orders) -> None:
        # A fleet that holds is given no aim, and its targets stay where they were.
        if orders.setpoint.legs or orders.setpoint.track:
            self._setpoints[name] = (orders.setpoint, max(orders.time, 0.0))

    def _aimed(self, name: str, note: StepSetpoint) -> None:
        self._setpoints[name] = (note.setpoint, note.moment[1] * self._fleet.mission.dt)

    def _told(self, part: str, message: Any) -> None:
        setattr(self._scene, part, message.data)

    def _routed(self, routes: Routes) -> None:
        whole = all(len(row) == len(self._fleet.names) for row in routes.places)
        self._routes = points_of(np.array(routes.places)) if routes.places and whole else NO_POINTS

    def _sighted(self, found: Found) -> None:
        self._found = found_marker(found.places)

    def _place_targets(self) -> None:
        names = self._fleet.names
        targets = slot_places(self._fleet.reference.poses(np.array([self._time]))[0], self._slots)
        for name, (setpoint, time) in self._setpoints.items():
            times = np.array([time])
            if setpoint.track:
                targets[names.index(name)] = Track(setpoint.track).poses(times)[0, :2]
            elif setpoint.legs:
                frame = Reference(np.array(setpoint.legs)).poses(times)[0]
                targets[names.index(name)] = slot_places(frame, np.array([setpoint.slot]))[0]
        self._scene.targets = dict(zip(names, targets.tolist(), strict=True))
        self._scene.routes = {}
        if len(self._routes):
            # One robot's route may cross itself, but the whole fleet's hardly does.
            passed = int(np.abs(self._routes - points_of(targets)).sum(axis=1).argmin())
            self._scene.routes = dict(zip(names, rows_of(self._routes[passed:].T).tolist(), strict=True))

    def _draw(self) -> None:
        if self._publisher.get_subscription_count():
            if self._fleet.plant.planar:
                self._place_targets()
            drawing = markers(self._fleet, self._scene)
            if self._drawings % _WALLS_EVERY == 0:
                drawing.markers.extend([*self._walls, self._found])
            self._drawings += 1
            self._publisher.publish(drawing)


def main() -> None:
    with running("display") as node:
        scenario = node.scenario()
        with scenario.document.located():
            Display(node, Fleet(scenario.mission))
        node.spin_for()
