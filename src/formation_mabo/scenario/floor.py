"""Checks that a scenario's robots fit on its floor and can follow its reference."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from formation_mabo.arrays import Array
from formation_mabo.maps.free_space import Arena, FreeSpace
from formation_mabo.maps.occupancy import OccupancyMap
from formation_mabo.scenario.bases import avoids_collisions, base_of, has_bases
from formation_mabo.scenario.document import Mistake
from formation_mabo.scenario.schema import Mission, ReferenceSettings, SafetySettings
from formation_mabo.scenario.slips import check_period

_TOUCHING = 1e-9
"""Metres. A gap this small is rounding error."""
_LONGEST_OUTLINE = 20_000
"""Metres around all polygons together, which makes a million points."""
_LEAST_AREA = 1e-8
"""Square metres. Less is rounding error."""


def free_space(mission: Mission, received: OccupancyMap | None = None) -> FreeSpace:
    """What the mission's robots keep clear of. `received` is a map from a topic, for a scenario that has none."""
    safety = mission.safety
    if not avoids_collisions(mission):
        return FreeSpace(arena=safety.arena)
    return FreeSpace(safety.obstacles, safety.polygons, safety.arena, received) if received else described_space(safety)


@lru_cache(maxsize=2)
def described_space(safety: SafetySettings) -> FreeSpace:
    """All that the scenario puts on the floor, whether or not robots avoid it."""
    return FreeSpace(safety.obstacles, safety.polygons, safety.arena, safety.occupancy)


def inside(arena: Arena, places: Array, margin: float = 0.0) -> NDArray[np.bool_]:
    """For each place, whether it lies at least `margin` within the arena."""
    low, high = np.transpose(arena)
    return np.asarray(((places >= low + margin) & (places <= high - margin)).all(axis=-1))


def overlap(mission: Mission, places: Array) -> tuple[str, str] | None:
    """Two robots that would touch at these places, one row for each."""
    names = list(mission.agents)
    radii = np.array([base_of(mission, name).radius for name in names])
    gaps = np.linalg.norm(places[:, None] - places, axis=2) - radii[:, None] - radii
    pairs = np.argwhere(np.triu(gaps < _TOUCHING, 1))
    return (names[pairs[0, 0]], names[pairs[0, 1]]) if len(pairs) else None


def overspeed(mission: Mission, slots: Array, speed: float, turn_rate: float) -> tuple[float, str]:
    """How many times too fast the fastest slot would be for its base, and whose it is."""
    worst = (0.0, "")
    for name, (ahead, left) in zip(mission.agents, slots.tolist(), strict=True):
        base = base_of(mission, name)
        own = float(np.hypot(speed - turn_rate * left, turn_rate * ahead))
        wheel = own + abs(turn_rate) * base.wheel_separation / 2
        worst = max(worst, (max(own / base.speed, abs(turn_rate) / base.turn_rate, wheel / base.wheel_speed), name))
    return worst


def check_floor(mission: Mission, wheeled: bool, planar: bool) -> None:
    safety = mission.safety
    reference = mission.reference
    has_base = has_bases(mission)
    if wheeled:
        check_period(mission)
    if not wheeled and (has_base or safety.speed_cap or safety.reverse is not None):
        key = ("base",) if has_base else ("safety",)
        raise Mistake(key, f"bases and their limits are for differential-drive robots, not for `{mission.plant}`")
    if not planar:
        for name, given, unset in (("safety", safety, SafetySettings()), ("reference", reference, ReferenceSettings())):
            if given.model_dump() != unset.model_dump():
                raise Mistake((name,), f"this is for robots on a floor, not for `{mission.plant}`")
        return
    if reference.waypoints and any(reference.velocity):
        raise Mistake(("reference", "waypoints"), "give either `waypoints` or `velocity`")
    _check_polygons(safety)
    starts = np.array([agent.start[:2] for agent in mission.agents.values()])
    slots = np.array([agent.slot[:2] for agent in mission.agents.values()])
    for name, places in (("slot", slots), ("start", starts)):
        if pair := overlap(mission, places):
            raise Mistake(("agents", pair[1], name), f"overlaps the {name} of {pair[0]}")
    velocity = (reference.speed, 0.0) if reference.waypoints else reference.velocity
    factor, name = overspeed(mission, slots, *velocity)
    if factor > 1:
        where = ("reference", "speed" if reference.waypoints else "velocity")
        raise Mistake(where, f"the slot of {name} would move {factor:.2f} times faster than its base can")
    for name, start in zip(mission.agents, starts, strict=True):
        radius = base_of(mission, name).radius
        if safety.arena and not inside(safety.arena, start, radius):
            raise Mistake(("agents", name, "start"), "is outside `safety.arena`, [[x min, x max], [y min, y max]]")
        if fault := _obstruction(safety, complex(*start), radius):
            raise Mistake(("agents", name, "start"), fault)


def _check_polygons(safety: SafetySettings) -> None:
    if not safety.polygons:
        return
    import shapely

    length = 0.0
    for index, corners in enumerate(safety.polygons):
        key = ("safety", "polygons", index)
        polygon = shapely.Polygon(corners)
        length += polygon.length
        if length > _LONGEST_OUTLINE:
            raise Mistake(key, f"the polygons' edges are over the limit of {_LONGEST_OUTLINE} m in all; use metres")
        area = shapely.make_valid(polygon).area
        if area < _LEAST_AREA:
            raise Mistake(key, "its corners enclose nothing; give even a thin wall some width")
        # Edges that only touch, as those of a ring of walls do, leave the area as it is.
        if not np.isclose(area, polygon.area):
            raise Mistake(key, "its edges cross; list the corners in order around it")


def _obstruction(safety: SafetySettings, place: complex, radius: float) -> str | None:
    """What a footprint overlaps."""
    for x, y, size in safety.obstacles:
        if abs(place - complex(x, y)) < radius + size:
            return f"overlaps the obstacle at ({x:g}, {y:g})"
    if safety.polygons:
        import shapely

        centre = shapely.Point(place.real, place.imag)
        for index, corners in enumerate(safety.polygons):
            if shapely.Polygon(corners).distance(centre) < max(radius - _TOUCHING, _TOUCHING):
                return f"overlaps `safety.polygons[{index}]`"
    if occupancy := safety.occupancy:
        here = np.array([place])
        cell = occupancy.to_cells(here)[0]
        rows, columns = occupancy.blocked.shape
        if not (0 <= cell.real < columns and 0 <= cell.imag < rows):
            return "is beyond the edge of `safety.map`; check the map's `origin` and `resolution`"
        if occupancy.blocks(here)[0]:
            return "is in an occupied or unknown cell of `safety.map`"
        gap = float(np.abs(described_space(safety).outline - place).min())
        if gap < radius - _TOUCHING:
            return f"overlaps a wall of `safety.map`, which is {gap:.3f} m from its middle; its radius is {radius:g} m"
    return None
