"""Tracks of moving things, as the guard, the controller, the navigator and the displays get them."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from formation_mabo.arrays import Array, Mask, Points
from formation_mabo.estimation.readings import Reading, Source

TRACK_TIMEOUT = 0.7
"""Seconds for which a report of tracks is used, if no newer one comes."""
_LEAST_GAP = 0.1
"""Metres. Legs swing beyond a track's disc."""
_HALF_STANCE = 0.1
"""Metres from the middle of a walker to each leg, sideways."""
_VELOCITY_ERROR = 0.12
"""m/s, by which the uncertainty of a prediction grows."""
_SAME_THING = 0.35
"""Metres within which two robots' tracks, or a track and a robot, are taken to be one thing."""


class Track(NamedTuple):
    """A disc at a constant velocity, in the world: m and m/s."""

    x: float
    y: float
    vx: float
    vy: float
    radius: float

    @property
    def position(self) -> complex:
        return complex(self.x, self.y)

    def after(self, seconds: float) -> "Track":
        return self._replace(x=self.x + self.vx * seconds, y=self.y + self.vy * seconds)


class Tracks(BaseModel):
    """As of when it is sent."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    tracks: list[Track] = []

    @classmethod
    def rounded(cls, tracks: Sequence[Track]) -> "Tracks":
        return cls.model_construct(tracks=[Track(*(round(value, 3) for value in track)) for track in tracks])


def predict(tracks: Sequence[Track], times: Array) -> tuple[Points, Array]:
    """The centres (track, time) after these seconds, and the radii (track, 1)."""
    rows = np.array(tracks, dtype=float).reshape(-1, len(Track._fields))
    motion = rows[:, :4].view(complex)
    return motion[:, :1] + motion[:, 1:] * times, rows[:, 4:]


def covered(tracks: Sequence[Track], points: Points) -> Mask:
    """Whether each point may belong to one of the tracks."""
    if not tracks:
        return np.zeros(len(points), dtype=bool)
    centres, radii = predict(tracks, np.zeros(1))
    return np.asarray((np.abs(points - centres) < radii + _LEAST_GAP).any(axis=0))


def would_collide(tracks: Sequence[Track], path: Points, times: Array, radius: float) -> bool:
    """Whether a robot that is on this path at these times would drive into a track.

    One that only passes by, and draws away from the robot, does not count unless they touch already.
    """
    centres, radii = predict(tracks, times)
    offsets = centres - path
    gaps = np.abs(offsets) - radii - radius
    near = gaps < _LEAST_GAP + _VELOCITY_ERROR * times
    if not near.any():
        return False
    # One leg may be ahead of the robot although the track's centre is not.
    travel = path[-1] - path[0]
    ahead = (offsets * travel.conjugate()).real > -_HALF_STANCE * abs(travel)
    return bool((near & ahead & ((gaps < gaps[:, :1]) | (gaps < 0))).any())


def as_readings(tracks: Sequence[Track], time: float) -> list[Reading]:
    readings = []
    for x, y, vx, vy, radius in tracks:
        readings += [Reading(Source.TRACK, time, (x, y, radius)), Reading(Source.TRACK_VELOCITY, time, (vx, vy))]
    return readings


def from_readings(readings: Collection[Reading]) -> tuple[list[Track], float] | None:
    """The latest scan's tracks among them, and its time."""
    found = [
        (disc.time, Track(disc.values[0], disc.values[1], velocity.values[0], velocity.values[1], disc.values[2]))
        for disc, velocity in pairwise(readings)
        if disc.source is Source.TRACK and velocity.source is Source.TRACK_VELOCITY
    ]
    if not found:
        return None
    latest = found[-1][0]
    return [track for time, track in found if time == latest], latest


class FleetTracks:
    """Every robot's latest tracks, merged."""

    def __init__(self) -> None:
        self._reports: dict[str, tuple[Sequence[Track], float]] = {}

    def receive(self, robot: str, tracks: Sequence[Track], now: float) -> None:
        self._reports[robot] = (tracks, now)

    def at(self, now: float, robots: Points) -> list[Track]:
        """A guard is not told of distant `robots`, so it may have tracked one."""
        merged: list[list[Track]] = []
        for tracks, received_at in self._reports.values():
            age, others = now - received_at, merged.copy()
            for track in (each.after(age) for each in tracks) if 0 <= age < TRACK_TIMEOUT else ():
                same = next((views for views in others if abs(views[0].position - track.position) < _SAME_THING), None)
                if same:
                    same.append(track)
                elif not _is_robot(track, robots):
                    merged.append([track])
        return [Track(*(sum(values) / len(views) for values in zip(*views, strict=True))) for views in merged]


def _is_robot(track: Track, robots: Points) -> bool:
    return any(abs(robot - track.position) < _SAME_THING / 2 for robot in robots.tolist())
