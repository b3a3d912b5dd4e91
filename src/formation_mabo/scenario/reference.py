"""The formation frame over time."""

from collections.abc import Iterable, Sequence
from math import atan2, copysign, hypot

import numpy as np

from formation_mabo.arrays import Array, wrap
from formation_mabo.scenario.schema import Mission

_FASTEST_TURN = 0.5


class Reference:
    """A chain of legs, each an arc at constant speed and turn rate; the last one never ends.

    A leg is a row: start time, x, y, yaw, speed, turn rate.
    """

    def __init__(self, legs: Array) -> None:
        self.legs = legs

    @classmethod
    def from_mission(cls, mission: Mission) -> "Reference":
        settings = mission.reference
        reference = cls(np.array([[0.0, *settings.pose, *settings.velocity]]))
        if not settings.waypoints:
            return reference
        slots = [agent.slot for agent in mission.agents.values()]
        return reference.routed(0.0, settings.waypoints, settings.speed, slots)

    def routed(
        self, time: float, waypoints: Iterable[Sequence[float]], speed: float, slots: Iterable[Sequence[float]]
    ) -> "Reference":
        """From `time` on: turn on the spot towards each waypoint and drive there; then stay."""
        x, y, yaw = self.poses(np.array([time]))[0].tolist()
        rate, legs = min(speed / max(*(hypot(*slot) for slot in slots), 1e-9), _FASTEST_TURN), []

        def turn(heading: float) -> None:
            nonlocal time, yaw
            angle = wrap(heading - yaw)
            legs.append([time, x, y, yaw, 0.0, copysign(rate, angle)])
            time, yaw = time + abs(angle) / rate, yaw + angle

        for to_x, to_y, *heading in waypoints:
            if (distance := hypot(to_x - x, to_y - y)) > 1e-6:
                turn(atan2(to_y - y, to_x - x))
                legs.append([time, x, y, yaw, speed, 0.0])
                time, x, y = time + distance / speed, to_x, to_y
            if heading:
                turn(heading[0])
        return self._continued([*legs, [time, x, y, yaw, 0.0, 0.0]])

    def steered(self, time: float, speed: float, turn_rate: float) -> "Reference":
        return self._continued([[time, *self.poses(np.array([time]))[0], speed, turn_rate]])

    def _continued(self, legs: list[list[float]]) -> "Reference":
        """Of the past it keeps the last second."""
        first = max(np.searchsorted(self.legs[:, 0], legs[0][0] - 1.0, side="right") - 1, 0)
        kept = self.legs[first:]
        return Reference(np.vstack([kept[kept[:, 0] < legs[0][0]], legs]))

    def poses(self, times: Array) -> Array:
        """Rows of x, y, yaw."""
        index = np.maximum(np.searchsorted(self.legs[:, 0], times, side="right") - 1, 0)
        start, x, y, yaw, speed, turn_rate = self.legs[index].T
        half_turn = 0.5 * turn_rate * (times - start)
        chord = speed * (times - start) * np.sinc(half_turn / np.pi)
        course = yaw + half_turn
        return np.stack([x + chord * np.cos(course), y + chord * np.sin(course), course + half_turn], axis=1)


def slot_places(frame: Array, slots: Array) -> Array:
    """Rows of x, y in the world, for a frame's pose."""
    cosine, sine = np.cos(frame[2]), np.sin(frame[2])
    places: Array = frame[:2] + slots @ np.array([[cosine, sine], [-sine, cosine]])
    return places
