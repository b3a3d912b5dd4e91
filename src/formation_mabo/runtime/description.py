"""What a running fleet says of itself, so that a viewer needs no scenario file."""

from base64 import b64encode
from io import BytesIO
from time import time
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, ConfigDict

from formation_mabo.geometry import Pose
from formation_mabo.maps.occupancy import OccupancyMap
from formation_mabo.scenario.schema import Mission

if TYPE_CHECKING:
    from formation_mabo.campaign.job import Job

_FREE, _BLOCKED, _UNKNOWN = range(3)
_PALETTE = (255, 255, 255, 71, 85, 105, 218, 223, 230)
"""Red, green and blue of those three."""


class MapImage(BaseModel):
    """A pixel for each cell. Free ones are transparent, and the first row is the one at the origin."""

    model_config = ConfigDict(frozen=True)

    png: str
    """In Base64."""
    resolution: float
    origin: Pose

    @classmethod
    def of(cls, occupancy: OccupancyMap) -> "MapImage":
        from PIL import Image

        cells = occupancy.blocked.astype(np.uint8) * np.uint8(_BLOCKED)
        if occupancy.unknown is not None:
            cells[occupancy.unknown] = _UNKNOWN
        image, file = Image.fromarray(cells), BytesIO()
        image.putpalette(_PALETTE)
        image.save(file, "png", transparency=_FREE)
        return cls(png=b64encode(file.getvalue()).decode(), resolution=occupancy.resolution, origin=occupancy.origin)


class Description(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: str
    """Of the scenario."""
    mission: Mission
    map: MapImage | None
    planar: bool
    engine: str
    rehearsal: bool
    episodes: int | None
    """In all; None unless it learns."""
    folder: str
    """The run's, on the learner's computer."""
    began_at: float
    """By that computer's calendar clock. Older files in the folder are those of an earlier run."""

    @classmethod
    def of(cls, job: "Job") -> "Description":
        mission, options = job.fleet.mission, job.options
        occupancy = mission.safety.occupancy
        return cls(
            name=job.scenario.name,
            mission=mission,
            map=MapImage.of(occupancy) if occupancy else None,
            planar=job.fleet.plant.planar,
            engine=options.engine,
            rehearsal=options.rehearse,
            episodes=job.episodes if options.learn else None,
            folder=str(job.folder.path),
            began_at=time(),
        )
