"""The prioritised planner alone, against Shapely, Dijkstra's algorithm and an exhaustive search of the joint space."""

from itertools import combinations

import numpy as np
import pytest
import shapely
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra

from formation_mabo.arrays import rows_of
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.planning.grid import Grid, Window
from formation_mabo.planning.prioritised import plan_prioritised
from formation_mabo.planning.request import PlanRequest, SpeedLimits
from formation_mabo.planning.smoothing import WALL_COMFORT

RADIUS, CLEARANCE, CELL = 0.1, 0.06, 0.04
MARGIN, SPACING = RADIUS + CLEARANCE, 2 * RADIUS + CLEARANCE


def planned(size, starts, goals, **obstacles):
    """The grid of an arena from 0 to `size`, and the paths on it."""
    space, count = FreeSpace(arena=((0, size.real), (0, size.imag)), **obstacles), len(starts)
    starts, goals = np.array(starts), np.array(goals)
    names, radii = tuple(map(str, range(count))), np.full(count, RADIUS)
    robots = (names, starts, np.zeros(count), radii, np.ones(count, bool))
    request = PlanRequest(space, *robots, CLEARANCE, goals, (0, 0, 0), False, SpeedLimits(0.1, 0.2, 1.0), 0.1)
    grid = Grid(space, Window(0j, size), CELL, radii + CLEARANCE, 1.0)
    return grid, plan_prioritised(grid, request, starts, goals, np.ones(grid.shape, bool), in_file=False)


def least_spacing(paths):
    """In continuous time: between two ticks, one robot moves along a straight line as seen from another."""
    return min(
        shapely.LineString(rows_of(one - other)).distance(shapely.Point(0, 0))
        for one, other in combinations(paths.T, 2)
    )


@pytest.mark.parametrize("seed", range(6))
def test_robots_that_cross_a_cluttered_room_keep_their_distances_in_continuous_time(seed):
    random = np.random.default_rng(seed)
    boxes = [shapely.box(x, y, x + 0.2, y + 0.3) for x, y in random.uniform((0.8, 0.2), (1.4, 1.9), (3, 2))]
    lanes = 1j * np.array([0.4, 1.2, 2.0])
    starts = np.r_[0.3 + lanes[:2], 2.1 + lanes[1:]] + random.uniform(-0.05, 0.05, 4)
    goals = np.r_[2.1 + random.permutation(lanes)[:2], 0.3 + random.permutation(lanes)[:2]]
    _, paths = planned(2.4 + 2.4j, starts, goals, polygons=[box.exterior.coords[:-1] for box in boxes])
    assert paths[0] == pytest.approx(starts) and paths[-1] == pytest.approx(goals)
    assert np.abs(np.diff(paths, axis=0)).max() < 1.001 * np.sqrt(2) * CELL
    obstacles = shapely.union_all([*boxes, shapely.box(0, 0, 2.4, 2.4).boundary])
    assert min(shapely.LineString(rows_of(path)).distance(obstacles) for path in paths.T) >= MARGIN
    assert least_spacing(paths) >= SPACING


@pytest.mark.parametrize("seed", range(5))
def test_lone_robot_takes_the_path_that_dijkstra_finds_cheapest(seed):
    circles = np.random.default_rng(seed).uniform((0.6, 0.4, 0.03), (1.0, 0.9, 0.12), (2, 3))
    start, goal = 0.24 + 0.4j, 1.36 + 0.88j
    _, paths = planned(1.6 + 1.28j, [start], [goal], circles=circles.tolist())

    cells = CELL * (np.arange(41) + 1j * np.arange(33)[:, None]).ravel()
    to_circles = [np.abs(cells - complex(x, y)) - radius for x, y, radius in circles]
    room = np.min([cells.real, cells.imag, 1.6 - cells.real, 1.28 - cells.imag, *to_circles], axis=0) - MARGIN
    cells, room = cells[room >= 0.1 * CELL], room[room >= 0.1 * CELL]
    nodes = np.abs(paths - cells).argmin(axis=1)
    nodes = nodes[np.r_[True, np.diff(nodes) != 0]]
    # A move costs half its squared length in cells, one tick, and up to one more near an obstacle.
    lengths = np.abs(cells[:, None] - cells) / CELL
    costs = np.where(lengths < 1.5, lengths**2 / 2 + 1 + (1 - room / (WALL_COMFORT * MARGIN)).clip(0), np.inf)
    assert cells[nodes[[0, -1]]] == pytest.approx([start, goal])
    assert costs[nodes[:-1], nodes[1:]].sum() == pytest.approx(dijkstra(costs, indices=nodes[0])[nodes[-1]])


def can_swap(grid, ends):
    """Whether the two ends are connected in the space of both robots' cells."""
    free = grid.passable(MARGIN)
    cells = grid.positions(np.arange(free.size)).reshape(free.shape)
    joint = free[:, :, None, None] & free & (np.abs(cells[:, :, None, None] - cells) >= SPACING)
    labels = ndimage.label(joint, np.ones((3, 3, 3, 3)))[0].reshape(free.size, free.size)
    first, second = grid.cells(np.array(ends))
    assert labels[first, second]
    return labels[first, second] == labels[second, first]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("depth", "passable"), [(0.1, False), (0.36, True)])
def test_two_robots_swap_ends_of_a_corridor_exactly_if_its_bay_lets_them(seed, depth, passable):
    left = np.random.default_rng(seed).uniform(0.3, 0.7)
    walls = [shapely.box(0, 0.4, left, 1), shapely.box(left + 0.44, 0.4, 1.44, 1)]
    ends, polygons = [0.2 + 0.2j, 1.24 + 0.2j], [wall.exterior.coords[:-1] for wall in walls]
    grid, paths = planned(complex(1.44, 0.4 + depth), ends, ends[::-1], polygons=polygons)
    assert (paths is not None) == can_swap(grid, ends) == passable
    assert paths is None or least_spacing(paths) >= SPACING
