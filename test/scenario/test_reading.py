"""Scenarios and parameter files as people save and mistype them."""

import contextlib
import re
import resource
import subprocess

import pytest
import yaml
from fleets import saved, shipped
from hypothesis import given
from hypothesis import strategies as st
from standin_process import COMMAND
from support import ROOT, fleet_of

from formation_mabo import InputError, load
from formation_mabo.campaign.storage.parameter_file import format_parameters, read_parameters
from formation_mabo.scenario.document import read_document

CLEAN = (ROOT / "config" / "convoy.yaml").read_text()
ANCHORED = CLEAN.replace("agents:", "common: &common {start: [9, 9, 9], slot: [0.577, 0.0]}\nagents:").replace(
    "    slot: [0.577, 0.0]", "    <<: *common"
)
ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows code page": lambda text: f"# Müller\u2019s café… 5 €\n{text}".encode("cp1252"),
    "document markers": lambda text: f"---\n{text}...\n".encode(),
}
SPELLINGS = {
    "2e-1": CLEAN.replace("dt: 0.2", "dt: 2e-1").replace("[0.05, 0.01]", "[5e-02, 1E-2]"),
    "whole numbers": CLEAN.replace("10.0", "10").replace("steps: 80", "steps: 80.0"),
    "leading zero": CLEAN.replace("steps: 80", "steps: 080"),
    "quoted number": CLEAN.replace("dt: 0.2", "dt: '0.2'"),
    "letter case": CLEAN.replace("unicycle", "Unicycle").replace("complete", "COMPLETE") + "coordination: {rule: ADMM}",
    "anchors and merge keys": ANCHORED,
    "empty section": CLEAN + "safety:\n",
}


def meaning(path):
    scenario = load(path)
    return scenario.mission.model_dump(), scenario.truth


@pytest.mark.parametrize("form", [*ENCODINGS, *SPELLINGS])
def test_scenario_means_the_same_however_it_was_saved(tmp_path, form):
    path = tmp_path / "mes scénarios (1).yaml"
    path.write_bytes(ENCODINGS[form](CLEAN) if form in ENCODINGS else SPELLINGS[form].encode())
    assert meaning(path) == meaning("convoy")


@pytest.mark.parametrize("form", ENCODINGS)
def test_parameter_file_means_the_same_however_it_was_saved(tmp_path, form):
    text = "/**:\n  ros__parameters: &all {cost: {formation: 10, input_v: 5e-06}, use_sim_time: false}\n"
    text += "robot2:\n  controller:\n    ros__parameters:\n      <<: *all\n      model.gain_v: 4e-1\n"
    (tmp_path / "p.yaml").write_bytes(ENCODINGS[form](text))
    fleet = fleet_of(shipped("convoy"))
    expected = {name: values | {"cost.input_v": 5e-6} for name, values in fleet.defaults().items()}
    expected["robot2"]["model.gain_v"] = 0.4
    assert read_parameters(tmp_path / "p.yaml", fleet, "convoy") == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon: 15", "horizen: 15", ":10: controller.horizen: unknown key; did you mean 'horizon'?"),
        (
            "    truth: {input_gain: [0.4",
            "    thruth: {input_gain: [0.4",
            ":18: agents.robot2.thruth: unknown key; did you mean 'truth'?",
        ),
        (
            "{input_gain: [0.4",
            "{input_gian: [0.4",
            ":18: agents.robot2.truth.input_gian: unknown key; did you mean 'input_gain'?",
        ),
        ("controller:", "controler: &unused", ":10: controler: unknown key; did you mean 'controller'?"),
        ("steps: 80", "steps: 80\ndt: 0.1", ":6: dt: duplicate key, first given in line 4"),
        ("robot3:", "robot2:", ":19: agents.robot2: duplicate key"),
        ("dt: 0.2", "dt: .nan", ":4: dt: must be a finite number"),
        ("[0.55, 0.05, 0.3]", "[0.55, NaN, 0.3]", ":13: agents.robot1.start[1]: must be a finite number"),
        ("dt: 0.2", "dt: 0,2", ":4: dt: '0,2' has a comma"),
        ("dt: 0.2", "dt: true", ":4: dt: expected a number"),
        ("dt: 0.2\n", "", ":1: dt: this key is required"),
        ("steps: 80", "steps: 0", ":5: steps: must be greater than or equal to 1"),
        ("[0.55, 0.05, 0.3]", "[0.55, 0.05]", ":13: agents.robot1.start: wrong length: expected 3 (x, y, yaw), got 2"),
        ("[0.05, 0.01]", "[0.05]", ":9: cost.input: wrong length"),
        ("[0.2, 0.15]", "[0,2, 0,15]", ":7: reference.velocity: wrong length"),
        ("[0.577, 0.0]", "0.577", ":14: agents.robot1.slot: expected a list"),
        ("complete", "[[robot1, robot2], [robot2, robot4]]", ":8: graph[1]: unknown robot 'robot4'"),
        ("complete", "[[robot1, robot2]]", ":8: graph: disconnected: no path from robot1 to robot3"),
        ("robot3:", "3rd-robot:", ":19: agents.3rd-robot: ROS forbids this name"),
        ("[-0.289, -0.5]", "[-0.289, 0.5]", ":21: agents.robot3.slot: overlaps the slot of robot2"),
        (
            "graph:",
            "base: turtlebot3_burger\ngraph:",
            ":7: reference.velocity: the slot of robot3 would move 1.32 times faster",
        ),
        ("graph:", "base: burger\ngraph:", ":8: base: must be 'turtlebot3_burger'"),
        (
            "graph:",
            "learning: {parameters: {cost.postion: }}\ngraph:",
            "unknown parameter; did you mean 'cost.position'?",
        ),
        ("graph:", "learning: {parameters: {cost.position: [2, 1]}}\ngraph:", "a range is [low, high]"),
        ("unicycle", "unicylce", ":3: plant: no plant plugin 'unicylce' is installed; did you mean 'unicycle'?"),
        ("version: 1", "version: 2", ":2: version: format 2 is newer"),
        ("    slot: [0.577", "\tslot: [0.577", "indent with spaces, not tabs"),
        ("dt: 0.2", "dt: !!python/object/apply:os.getpid []", ":4: the tag"),
    ],
)
def test_mistake_exits_with_2_and_names_file_line_and_key(cli, tmp_path, old, new, message):
    assert old in CLEAN
    (tmp_path / "s.yaml").write_text(CLEAN.replace(old, new))
    for command in (["validate"], ["learn", "--engine", "ros", "--out", tmp_path / "out"]):
        status, printed = cli(*command, tmp_path / "s.yaml")
        assert status == 2 and printed.startswith(f"error: {tmp_path / 's.yaml'}:") and message in printed
    assert not (tmp_path / "out").exists()


