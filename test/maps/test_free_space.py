"""Free space and its shapes against shapely's exact geometry."""

import numpy as np
import pytest
import shapely
from floor_plans import U_SHAPE, free_area, random_map

from formation_mabo.arrays import points_of, rows_of
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.maps.occupancy import OccupancyMap
from formation_mabo.maps.shapes import boxes, map_lines

SEEDS = pytest.mark.parametrize("seed", range(8))
HALF_SPACING = 0.0125


def floor(seed):
    """A space, its free area, and places in and around it with their signed distances."""
    random = np.random.default_rng(seed)
    occupancy = random_map(random)
    area = free_area(occupancy)
    left, bottom, right, top = area.buffer(0.2).bounds
    places = points_of(random.uniform((left, bottom), (right, top), (400, 2)))

    corners = rows_of(points_of(U_SHAPE) * np.exp(1j * seed) * (right - left) / 4 + places.mean()).tolist()
    if seed % 2:
        space, area = FreeSpace(polygons=[corners]), shapely.box(-99, -99, 99, 99) - shapely.Polygon(corners)
    else:
        space = FreeSpace(occupancy=occupancy)
    points = shapely.points(rows_of(places))
    return space, area, places, np.where(shapely.contains(area, points), 1, -1) * area.boundary.distance(points)


@SEEDS
def test_distances_are_exact_but_for_the_spacing_of_the_outline(seed):
    space, _, places, exact = floor(seed)
    found = space.distances(places)
    assert (np.sign(found) == np.sign(exact)).all() and (exact < 0).any()
    assert (np.abs(exact) - 1e-9 <= np.abs(found)).all()
    assert (np.abs(found) <= np.hypot(exact, HALF_SPACING) + 1e-9).all()


@SEEDS
def test_walls_hide_everything_near_and_lead_out_of_what_is_solid(seed):
    space, area, places, exact = floor(seed)
    walls = space.nearest_surfaces(places, 0.4, 40)
    near = np.abs(exact) < 0.39
    assert walls.distances[near, 0] == pytest.approx(exact[near], abs=HALF_SPACING)
    reached = places - walls.normals[:, 0] * walls.distances[:, 0]
    assert area.boundary.distance(shapely.points(rows_of(reached[near]))).max() < 1e-6
    steps = 0.35 * np.sqrt(np.linspace(0, 1, 200)) * np.exp(2.4j * np.arange(200))
    for place, normals, distances in zip(places[exact > 0.03], *(part[exact > 0.03] for part in walls), strict=True):
        before = ((steps[:, None] * normals.conj()).real + distances > 0.03).all(axis=1)
        assert shapely.contains_xy(area, rows_of(place + steps[before])).all()


@SEEDS
def test_boxes_and_lines_are_the_map(seed):
    occupancy = random_map(np.random.default_rng(seed))
    area, solid = free_area(occupancy), shapely.polygons(rows_of(boxes(occupancy, 1.0)))
    height, width = np.array(occupancy.blocked.shape) * occupancy.resolution
    assert shapely.area(solid).sum() == pytest.approx((width + 2) * (height + 2) - area.area)
    assert not shapely.intersects(solid, area.buffer(-1e-6)).any() and len(solid) < occupancy.blocked.sum() / 2
    lines = shapely.linestrings(rows_of(map_lines(occupancy, 1000)))
    assert shapely.length(lines).sum() == pytest.approx(area.length)
    assert shapely.contains(area.boundary.buffer(1e-6), lines).all()


def test_lines_of_a_speckled_map_are_bounded():
    speckled = OccupancyMap(np.random.default_rng(0).random((301, 299)) < 0.01, 0.05, (0, 0, 0))
    assert 100 < len(map_lines(speckled, 2000)) <= 2000 < len(map_lines(speckled, 10**6))
