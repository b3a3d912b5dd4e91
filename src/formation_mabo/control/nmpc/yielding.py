"""How a plan keeps clear of predicted tracks.

As for another robot's plan, each stage gets a half-plane. But people do no share of keeping clear, and a robot is too
slow to dodge them. So a half-plane keeps a plan from entering somebody's way, and standing still always satisfies it.
"""

from collections.abc import Sequence

import numpy as np

from formation_mabo.arrays import Array, Points
from formation_mabo.control.nmpc.passing import HalfPlanes
from formation_mabo.perception.tracks import Track, predict

_TIMING_ERROR = 0.4
"""Seconds by which somebody may pass a place sooner or later than predicted."""
_REACH = 0.5
"""Metres. A track that leaves the last plan more room than this cannot matter to the next."""


def track_half_planes(tracks: Sequence[Track], plan: Points, times: Array, radius: float) -> HalfPlanes | None:
    """`times` are those of the plan's stages, from the tracks' own. `radius` is the robot's, with its clearance."""
    centres, radii = predict(tracks, times)
    velocities = np.array([[complex(track.vx, track.vy)] for track in tracks])
    apart = plan - centres
    closest = (apart * velocities.conj()).real / np.maximum(np.abs(velocities) ** 2, 1e-9)
    apart -= velocities * np.clip(closest, -_TIMING_ERROR, _TIMING_ERROR)
    distances = np.abs(apart)
    room = distances - radii - radius
    near = room.min(axis=1) < _REACH
    if not near.any():
        return None
    normals = np.exp(1j * np.angle(apart[near]))
    return HalfPlanes(normals, np.maximum(room[near], (normals * (plan - plan[0]).conj()).real))
