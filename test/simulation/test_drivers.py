"""Every simulated base limits and truncates each command, exactly once."""

import numpy as np
import pytest
from fleets import robots_at, scenario
from support import fleet_of

from formation_mabo.geometry import Velocity
from formation_mabo.simulation.plant import make_plant
from formation_mabo.simulation.standins import PERIOD, StandIns


@pytest.mark.parametrize(
    ("base", "command", "speed"),
    [
        ("turtlebot3_burger", 0.059, 0.05),
        ("turtlebot3_burger", -0.009, 0.0),
        ("turtlebot3_waffle", 0.4, 0.26),
        ("turtlebot4", 0.059, 0.059),
        (None, 0.059, 0.059),
    ],
)
def test_the_equations_get_what_the_driver_passes_on(base, command, speed):
    data = robots_at([(0, 0, 0)], [(0, 0)], base, input_limits=[0.5, 1.0])
    plant = make_plant(fleet_of(data), scenario(data), physics=False, dt=1.0)
    plant.step(np.array([[command, 0.0]]))
    assert plant.states[0] == pytest.approx([speed, 0, 0])


@pytest.mark.parametrize("physics", [False, True])
def test_commands_that_change_within_a_stand_ins_period_are_not_truncated_twice(physics):
    if physics:
        pytest.importorskip("mujoco")
    data = robots_at([(0, 0, 0)], [(0, 0)])
    fleet = fleet_of(data)
    bases = StandIns(fleet, make_plant(fleet, scenario(data), physics, PERIOD), 0.0)
    for tick in range(161):
        bases.command("robot1", Velocity((0.055, 0.065)[tick % 2], 0.0), tick * PERIOD / 2)
    assert bases.plant.states[0, 0] / bases.time == pytest.approx(0.055, rel=0.02)
