"""`new`, the JSON Schema, and a plant from another package."""

import json
import os
import re
import subprocess

import pytest
import yaml
from fleets import shipped
from standin_process import COMMAND
from support import ROOT, episode_of

import formation_mabo
from formation_mabo.scenario.loading import config_folder

SCHEMA = json.loads((config_folder() / "scenario.schema.json").read_text())


@pytest.mark.parametrize("shape", ["line", "ring", "wedge", "grid"])
@pytest.mark.parametrize("count", [1, 2, 7, 48])
def test_new_writes_a_valid_scenario(cli, tmp_path, shape, count):
    assert cli("new", shape, count, "--base", "turtlebot3_waffle", "--out", tmp_path / "s.yaml")[0] == 0
    assert len(formation_mabo.load(tmp_path / "s.yaml").mission.agents) == count
    assert cli("new", shape, count, "--out", tmp_path / "s.yaml")[0] == 2


def test_new_scenario_keeps_its_shape(cli):
    episode = episode_of(yaml.safe_load(cli("new", "wedge", 3)[1]) | {"steps": 20})
    assert abs(episode.stages[-1, :, 2:]).max() < 0.05 and episode.states[-1, 0, 0] > episode.states[0, 0, 0] + 0.3


@pytest.mark.parametrize("name", ["triangle", "convoy", "lti", "turtlebots"])
def test_schema_takes_the_shipped_scenarios_and_finds_a_misspelt_key(name):
    jsonschema, data = pytest.importorskip("jsonschema"), shipped(name)
    jsonschema.validate(data, SCHEMA)
    list(data["agents"].values())[-1]["truth"] = {"dellay": 0.1}
    with pytest.raises(jsonschema.ValidationError, match="dellay"):
        jsonschema.validate(data, SCHEMA)


def test_example_package_adds_a_plant_that_learns_on_ros(tmp_path):
    example, installed = ROOT / "examples" / "car", tmp_path / "formation_mabo_car-0.1.0.dist-info"
    # What pip would write, without the build that needs a network.
    group, entry = re.search(r'entry-points\."(.*)"\]\n(.*)', (example / "pyproject.toml").read_text()).groups()
    installed.mkdir()
    (installed / "METADATA").write_text("Name: formation_mabo_car\nVersion: 0.1.0\n")
    (installed / "entry_points.txt").write_text(f"[{group}]\n" + entry.replace('"', ""))
    paths = os.pathsep.join(filter(None, [str(tmp_path), str(example), os.environ.get("PYTHONPATH")]))
    flags = ["--episodes", "2", "--engine", "ros", "--no-report", "--out", tmp_path / "out"]
    subprocess.run(
        [*COMMAND, "learn", example / "cars.yaml", *flags], env=os.environ | {"PYTHONPATH": paths}, check=True
    )
    result = formation_mabo.Result.read(tmp_path / "out")
    inner = yaml.safe_load(result.parameters.read_text())["/inner/controller"]["ros__parameters"]
    assert (inner["model.wheelbase"], inner["model.trim"]) == pytest.approx((0.55, -0.15), abs=1e-3)
    assert result.cost < 0.5 * result.summary["untuned_cost"]
