"""What RViz is given to draw."""

import numpy as np
import pytest
from fleets import burgers_in_line
from floor_plans import U_SHAPE
from rclpy.serialization import serialize_message
from support import fleet_of
from visualization_msgs.msg import Marker

from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.maps.occupancy import OccupancyMap
from formation_mabo.perception.tracks import Track
from formation_mabo.planning.request import Trajectory
from formation_mabo.ros.nodes.markers import Scene, markers, wall_markers
from formation_mabo.runtime.display_state import thinned


def test_words_stand_less_than_a_letters_height_apart():
    scene = Scene(poses={"robot1": (0.0, 0.0, 0.0)}, text="episode 3 of 8")
    texts = [m for m in markers(fleet_of(burgers_in_line()), scene).markers if m.type == Marker.TEXT_VIEW_FACING]
    assert len(texts) == 2 and all(0 < text.scale.x < text.scale.z for text in texts)


def test_walls_are_outlined_in_a_message_of_bounded_size():
    speckled = OccupancyMap(np.random.default_rng(0).random((500, 500)) < 0.01, 0.05, (0, 0, 0))
    polygons, walls = wall_markers(FreeSpace(polygons=[U_SHAPE], occupancy=speckled))
    assert {(point.x, point.y) for point in polygons.points} == set(map(tuple, U_SHAPE))
    assert len(walls.points) > 1000 and len(serialize_message(walls)) < 200_000


@pytest.mark.parametrize(("steps", "robots"), [(1, 1), (50, 3), (20_000, 16), (500, 100)])
def test_routes_keep_their_ends_in_a_message_of_bounded_size(steps, robots):
    places = 0.04 * np.arange(steps)[:, None] + 1j * np.arange(robots)
    routes = thinned(Trajectory(places, np.zeros(places.shape), 0.2))
    kept = np.array(routes.places) @ [1, 1j]
    assert kept[[0, -1]] == pytest.approx(places[[0, -1]]) and len(routes.model_dump_json()) < 30_000


def test_a_track_is_a_ring_with_its_velocity_and_goes_when_it_ends():
    def drawn(tracks):
        return next(m for m in markers(fleet_of(burgers_in_line()), Scene(tracks=tracks)).markers if m.ns == "tracks")

    *ring, start, end = (complex(point.x, point.y) for point in drawn([Track(1, 2, 0.5, 0, 0.3)]).points)
    assert np.abs(np.array(ring) - start) == pytest.approx(0.3) and (start, end) == (1 + 2j, 1.5 + 2j)
    assert drawn([]).action == Marker.DELETE
