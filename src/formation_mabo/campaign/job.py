"""Checks a scenario and its options completely, before anything starts."""

import os
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from formation_mabo.campaign.options import DEFAULT_EPISODES, ENGINES, METHODS, SCHEMES, Options
from formation_mabo.campaign.storage.parameter_file import read_parameters
from formation_mabo.campaign.storage.run_folder import RunFolder
from formation_mabo.errors import InputError
from formation_mabo.learning.space import SearchSpace
from formation_mabo.plants.fleet import Fleet, Member
from formation_mabo.plants.tunable import GROUPS
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.document import suggestion
from formation_mabo.scenario.loading import Scenario
from formation_mabo.scenario.schema import MAX_EPISODES
from formation_mabo.simulation.plant import check_plant
from formation_mabo.simulation.truth import parse_truth

_MAX_SEED = 2**63 - 1
"""A ROS integer parameter has 64 bits and a sign."""
_MAX_DOMAIN = 232
"""Higher DDS domains have no UDP ports."""


def checked_fleet(scenario: Scenario) -> Fleet:
    """The checks that need the plant plugin."""
    with scenario.document.located():
        fleet = Fleet(scenario.mission)
        for name, truth in scenario.truth.items():
            parse_truth(fleet, name, truth)
    return fleet


class Job:
    """`options` has every default filled in. Nothing is written yet."""

    def __init__(self, scenario: Scenario, options: Options) -> None:
        if options.resume and not options.out:
            raise InputError("--resume needs --out, the folder of the run to go on with")
        self.folder = RunFolder(Path(options.out).expanduser() if options.out else _new_folder(scenario.name))
        stored = self.folder.manifest() if options.resume else None
        if stored is None:
            self.folder.require_unused()
        self.options = options = _complete(options, stored or {}, self.folder.path)
        self.seed = options.seed or 0
        self.episodes = options.episodes or 1
        self.scenario = scenario.with_settings("controller", scheme=options.controller).with_settings(
            "learning", identify=options.identify, patience=options.patience
        )
        self.fleet = checked_fleet(self.scenario)
        if options.objective is not None and not callable(options.objective):
            raise InputError("`objective` must be a function of one agent's episode; weights belong in the scenario")
        self.fleet.objective = options.objective or self.fleet.objective
        self.agents_here = _agents_here(options, self.fleet)
        if options.engine != "robots" or options.rehearse:
            check_plant(self.fleet, self.scenario, options.physics)
        self.start = self.fleet.defaults()
        if options.parameters:
            self.start = read_parameters(Path(options.parameters).expanduser(), self.fleet, scenario.name)
        elif stored:
            self.start = {name: values | stored["start"].get(name, {}) for name, values in self.start.items()}
        if options.learn and self.fleet.estimates:
            for name, member in self.fleet.members.items():
                if not _adapts(options, member):
                    self.start[name]["model.adaptation"] = 0.0
        self.space = SearchSpace(self.fleet, str(options.tune).split(","), self.start)
        if options.learn and not self.space.axes and not self.space.pinned:
            raise InputError(f"nothing to tune: the scenario leaves no parameter of `{options.tune}` a range")
        if stored:
            self.folder.require_same(self.scenario, self.manifest())

    def manifest(self) -> dict[str, Any]:
        kept = (
            "learn",
            "engine",
            "seed",
            "method",
            "tune",
            "controller",
            "identify",
            "patience",
            "episodes",
            "physics",
            "rehearse",
        )
        options = {key: getattr(self.options, key) for key in kept}
        function: object = self.options.objective
        name = getattr(function, "__qualname__", type(function).__qualname__)
        options["objective"] = None if function is None else name
        return options | {"start": self.start}


