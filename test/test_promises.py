"""What later releases must keep: the public surface, and files that users have stored."""

import csv
import inspect
import re
import shutil
from importlib import import_module, metadata

import pytest
from support import ROOT, SURFACE, fleet_of, shipped

import formation_mabo
from formation_mabo.cli import build_parser
from formation_mabo.plants import Plant
from formation_mabo.ros import launch_arguments
from formation_mabo.runtime import requests
from formation_mabo.runtime.client import fleet as client


@pytest.mark.parametrize("module", SURFACE["python"])
def test_python_names_and_their_arguments_are_kept(module):
    pinned, found = SURFACE["python"][module], import_module(module)
    assert set(found.__all__) == set(pinned)
    for name, arguments in pinned.items():
        member = getattr(found, name)
        assert not arguments or list(inspect.signature(member).parameters) == arguments


def test_client_keeps_its_methods_and_attributes():
    classes = vars(requests) | vars(client)
    for name, methods in SURFACE["client_methods"].items():
        for method, arguments in methods.items():
            assert list(inspect.signature(getattr(classes[name], method)).parameters)[1:] == arguments
    for name, attributes in SURFACE["client_attributes"].items():
        assert set(attributes) <= {*dir(classes[name]), *getattr(classes[name], "model_fields", ())}


def test_plugin_interface_is_kept_and_asks_for_nothing_new():
    for name, arguments in SURFACE["plant_methods"].items():
        assert list(inspect.signature(getattr(Plant, name)).parameters)[1:] == arguments
    assert Plant.__abstractmethods__ == set(list(SURFACE["plant_methods"])[:6])


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags_are_kept(capsys, command):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    assert set(re.findall(r"\[(--[a-z-]+)", capsys.readouterr().out)) == set(SURFACE["flags"][command])


def test_executables_launch_files_and_parameters_are_kept():
    assert set(SURFACE["executables"]) <= metadata.entry_points(group="console_scripts").names
    assert {path.name.split(".")[0] for path in (ROOT / "launch").glob("*.py")} == set(SURFACE["launch_files"])
    for name, arguments in SURFACE["launch_arguments"].items():
        assert set(getattr(launch_arguments, name)) == set(arguments)
    for name, parameters in SURFACE["tunables"].items():
        assert all(set(values) == set(parameters) for values in fleet_of(shipped(name)).defaults().values())


@pytest.mark.parametrize("stored", sorted((ROOT / "test" / "fixtures").glob("format*")), ids=lambda path: path.name)
def test_stored_scenario_parameters_and_run_open_and_resume(tmp_path, stored):
    def costs(folder):
        with (folder / "episodes.csv").open() as file:
            return [row["cost"] for row in csv.DictReader(file)]

    run, scenario = shutil.copytree(stored / "run", tmp_path / "run"), stored / "scenario.yaml"
    resumed = formation_mabo.learn(
        scenario, episodes=len(costs(stored / "run")) + 1, resume=True, out=run, report=False
    )
    assert costs(run)[:-1] == costs(stored / "run") and resumed.summary["finished"]
    tuned = formation_mabo.run(scenario, parameters=stored / "run" / "best.yaml", out=tmp_path / "again", report=False)
    assert tuned.cost < resumed.summary["untuned_cost"]
