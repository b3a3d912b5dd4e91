"""How near the robots truly came to what only the physics knows: hidden obstacles, boxes and people."""

from collections.abc import Iterator

import numpy as np

from formation_mabo.arrays import Array, Points
from formation_mabo.scenario.loading import Hidden
from formation_mabo.simulation.people import Crowd, nearest_disc

_SAMPLE_PERIOD = 0.05
"""Seconds. A walker can pass a robot within one control period."""


def static_distances(hidden: Hidden, places: Points) -> Iterator[tuple[tuple[str, int], Array]]:
    """Each obstacle's and each box's key under `truth`, and its distance from the places."""
    for index, (x, y, radius) in enumerate(hidden.obstacles):
        yield ("obstacles", index), np.abs(places - complex(x, y)) - radius
    for index, (x, y, length, width, yaw) in enumerate(hidden.boxes):
        local = (places - complex(x, y)) * np.exp(-1j * yaw)
        along, across = np.abs(local.real) - length / 2, np.abs(local.imag) - width / 2
        yield ("boxes", index), np.hypot(np.maximum(along, 0), np.maximum(across, 0))


def hidden_distances(hidden: Hidden, positions: Points, times: Array) -> Iterator[tuple[str, Array]]:
    """Names, and distances (step, robot) from the robots' centres. `times` are the plant's, of each step."""
    for (kind, index), distances in static_distances(hidden, positions):
        x, y = getattr(hidden, kind)[index][:2]
        yield f"the hidden {'box' if kind == 'boxes' else 'obstacle'} at ({x:g}, {y:g})", distances
    if hidden.people:
        yield "somebody", _people_distances(Crowd(hidden.people), positions, times)


def _people_distances(crowd: Crowd, positions: Points, times: Array) -> Array:
    """The least since the step before."""
    distances = np.full(positions.shape, np.inf)
    for step in range(1, len(times)):
        count = max(round((times[step] - times[step - 1]) / _SAMPLE_PERIOD), 1)
        for share in np.linspace(0.0, 1.0, count + 1)[1:].tolist():
            if people := crowd.at(times[step - 1] + share * (times[step] - times[step - 1])):
                places = (positions[step - 1] + share * (positions[step] - positions[step - 1])).tolist()
                nearest = [min(abs(nearest_disc(each, place)) - each.radius for each in people) for place in places]
                distances[step] = np.minimum(distances[step], nearest)
    return distances
