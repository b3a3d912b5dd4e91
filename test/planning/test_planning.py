"""Plans alone, checked with shapely."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from fleets import robots_at, scenario
from floor_tasks import box_world, things_of

from formation_mabo.arrays import points_of
from formation_mabo.navigation.planner_server import Background
from formation_mabo.navigation.requests import RequestBuilder, unreachable
from formation_mabo.planning.planner import plan
from formation_mabo.scenario.floor import free_space

TRIANGLE = [(0.46, 0), (-0.23, 0.4), (-0.23, -0.4)]


def request_of(case, goal=(0, 0, 0), speed=None):
    mission = case.mission
    starts, slots = (np.array([getattr(agent, key) for agent in mission.agents.values()]) for key in ("start", "slot"))
    return RequestBuilder(mission).build(
        free_space(mission), starts, points_of(slots), goal, speed, np.ones(len(starts), bool)
    )


def wall_with_doors(*doors, slots=TRIANGLE, **changes):
    """At x = 2, in an arena. Each door is its middle and its width."""
    edges = [-4, *(middle + side * width / 2 for middle, width in sorted(doors) for side in (-1, 1)), 4]
    polygons = [[(2, a), (2.1, a), (2.1, b), (2, b)] for a, b in zip(edges[::2], edges[1::2], strict=True)]
    safety = {"polygons": polygons, "arena": [[-1, 5.5], [-4, 4]]}
    return scenario(robots_at([(*slot, 0) for slot in slots], slots, safety=safety, **changes))


def checked(case, request):
    trajectory = plan(request)
    positions, slack = trajectory.positions, 0.1 * request.inflations.max()
    points = shapely.points(positions.real.ravel(), positions.imag.ravel())
    clear = shapely.STRtree(things_of(case.mission.safety)).query_nearest(points, return_distance=True)[1]
    apart = np.abs(positions[:, :, None] - positions[:, None]) + np.diag(np.full(positions.shape[1], np.inf))
    assert clear.min() > request.inflations.min() - slack and (apart > request.spacings - slack).all()
    assert np.abs(np.diff(positions, axis=0)).max() <= 1.001 * request.limits.fastest * request.dt
    assert positions[0] == pytest.approx(request.positions)
    assert trajectory.shortfall or positions[-1] == pytest.approx(request.goals)
    return trajectory


def sizes(trajectory, request):
    """The least and the largest of the distances between robots, over those of the shape, at each step."""
    first, second = np.triu_indices(len(request.slots), 1)
    ratios = np.abs(trajectory.positions[:, first] - trajectory.positions[:, second]) / abs(
        request.slots[first] - request.slots[second]
    )
    return ratios.min(axis=1), ratios.max(axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_robots_among_boxes_get_paths_that_keep_the_clearance(seed):
    case = box_world(seed, most=8)
    assert not checked(case, request_of(case)).shortfall


@pytest.mark.parametrize(("width", "manner"), [(2.0, "whole"), (1.1, "shrunk"), (0.5, "in file")])
def test_formation_gives_up_only_as_much_of_its_shape_as_a_door_asks(width, manner):
    case = wall_with_doors((0.8, width))
    request = request_of(case, (4.5, 0, 0), 0.15)
    least, largest = sizes(checked(case, request), request)
    similar = (largest - least).max() < 0.03
    assert (similar and least.min() > 0.98, similar) == (manner == "whole", manner != "in file")


def test_route_prefers_a_door_for_the_whole_shape_to_a_nearer_narrow_one():
    case = wall_with_doors((0.0, 0.5), (1.5, 1.8))
    middles = checked(case, request_of(case, (4.5, 0, 0), 0.15)).positions.mean(axis=1)
    assert middles[np.abs(middles.real - 2).argmin()].imag > 1


def test_robot_leaves_its_goal_to_let_another_out_of_a_dead_end():
    walls = [[(-1, side * 0.25), (1, side * 0.25), (1, side), (-1, side)] for side in (1, -1)]
    safety = {"polygons": walls, "arena": [[-0.5, 2.5], [-1, 1]]}
    case = scenario(robots_at([(0, 0, 0), (0.6, 0, 0)], [(2, 0), (0.6, 0)], safety=safety))
    trajectory = checked(case, request_of(case))
    assert not trajectory.shortfall and trajectory.positions[:, 1].real.max() > 1


def test_robots_that_cannot_pass_each_other_stay_and_say_so():
    case = scenario(robots_at([(0, 0, 0), (1, 0, 0)], [(1, 0), (0, 0)], safety={"arena": [[-0.3, 1.3], [-0.25, 0.25]]}))
    trajectory = plan(request_of(case))
    assert trajectory.duration == 0 and "pass each other" in trajectory.shortfall


@pytest.mark.parametrize(
    ("door", "goal", "reason"),
    [(0.5, 4.5, None), (0.28, 4.5, "no way 0.29 m wide"), (0.5, 1.6, "too near a wall"), (0.5, 9, "the arena's edge")],
)
def test_goal_that_cannot_be_reached_is_named_with_its_reason_and_approached(door, goal, reason):
    case = wall_with_doors((2.0, door), reference={"waypoints": [[goal, 0]]})
    warnings = unreachable(case.mission)
    assert [reason in warning for warning in warnings] == [True] * bool(reason)
    limit = {4.5: 4.5 if door > 0.41 else 2 - 0.665, 1.6: 2 - 0.665, 9: 5.5 - 0.665}[goal]
    assert checked(case, request_of(case, (goal, 0, 0), 0.15)).positions[-1].mean().real == pytest.approx(
        limit, abs=0.08
    )


def test_planner_in_its_own_process_gives_the_same_and_survives_its_death():
    request, planner = request_of(wall_with_doors((0.8, 0.5)), (4.5, 0, 0), 0.15), Background()
    try:
        process = planner.start()
        answer = planner(request)
        process.kill()
        assert "process ended" in answer.result(30).shortfall
        process.communicate()
        assert np.array_equal(planner(request).result(30).positions, plan(request).positions)
    finally:
        planner.close()


def across(door):
    """Lidar points that close a door of `wall_with_doors`."""
    return 2.0 + 1j * np.linspace(door - 0.3, door + 0.3, 13)


def through(trajectory):
    """Where the first robot passes the wall, and how fast."""
    path = trajectory.positions[:, 0]
    step = np.abs(path.real - 2.05).argmin()
    return path[step].imag, abs(path[step + 1] - path[step]) / trajectory.dt


@pytest.mark.parametrize("slots", [[(0, 0)], TRIANGLE], ids=["alone", "three"])
def test_narrow_door_is_passed_slowly_through_its_middle(slots):
    request = request_of(wall_with_doors((1.0, 0.34), slots=slots), (4.5, 0, 0), 0.15)
    trajectory = plan(request)
    place, speed = through(trajectory)
    assert not trajectory.shortfall and place == pytest.approx(1.0, abs=0.01) and speed < 0.75 * 0.15
    assert (request.space.distances(trajectory.positions) - request.radii).min() > 0.04
    assert plan(replace(request, least_clearance=0.1)).shortfall


def test_mapped_door_with_the_full_clearance_is_preferred_to_a_nearer_narrow_one():
    case = wall_with_doors((0.0, 0.34), (3.0, 0.6))
    assert through(checked(case, request_of(case, (4.5, 0, 0), 0.15)))[0] == pytest.approx(3.0, abs=0.1)


@pytest.mark.parametrize(("doors", "taken"), [([0.0], 0.0), ([0.0, 2.5], 2.5)], ids=["the only way", "a detour"])
def test_stale_obstacle_makes_a_way_dearer_and_not_impossible(doors, taken):
    case = wall_with_doors(*((door, 0.7) for door in doors))
    trajectory = plan(replace(request_of(case, (4.5, 0, 0), 0.15), stale=across(0.0)))
    assert not trajectory.shortfall and through(trajectory)[0] == pytest.approx(taken, abs=0.2)


def test_blocked_fleet_waits_before_the_blockage_and_not_nearest_its_goal():
    request = request_of(wall_with_doors((2.5, 0.7)), (4.5, -2, 0), 0.15)
    trajectory = plan(replace(request, space=request.space.adding(across(2.5))))
    distances = np.abs(trajectory.positions[-1] - (2 + 2.5j))
    assert "blocks the way" in trajectory.shortfall and trajectory.may_clear
    assert distances.min() > 0.5 and distances.max() < 2.0


def test_margins_widen_the_gap_between_paths():
    case = wall_with_doors((0.0, 0.5))
    checked(case, replace(request_of(case, (4.5, 0, 0), 0.15), margins=np.full((3, 3), 0.16)))
