"""Small maps of our own, and the same floors in shapely's terms."""

import numpy as np
import shapely
import yaml
from fleets import robots_at
from PIL import Image
from shapely import affinity

from formation_mabo.maps.occupancy import OccupancyMap

U_SHAPE = [[-0.6, -0.5], [0.8, -0.5], [0.8, 0.7], [-0.6, 0.7], [-0.6, 0.6], [0.6, 0.6], [0.6, -0.4], [-0.6, -0.4]]
"""Open to the left, around the origin."""


def saved_map(folder, image, name="plan.pgm", **keys):
    """`image` is pixels, a Pillow image, or a file's bytes."""
    folder.mkdir(exist_ok=True)
    if isinstance(image, bytes):
        (folder / name).write_bytes(image)
    else:
        (image if isinstance(image, Image.Image) else Image.fromarray(np.uint8(image))).save(folder / name)
    usual = {"resolution": 0.05, "origin": [-1, -1, 0], "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / "plan.yaml").write_text(yaml.safe_dump({"image": name} | usual | keys))
    return folder / "plan.yaml"


def room():
    """Pixels for x from -1 to 2 and y from -1 to 1. A wall at x = 0.6 to 0.7 reaches up to y = 0.5."""
    pixels = np.full((40, 60), 254)
    pixels[10:, 32:34] = 0
    return pixels


def burger_at(start=(0, 0, 0), **safety):
    return robots_at([start], [(0, 0)]) | {"base": "turtlebot3_burger", "safety": safety, "steps": 3}


def random_map(random):
    blocked = random.random((6, 8)) < 0.3
    blocked = np.kron(blocked, np.ones((2, 3), dtype=bool)) | (random.random((12, 24)) < 0.02)
    return OccupancyMap(blocked, float(random.choice([0.02, 0.05, 0.13, 0.5])), tuple(random.uniform(-3, 3, 3)))


def free_area(occupancy):
    cells = shapely.union_all([shapely.box(x, y, x + 1, y + 1) for y, x in np.argwhere(~occupancy.blocked)])
    x, y, yaw = occupancy.origin
    scaled = affinity.scale(cells, occupancy.resolution, occupancy.resolution, origin=(0, 0))
    return affinity.translate(affinity.rotate(scaled, yaw, origin=(0, 0), use_radians=True), x, y)
