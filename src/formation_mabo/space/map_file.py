"""Reads a ROS map, as map_server does: a YAML file and the image that it names."""

from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from formation_mabo.space.occupancy import OccupancyMap


def read_map(path: Path) -> OccupancyMap:
    settings = yaml.safe_load(path.read_text())
    with Image.open(path.parent / settings["image"]) as image:
        darkness = 1 - np.asarray(image.convert("L"))[::-1] / 255
    return OccupancyMap(darkness >= settings["free_thresh"], settings["resolution"], tuple(settings["origin"]))
