"""Reads and writes a ROS map: map_server's YAML file, and the image that it names."""

import logging
import os
import re
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

import yaml
from pydantic import BeforeValidator, ConfigDict, Field

from formation_mabo.errors import InputError
from formation_mabo.files import write_atomically
from formation_mabo.maps.map_file import Shading, png_of, read_cells
from formation_mabo.maps.occupancy import OccupancyMap, checked_map
from formation_mabo.scenario.document import Mistake, read_document
from formation_mabo.scenario.fields import AnyCase, Pose, Positive, Section, parse

_IMAGES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg")
_Share = Annotated[float, Field(ge=0, le=1)]
_NAN = re.compile(r"[-+]?\.?nan(\(ind\))?", re.IGNORECASE)

_log = logging.getLogger(__name__)


def _switch(value: Any) -> Any:
    return bool(value) if isinstance(value, int) else value


def _unturned(origin: Any) -> Any:
    """map_saver writes a yaw of `nan` or `-nan` for a map whose orientation was left unset."""
    if isinstance(origin, list) and len(origin) == 3 and _NAN.fullmatch(str(origin[2])):
        return [*origin[:2], 0.0]
    return origin


class MapDescription(Section):
    # As in map_server. Mapping tools add keys of their own.
    model_config = ConfigDict(extra="ignore")

    image: str = Field(min_length=1)
    resolution: Positive
    origin: Annotated[Pose, BeforeValidator(_unturned)]
    negate: Annotated[bool, BeforeValidator(_switch)]
    occupied_thresh: _Share
    free_thresh: _Share
    mode: Annotated[Literal["trinary", "scale", "raw"], AnyCase] = "trinary"


def read_map(path: Path) -> OccupancyMap:
    if path.suffix.lower() in _IMAGES:
        raise InputError(f"{path} is an image; name the map's YAML file, which gives its resolution and origin")
    document = read_document(path)
    with document.located():
        given = parse(MapDescription, document.data)
        shading = Shading(given.mode, given.negate, given.free_thresh, given.occupied_thresh)
        try:
            blocked = read_cells(_image_of(path, given.image), shading)
            return checked_map(blocked, given.resolution, given.origin)
        except InputError as error:
            raise Mistake(("image",), str(error)) from None


def _image_of(description: Path, written: str) -> Path:
    """map_saver writes the path that it was given, which leads nowhere once the two files are copied."""
    image = description.parent / os.path.expanduser(written)
    # A Windows path may have either slash, so this takes the name from both kinds.
    beside = description.parent / PureWindowsPath(written).name
    if os.path.exists(image) or not os.path.isfile(beside):
        return image
    _log.warning("%s: there is no image %s, so %s beside this file is used.", description, written, beside.name)
    return beside


def write_map(occupancy: OccupancyMap, path: Path) -> None:
    """The image goes beside `path`."""
    image = path.with_suffix(".png")
    write_atomically(image, png_of(occupancy.blocked))
    description = MapDescription(
        image=image.name,
        resolution=occupancy.resolution,
        origin=occupancy.origin,
        negate=False,
        occupied_thresh=0.65,
        free_thresh=0.196,
    )
    data = description.model_dump(mode="json")
    write_atomically(path, yaml.safe_dump(data, sort_keys=False, default_flow_style=None))
