"""Controller parameters as a ROS 2 parameter file."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from formation_mabo.files import write_atomically
from formation_mabo.plants.fleet import Fleet, Member, Parameters
from formation_mabo.plants.motor_tunables import motor_tunables
from formation_mabo.plants.unicycle import WEAR
from formation_mabo.scenario.document import Key, Mistake, read_document, suggestion

FORMAT_VERSION = 2
# A parameter file can only hold nodes, so what we know about the file is filed under one that never runs.
_ABOUT = "/formation_mabo"
_SECTION = "ros__parameters"
_ALL_AGENTS = ("/**", "/**/controller", "/*/controller")
_NODE_SETTINGS = (
    "scenario",
    "scheme",
    "generation",
    "real_time",
    "use_sim_time",
    "start_type_description_service",
    "qos_overrides",
)
_WITHOUT_MOTORS = dict.fromkeys(
    ("model.lag", "model.resolution", "model.filtering", "model.adaptation", "model.doubt"), 0.0
)
"""Format 1 has one delay for all that makes a base slow, learned on raw measurements. A filter does worse with it."""
_HEADER = """\
# For `--parameters`, `parameters:=` and `--params-file`.
# Not for `ros2 param load`, which would merge all robots' values into the one node.
"""

_log = logging.getLogger(__name__)
_NAMES_SHOWN = 10
"""Keeps the message short in a large fleet."""


def format_parameters(parameters: Parameters, fleet: Fleet, scenario: str | None) -> str:
    about = {"format_version": FORMAT_VERSION, "scenario": scenario, "plant": fleet.mission.plant.lower()}
    nodes: dict[str, Any] = {_ABOUT: {_SECTION: about}} if scenario else {}
    for name, values in parameters.items():
        nodes[f"/{name}/controller"] = {_SECTION: {key: float(value) for key, value in values.items()}}
    return _HEADER + yaml.safe_dump(nodes, sort_keys=False)


def write_best(folder: Path, parameters: Parameters, fleet: Fleet, scenario: str, keep: bool = False) -> None:
    """best.yaml for the fleet, and in best/ a file for each agent. With `keep`, only those that are missing."""
    (folder / "best").mkdir(exist_ok=True)
    files = {folder / "best" / f"{name}.yaml": _format_agent(name, values) for name, values in parameters.items()}
    pointer = "# For that, each robot has a file of its own: best/<robot>.yaml.\n"
    text = format_parameters(parameters, fleet, scenario)
    files[folder / "best.yaml"] = _HEADER + pointer + text.removeprefix(_HEADER)
    for path, content in files.items():
        if not (keep and path.exists()):
            write_atomically(path, content)


def _format_agent(name: str, values: dict[str, float]) -> str:
    header = f"# Only {name}, under any namespace: ros2 param load /{name}/controller {name}.yaml\n"
    # A plain `/**` would give these values to every robot, if the file were handed to the whole fleet.
    node = {f"/**/{name}/controller": {_SECTION: {key: _loadable(float(value)) for key, value in values.items()}}}
    return header + yaml.safe_dump(node, sort_keys=False)


def _loadable(value: float) -> float:
    """`ros2 param load` prints a number and parses it again, which makes text of 1e-05. The next float has a point."""
    return value if "." in str(value) else math.nextafter(value, 0.0)


def read_parameters(path: Path, fleet: Fleet, scenario: str) -> Parameters:
    """The defaults, overlaid with the file. `/**` applies to every agent."""
    document = read_document(path)
    given: Parameters = {name: {} for name in fleet.names}
    with document.located():
        nodes = dict(_nodes(document.data, ()))
        about = next((nodes.pop(key) for key in list(nodes) if _node_name(key) == _ABOUT), None)
        if not nodes:
            raise Mistake((), f"no controller's parameters; expected `/<agent>/controller:` and `{_SECTION}:`")
        if about is not None:
            _check_origin(about, fleet, [_node_name(key) for key in nodes])
            if about.get("scenario", scenario) != scenario:
                _log.warning("%s was learned on the scenario %s, not %s.", path, about["scenario"], scenario)
        # An agent's own entry wins over one for all.
        for key in sorted(nodes, key=lambda key: _node_name(key) not in _ALL_AGENTS):
            for agent in _agents_of(key, fleet):
                for where, value in _leaves(nodes[key], (*key, _SECTION)):
                    name = ".".join(map(str, where[len(key) + 1 :]))
                    if name.partition(".")[0] not in _NODE_SETTINGS:
                        given[agent][name] = _checked(fleet, agent, name, value, where)
    return {name: completed(member, given[name]) for name, member in fleet.members.items()}


def completed(member: Member, given: dict[str, float]) -> dict[str, float]:
    """A model is used as it was learned, though the controller that learned it may have had other terms."""
    values = member.defaults
    if "model.lag" in values and "model.delay" in given and "model.lag" not in given:
        values |= _WITHOUT_MOTORS
    if "model.lag" in given and "model.lag" not in values:
        longest = member.tunables["model.delay"].allowed[1]
        given = given | {"model.delay": min(given.get("model.delay", 0.0) + given["model.lag"], longest)}
    return values | {name: value for name, value in given.items() if name in values}


def _check_origin(about: dict[str, Any], fleet: Fleet, nodes: list[str]) -> None:
    version = about.get("format_version", 1)
    plant = fleet.mission.plant.lower()
    if str(version).removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
        reason = f"format {version} is unknown, or newer than this program reads ({FORMAT_VERSION}); upgrade it"
        raise Mistake((_ABOUT, _SECTION, "format_version"), reason)
    if str(about.get("plant", plant)).lower() != plant:
        reason = f"these parameters are for another scenario, with the plant {about['plant']} and not {plant}"
        raise Mistake((_ABOUT, _SECTION, "plant"), reason)
    if missing := [name for name in fleet.names if f"/{name}/controller" not in nodes]:
        raise Mistake(
            (_ABOUT,), f"these parameters are for another scenario, without {', '.join(missing[:_NAMES_SHOWN])}"
        )


def _node_name(key: Key) -> str:
    return "/" + "/".join(str(part).strip("/") for part in key)


def _nodes(data: Any, key: Key) -> Iterator[tuple[Key, dict[str, Any]]]:
    if not isinstance(data, dict):
        raise Mistake(key, f"expected a node with `{_SECTION}:`; is this a ROS 2 parameter file?")
    for name, value in data.items():
        if name == _SECTION and isinstance(value, dict):
            yield key, value
        else:
            yield from _nodes(value, (*key, name))


def _agents_of(key: Key, fleet: Fleet) -> tuple[str, ...]:
    node = _node_name(key)
    if node in _ALL_AGENTS:
        return fleet.names
    node = node.removeprefix("/**")
    known = {f"/{name}/controller": name for name in fleet.names}
    if node not in known:
        raise Mistake(key, f"no such controller, so are these for another scenario? {suggestion(node, known)}")
    return (known[node],)


def _leaves(data: dict[str, Any], key: Key) -> Iterator[tuple[Key, Any]]:
    for name, value in data.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*key, name))
        else:
            yield (*key, name), value


def _checked(fleet: Fleet, agent: str, name: str, value: Any, key: Key) -> float:
    member = fleet.members[agent]
    # A model that was fitted for a base also serves a controller without one.
    of_a_base = (*motor_tunables(member.base), *WEAR) if fleet.plant.wheeled else ()
    tunables = {tunable.name: tunable for tunable in of_a_base} | member.tunables
    if name not in tunables:
        raise Mistake(key, f"unknown parameter; {suggestion(name, tunables)}")
    try:
        number = float(str(value))
    except ValueError:
        raise Mistake(key, f"expected a number with a decimal point, got {value!r:.60}") from None
    if objection := tunables[name].objection(number):
        raise Mistake(key, objection)
    return number
