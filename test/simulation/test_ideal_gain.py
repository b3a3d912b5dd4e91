"""An ideal Burger at 0.05 m/s, where one step of its resolution is a fifth of the speed, has a gain of one."""

import numpy as np
import pytest
from fleets import robots_at, scenario
from memory_fleet import MemoryFleet

import formation_mabo
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.estimation.estimator import Estimator
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.learning.fitting import all_models
from formation_mabo.learning.identification.base_fit import fit_base

SPEED, STEPS = 0.05, 75


@pytest.fixture
def estimators(monkeypatch):
    """All that are made in this process."""
    made, make = [], Estimator.__init__

    def record(self, *arguments):
        make(self, *arguments)
        made.append(self)

    monkeypatch.setattr(Estimator, "__init__", record)
    return made


def drive(case, engine, physics, folder):
    """The measured poses, and the commands between them."""
    if engine == "robots":
        robots = MemoryFleet(case, physics=physics)
        assert robots.run(60, until=lambda: robots.finished)
        episode = robots.episode()
        return episode.states[:, 0], episode.commands[:, 0]
    formation_mabo.run(case, engine=engine, physics=physics, out=folder, report=False)
    table = np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)
    return np.column_stack([table["x"], table["y"], table["yaw"]]), np.column_stack([table["v"], table["omega"]])[:-1]


def replay(estimator, poses, commands, dt):
    for step, (pose, command) in enumerate(zip(poses.tolist(), commands.tolist(), strict=False)):
        time = step * dt
        estimator.receive([Reading(Source.POSE, time, tuple(pose)), Reading(Source.COMMAND, time, tuple(command))])


@pytest.mark.parametrize(
    ("engine", "physics"), [("local", False), ("ros", False), ("robots", False), ("local", True), ("robots", True)]
)
def test_filter_and_fit_find_a_gain_of_one(engine, physics, estimators, tmp_path):
    if physics:
        pytest.importorskip("mujoco")
    case = scenario(robots_at([(0, 0, 0)], [(0, 0)], reference={"velocity": [SPEED, 0]}, steps=STEPS))
    fleet = checked_fleet(case)
    poses, commands = drive(case, engine, physics, tmp_path / "run")
    assert poses[-1, 0] == pytest.approx(SPEED * STEPS * fleet.mission.dt, rel=0.1)
    if engine == "ros":
        # Its filter ran in another process.
        replay(Estimator(fleet, "robot1"), poses, commands, fleet.mission.dt)
    # From a wrong belief, so that the data decide.
    belief = fleet.defaults()["robot1"] | {"model.gain_v": 0.8}
    fit = fit_base(fleet, "robot1", [(poses, commands)], belief, all_models(fleet, "robot1"))
    assert estimators[-1].model["model.gain_v"] == pytest.approx(1, abs=0.02)
    assert fit.values["model.gain_v"] == pytest.approx(1, abs=0.02)
