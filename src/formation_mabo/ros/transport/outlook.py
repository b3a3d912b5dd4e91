"""For the display: the routes that the navigator has planned, and what the lidars have found."""

from collections.abc import Callable
from math import inf

import numpy as np
from pydantic import BaseModel, ConfigDict
from std_msgs.msg import String

from formation_mabo.arrays import rows_of
from formation_mabo.navigation.navigator import Navigator
from formation_mabo.planning.request import Trajectory
from formation_mabo.ros.transport.notes import on_note
from formation_mabo.ros.transport.runtime import SpinningNode, latched

_ROUTES, _FOUND = "fleet/routes", "fleet/found"
_SPACING = 0.1
"""Metres between the points of a route, unless that makes too many."""
_MOST_POINTS = 1500
"""Of all routes together. The display sends each to RViz five times a second."""
_FOUND_EVERY = 1.0
"""Real seconds."""
_DECIMALS = 2


class Routes(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    places: list[list[tuple[float, float]]] = []
    """Over moments, then robots. Empty while no plan leads."""


class Found(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    places: list[tuple[float, float]] = []


def thinned(trajectory: Trajectory) -> Routes:
    """Evenly along the way, with both ends."""
    places = trajectory.places
    way = np.r_[0.0, np.abs(np.diff(places, axis=0)).max(axis=1).cumsum()]
    count = max(min(int(way[-1] / _SPACING), _MOST_POINTS // places.shape[1] - 1), 1)
    steps = np.searchsorted(way, np.linspace(0.0, way[-1], count, endpoint=False))
    return Routes(places=rows_of(places[[*steps, -1]]).round(_DECIMALS).tolist())


class Outlook:
    """Each of its two latched topics is sent only when it changes."""

    def __init__(self, node: SpinningNode) -> None:
        self._clock = node.clock
        self._routes = node.create_publisher(String, _ROUTES, latched(1))
        self._finds = node.create_publisher(String, _FOUND, latched(1))
        self._trajectory: Trajectory | None = None
        self._found = Found()
        self._looked_at = -inf

    def show(self, navigator: Navigator) -> None:
        trajectory = navigator.lead.trajectory if navigator.lead else None
        if trajectory is not self._trajectory:
            self._trajectory = trajectory
            routes = thinned(trajectory) if trajectory else Routes()
            self._routes.publish(String(data=routes.model_dump_json()))
        if self._clock.real() - self._looked_at > _FOUND_EVERY and self._finds.get_subscription_count():
            self._looked_at = self._clock.real()
            found = Found(places=rows_of(navigator.obstacle_layer.points).round(_DECIMALS).tolist())
            if found != self._found:
                self._found = found
                self._finds.publish(String(data=found.model_dump_json()))


def on_outlook(node: SpinningNode, on_routes: Callable[[Routes], None], on_found: Callable[[Found], None]) -> None:
    on_note(node, _ROUTES, Routes, on_routes, latched(1))
    on_note(node, _FOUND, Found, on_found, latched(1))
