"""A map's image, with the meaning that nav2's map_server gives it."""

import warnings
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from formation_mabo.arrays import Mask
from formation_mabo.errors import InputError
from formation_mabo.maps.occupancy import CELL_LIMIT, OCCUPIED, UNKNOWN, blocked_values, require_size

_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")
"""Pillow's PPM includes PGM and PBM."""
_WHITE = 255
_DEEP_WHITE = 65535


@dataclass(frozen=True)
class Shading:
    """How shades become occupancy. The fields are the keys of map_server's YAML file."""

    mode: str
    negate: bool
    free_thresh: float
    occupied_thresh: float

    def values(self) -> NDArray[Any]:
        """What an `OccupancyGrid` holds for each shade from black to white."""
        shades = np.arange(_WHITE + 1)
        if self.mode == "raw":
            return np.where(shades <= OCCUPIED, shades, UNKNOWN)
        occupancy = (shades if self.negate else _WHITE - shades) / _WHITE
        values = np.full(len(shades), UNKNOWN)
        span = self.occupied_thresh - self.free_thresh
        if self.mode == "scale" and span > 0:
            values = np.rint(OCCUPIED * (occupancy - self.free_thresh) / span)
        values[occupancy <= self.free_thresh] = 0
        values[occupancy >= self.occupied_thresh] = OCCUPIED
        return values


def read_cells(path: Path, shading: Shading) -> Mask:
    """Which cells are blocked, with row 0 at the bottom."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a file")
        with path.open("rb") as file, warnings.catch_warnings():
            # Our own limit is lower, and is checked before anything is decoded.
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(file, formats=_FORMATS)
            require_size(*image.size)
            return np.ascontiguousarray(_blocked(image, shading)[::-1])
    except InputError as error:
        reason = str(error)
    except Image.DecompressionBombError:
        reason = f"it has far more cells than {CELL_LIMIT}"
    except UnidentifiedImageError:
        reason = "this is not a PGM, PNG, BMP, JPEG, TIFF or GIF image"
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        cause = getattr(error, "strerror", None)
        reason = f"cannot be read: {cause}" if cause else f"the image is damaged or cut short ({error})"
    raise InputError(f"{path}: {reason}")


def _blocked(image: Image.Image, shading: Shading) -> Mask:
    by_shade = blocked_values(shading.values())
    if image.mode == "F":
        raise InputError("its pixels are floating-point numbers; save it with 8 or 16 bits")
    if image.mode.startswith("I"):
        deep = np.asarray(image)
        shades = np.rint(np.arange(_DEEP_WHITE + 1) * _WHITE / _DEEP_WHITE).astype(int)
        blocked = by_shade[shades][deep.clip(0, _DEEP_WHITE)]
        see_through = deep == image.info.get("transparency", -1)
    elif image.mode in ("1", "L") and "transparency" not in image.info:
        return np.asarray(by_shade[np.asarray(image.convert("L"))])
    else:
        coloured = image.convert("RGBA")
        pixels = np.asarray(coloured)
        # Older releases of map_server take a colour's mean, and newer ones its luma. Either may block a cell.
        means = (pixels[..., :3].sum(axis=2, dtype=np.uint16) + 1) // 3
        blocked = by_shade[means] | by_shade[np.asarray(coloured.convert("L"))]
        see_through = pixels[..., 3] < _WHITE
    return np.asarray(blocked if shading.mode == "raw" else blocked | see_through)


def png_of(blocked: Mask) -> bytes:
    """Black where it is blocked, and white where it is free."""
    file = BytesIO()
    Image.fromarray(~blocked[::-1]).convert("L").save(file, "PNG")
    return file.getvalue()
