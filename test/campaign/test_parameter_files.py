"""Each robot's own parameter file, read by the code behind `ros2 param load` and `--params-file`."""

import pytest
import rclpy
from fleets import saved, shipped
from rclpy.parameter import parameter_dict_from_yaml_file, parameter_value_to_python
from support import fleet_of

import formation_mabo
from formation_mabo.campaign.storage.parameter_file import read_parameters, write_best


@pytest.fixture
def stored(tmp_path):
    """A fleet, and the values written for it. They differ between robots, and one prints without a point."""
    fleet = fleet_of(shipped("triangle"))
    values = fleet.defaults()
    for number, own in enumerate(values.values(), 1):
        own |= {"cost.position": 1.5 * number, "model.bias_x": float(f"{number}e-05")}
    write_best(tmp_path, values, fleet, "triangle")
    return fleet, values


@pytest.mark.parametrize("wildcard", [True, False])
def test_param_load_gives_each_robot_its_own_numbers(tmp_path, stored, wildcard):
    for name, own in stored[1].items():
        sent = parameter_dict_from_yaml_file(str(tmp_path / "best" / f"{name}.yaml"), wildcard)
        loaded = {key: parameter_value_to_python(parameter.value) for key, parameter in sent.items()}
        assert loaded == pytest.approx(own, rel=1e-15, abs=0)


def test_params_file_reaches_that_robot_alone_under_any_namespace(tmp_path, stored, domain):
    context = rclpy.Context()
    context.init(args=["--ros-args", "--params-file", str(tmp_path / "best" / "robot2.yaml")], domain_id=domain.number)
    found = {}
    for namespace in ("/robot2", "/lab/fleet_a/robot2", "/robot1"):
        node = rclpy.create_node("controller", namespace=namespace, context=context)
        found[namespace] = node.declare_parameter("cost.position", -1.0).value
        node.destroy_node()
    context.shutdown()
    assert found == {"/robot2": 3.0, "/lab/fleet_a/robot2": 3.0, "/robot1": -1.0}


def test_one_robots_file_leaves_the_others_as_they_were(tmp_path, stored):
    fleet, values = stored
    read = read_parameters(tmp_path / "best" / "robot2.yaml", fleet, "triangle")
    assert read.pop("robot2") == pytest.approx(values["robot2"], rel=1e-15, abs=0)
    assert read == {name: fleet.defaults()[name] for name in ("robot1", "robot3")}


def test_learn_writes_the_files_and_says_which_to_use(tmp_path):
    data = shipped("triangle", steps=15)
    result = formation_mabo.learn(saved(data, tmp_path), episodes=2, out=tmp_path / "out", report=False)
    fleet = fleet_of(data)
    best = read_parameters(result.parameters, fleet, "scenario")
    assert best != fleet.defaults()
    for name in fleet.names:
        own = read_parameters(result.folder / "best" / f"{name}.yaml", fleet, "scenario")[name]
        assert own == pytest.approx(best[name])
    for text in (str(result), result.parameters.read_text()):
        assert "ros2 param load" in text and "best/<robot>.yaml" in text