def require_wheeled(fleet: Fleet) -> None:
    if not fleet.plant.wheeled:
        raise InputError(f"real robots must be differential drives, which the plant `{fleet.mission.plant}` is not")
    if fleet.mission.controller.scheme == "centralised":
        raise InputError("the centralised controller runs in simulation only; choose a distributed one")
    for kind in ("cmd_vel", "odom"):
        owners: dict[str, str] = {}
        for name in fleet.names:
            topic = topic_of(fleet.mission, name, kind)
            if owners.setdefault(topic, name) != name:
                raise InputError(f"{owners[topic]} and {name} both use {topic}; give each its own `namespace`")


def _adapts(options: Options, member: Member) -> bool:
    """Where the models are meant to stay wrong, robots must not mend them while they drive."""
    named = member.chosen is None or any(name.startswith("model.") for name in member.chosen)
    return named and options.method not in ("paper", "independent") and "model" in str(options.tune).split(",")


def _agents_here(options: Options, fleet: Fleet) -> tuple[str, ...]:
    """Those whose nodes start on this computer."""
    if options.stay and (options.learn or options.engine != "robots"):
        raise InputError("--stay is for one run on robots, which takes goals; it cannot learn, or run in lockstep")
    if options.engine != "robots":
        if options.rehearse or options.agents:
            raise InputError("--rehearse and --agents go with --engine robots")
        if options.use_sim_time:
            raise InputError("--use-sim-time goes with --engine robots; the other engines keep their own time")
        return fleet.names
    require_wheeled(fleet)
    if options.domain is not None and not options.rehearse:
        raise InputError("--domain is for simulated runs; real robots are reached through ROS_DOMAIN_ID")
    if options.physics and not options.rehearse:
        raise InputError("--physics is for simulated runs; on the robots engine it needs --rehearse")
    if options.agents is None:
        return fleet.names
    names = tuple(name.strip() for name in options.agents.split(",") if options.agents != "none")
    for name in names:
        if name not in fleet.names:
            raise InputError(f"--agents: unknown robot '{name}'; {suggestion(name, fleet.names)}")
    return names


def _complete(options: Options, stored: dict[str, Any], out: Path) -> Options:
    defaults = {"seed": 0, "method": "mabo", "tune": ",".join(GROUPS), "episodes": DEFAULT_EPISODES}
    unset = [key for key in (*defaults, "controller", "identify", "patience") if getattr(options, key) is None]
    physics = options.physics or stored.get("physics", False)
    engine = _choice("--engine", options.engine, ENGINES)
    # A rehearsal that is resumed without its flag must not reach real robots.
    rehearse = options.rehearse or (engine == "robots" and stored.get("rehearse", False))
    recalled = {key: stored.get(key, defaults.get(key)) for key in unset}
    options = replace(options, out=str(out), engine=engine, physics=physics, rehearse=rehearse, **recalled)
    groups = {_choice("--tune", group, GROUPS) for group in str(options.tune).split(",")}
    for flag, value, low, high in (
        ("--seed", options.seed, 0, _MAX_SEED),
        ("--episodes", options.episodes, 1, MAX_EPISODES),
        ("--patience", options.patience, 1, MAX_EPISODES),
        ("--domain", options.domain, 0, _MAX_DOMAIN),
    ):
        if value is not None and not (isinstance(value, int) and low <= value <= high):
            raise InputError(f"{flag} must be a whole number from {low} to the limit of {high}, not {value}")
    if options.web_host and options.web is None:
        raise InputError("--web-host goes with --web")
    scheme = options.controller and options.controller.lower().replace("ized", "ised")
    return replace(
        options,
        method=_choice("--method", str(options.method), METHODS),
        controller=scheme and _choice("--controller", scheme, SCHEMES),
        tune=",".join(group for group in GROUPS if group in groups),
    )


def _choice(flag: str, value: str, choices: Collection[str]) -> str:
    if value.strip().lower() not in choices:
        raise InputError(f"{flag}: unknown choice '{value}'; {suggestion(value, choices)}")
    return value.strip().lower()


def _new_folder(name: str) -> Path:
    # The process number keeps apart two runs that start in the same second.
    return Path("runs") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
