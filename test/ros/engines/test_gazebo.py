"""What the Gazebo page relies on, short of running Gazebo."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support import ROOT, episode_of

from formation_mabo.runtime.clock import SimulatedClock

PAGE = (ROOT / "docs" / "gazebo.md").read_text()


def test_the_pages_scenario_runs_and_starts_where_its_robots_are_spawned():
    data = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1])
    spawns = re.findall(r"namespace:=(\w+) .* x_pose:=(\S+) y_pose:=(\S+)", PAGE)
    starts = {name: agent["start"] for name, agent in data["agents"].items()}
    assert starts == {name: [float(x), float(y), 0.0] for name, x, y in spawns}
    assert episode_of(data).states[-1, 0, :2] == pytest.approx([1.5, 0.0], abs=0.03)


def test_the_pages_world_has_a_floor_and_the_systems_that_a_spawned_turtlebot_needs():
    file = re.search(r"gz sim -r .*formation_mabo\)/(\S+)", PAGE)[1]
    world = ElementTree.parse(ROOT / file).find("world")
    systems = {plugin.get("name").removeprefix("gz::sim::systems::") for plugin in world.findall("plugin")}
    assert systems == {"Physics", "UserCommands", "SceneBroadcaster", "Sensors", "Imu"}
    (floor,) = world.findall("model")
    assert floor.findtext("static") == "true"
    assert floor.findtext("link/collision/geometry/plane/normal") == "0 0 1"


def test_a_clock_bridged_once_for_each_robot_keeps_the_simulators_time():
    """The bridges repeat each tick with delays of their own, so /clock keeps stepping back."""
    clock = SimulatedClock(lambda: latest)
    for tick in 100 + 0.003 * np.arange(1000):
        for delay in (0.0, 0.012, 0.003):
            latest = tick - delay
            elapsed = clock.now()
    assert elapsed == pytest.approx(3.0, abs=0.02)
