"""The latched map, on real DDS."""

import threading
from array import array

import numpy as np
import pytest
from fleets import scenario
from floor_plans import burger_at, room, saved_map
from nav_msgs.msg import OccupancyGrid
from ros_support import latched

from formation_mabo.runtime.devices.map_topic import subscribe_to_map


def grid(wall, frame="map", value=100):
    """From (-1, -1) to (2, 1), with a wall from x = `wall`."""
    cells = np.zeros((40, 60), dtype=np.int8)
    cells[:, round((wall + 1) / 0.05) :] = value
    message = OccupancyGrid(data=array("b", cells.tobytes()))
    message.header.frame_id = frame
    message.info.height, message.info.width = cells.shape
    message.info.resolution = 0.05
    message.info.origin.position.x = message.info.origin.position.y = -1.0
    return message


def test_topic_is_in_the_fleets_namespace_and_only_for_those_who_need_it(node, tmp_path):
    cases = [
        burger_at(map=str(saved_map(tmp_path, room()))),
        burger_at(avoid_collisions=False),
        burger_at() | {"robots": {"map_topic": None}},
        burger_at() | {"robots": {"map_topic": "/floor/two"}},
        burger_at(),
    ]
    for data in cases:
        subscribe_to_map(node, scenario(data).mission, print)
    assert [subscription.topic_name for subscription in node.subscriptions] == ["/floor/two", "/lab/map"]


def test_each_new_usable_map_is_told_once_and_each_bad_one_warned_of_once(node, capfd):
    gaps, localised = [], []

    def receive(space):
        assert threading.current_thread() is threading.main_thread()
        gaps.append(float(space.distances(np.array([0j]))[0]))

    server = node.create_publisher(OccupancyGrid, "/lab/map", latched(1))
    server.publish(grid(0.5))
    subscribe_to_map(node, scenario(burger_at()).mission, receive)
    subscribe_to_map(node, scenario(burger_at() | {"robots": {"localisation": "amcl"}}).mission, localised.append)
    assert node.spin_until(lambda: gaps and localised, 20)
    short = grid(0.3)
    short.info.width += 1
    for message in (grid(0.5), grid(0.3, "odom"), short, grid(-0.5), grid(-0.5)):
        server.publish(message)
        node.spin_for(0.35)
    server.publish(grid(0.7, "/world", value=-1))
    assert node.spin_until(lambda: len(gaps) > 1 and len(localised) > 2, 20)
    assert gaps == pytest.approx([0.5, 0.7]) and len(localised) == 3
    printed = capfd.readouterr().err
    assert printed.count("the start of robot1 is blocked") == 1
    assert "its frame is odom" in printed and "2400 values for 61 by 40 cells" in printed