def test_matrix_of_the_wrong_shape_is_named(cli, tmp_path):
    data = shipped("lti")
    data["agents"]["agent2"]["model"]["B"] = [0.0312, 0.25]
    assert re.search(r":\d+: agents.agent2.model.B\[0\]: expected a list", cli("validate", saved(data, tmp_path))[1])


@pytest.mark.parametrize(
    ("origin", "old", "new", "message"),
    [
        ("lti", "", "", "for another scenario, with the plant lti"),
        ("convoy", "robot3", "robot9", "for another scenario, without robot3"),
        ("convoy", "format_version: 2", "format_version: 3", "newer"),
        ("convoy", "cost.heading", "cost.heding", "did you mean 'cost.heading'?"),
        ("convoy", "gain_v: 1.0", "gain_v: -1.0", "outside the range of model.gain_v"),
        ("convoy", "gain_v: 1.0", "gain_v: .nan", "outside the range of model.gain_v"),
        ("convoy", "gain_v: 1.0", "gain_v: 1,5", "expected a number with a decimal point"),
    ],
)
def test_wrong_parameter_file_is_refused_with_its_line(cli, tmp_path, origin, old, new, message):
    fleet = fleet_of(shipped(origin))
    (tmp_path / "p.yaml").write_text(format_parameters(fleet.defaults(), fleet, origin).replace(old, new))
    status, printed = cli("validate", "convoy", "--parameters", tmp_path / "p.yaml")
    assert status == 2 and re.search(r"p\.yaml:\d+: ", printed) and message in printed


PAST_THE_LIMITS = {
    "size": "#" * 3_000_000,
    "nesting": "a: " + "[" * 100_000,
    "aliases": "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
    "agents": CLEAN + "".join(f"  r{i}: {{start: [{i}, 9, 0], slot: [{i}, 9]}}\n" for i in range(1000)),
    "neighbours": CLEAN + "".join(f"  r{i}: {{start: [{i}, 9, 0], slot: [{i}, 9]}}\n" for i in range(900)),
    "horizon": CLEAN.replace("horizon: 15", "horizon: 100000"),
    "steps": CLEAN.replace("steps: 80", "steps: 1e12"),
}


@pytest.mark.parametrize("what", PAST_THE_LIMITS)
def test_file_past_a_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path, what):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    (tmp_path / "s.yaml").write_text(PAST_THE_LIMITS[what])
    done = subprocess.run([*COMMAND, "run", "s.yaml"], cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True)
    assert done.returncode == 2 and re.search("limit of|less than or equal|maximum nesting", done.stderr)


words = st.text("abcXYZ_ é:#", min_size=1, max_size=6)
leaves = st.none() | st.booleans() | st.integers(-(10**12), 10**12) | st.floats(allow_nan=False) | words
values = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3), max_leaves=8
)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("scratch") / "s.yaml"


@given(data=st.dictionaries(words, values), flow=st.booleans())
def test_reader_gives_back_what_pyyaml_wrote(scratch, data, flow):
    scratch.write_text(yaml.safe_dump(data, default_flow_style=flow))
    assert read_document(scratch).data == data


@given(at=st.integers(0, len(CLEAN)), noise=st.binary(max_size=6), cut=st.integers(0, 9))
def test_damaged_bytes_give_a_scenario_or_an_input_error(scratch, at, noise, cut):
    scratch.write_bytes(CLEAN.encode()[:at] + noise + CLEAN.encode()[at + cut :])
    with contextlib.suppress(InputError):
        assert load(scratch).mission.dt > 0


def places_in(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            yield from places_in(value)


@pytest.mark.parametrize("name", ["lti", "turtlebots"])
@given(index=st.integers(0, 999), value=values)
def test_any_value_anywhere_gives_a_scenario_or_an_input_error(scratch, name, index, value):
    data = shipped(name)
    places = list(places_in(data))
    parent, key = places[index % len(places)]
    parent[key] = value
    with contextlib.suppress(InputError):
        assert load(saved(data, scratch.parent)).mission.dt > 0


def test_missing_file_that_is_named_like_a_shipped_scenario_gets_a_warning(caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load("convoy")
    assert not caplog.text
    assert load("convoy.yaml").name == "convoy"
    assert "no file convoy.yaml" in caplog.text
