"""`formation-mabo identify`: each robot's model from a log."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from formation_mabo.arrays import clamp
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.storage.parameter_file import format_parameters
from formation_mabo.errors import InputError
from formation_mabo.files import write_atomically
from formation_mabo.learning.identification.base_fit import DELAY, LAG, RESOLUTION
from formation_mabo.logs.bag import SUFFIXES, TOPICS, read_bag
from formation_mabo.logs.columns import ROLES
from formation_mabo.logs.diagnosis import period_of
from formation_mabo.logs.robot import fit_robot
from formation_mabo.logs.table import read_table
from formation_mabo.logs.track import Track
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.bases import has_bases, topic_of
from formation_mabo.scenario.document import Document, suggestion
from formation_mabo.scenario.loading import read_scenario, scenario_from

_PERIODS = (0.1, 1.0)
"""Seconds: the shortest and the longest at which a log without a scenario is fitted."""


def fit_log(
    logs: Sequence[Path],
    scenario: str | None = None,
    agent: str | None = None,
    out: Path | None = None,
    columns: str | None = None,
    topics: str | None = None,
) -> str:
    """Returns the text to print."""
    if out and out.exists():
        raise InputError(f"{out} exists; choose another --out")
    loaded = read_scenario(scenario) if scenario else None
    fleet = checked_fleet(loaded) if loaded else None
    if fleet and not fleet.plant.wheeled:
        raise InputError(f"logs are of differential drives, which the plant `{fleet.mission.plant}` is not")
    tracks = _tracks(logs, fleet, agent, _named("--columns", columns, ROLES), _named("--topics", topics, TOPICS))
    runs = {}
    for name, track in tracks.items():
        with _located(logs[0], name):
            runs[name] = track.runs()
    fleet = fleet or _plain_fleet(runs)
    parameters = fleet.defaults()
    fitted, lines = {}, []
    for name in runs:
        with _located(logs[0], name):
            fitted[name], remarks = fit_robot(fleet, name, runs[name], _belief(fleet, name))
        parameters[name] |= fitted[name]
        lines += [name, *(f"  {remark}" for remark in remarks)]
    missing = [name for name in fleet.names if name not in runs]
    if missing and not agent:
        lines.append(f"Not in the log, so their models stay as they were: {', '.join(missing)}.")
    if out:
        # Without a scenario the other parameters are made up, so they must not replace a scenario's.
        write_atomically(
            out, format_parameters(parameters if loaded else fitted, fleet, loaded.name if loaded else None)
        )
        lines.append(f"Written to {out}; use it with --parameters.")
    return "\n".join(lines)


@contextmanager
def _located(log: Path, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{log}: {name}: {error}") from None


def _named(flag: str, text: str | None, roles: Sequence[str]) -> dict[str, str]:
    named = {}
    for item in text.split(",") if text else ():
        role, _, name = (part.strip() for part in item.partition("="))
        if role not in roles or not name:
            raise InputError(f"{flag}: expected ROLE=NAME with a role of {', '.join(roles)}; got '{item:.60}'")
        named[role] = name
    return named


def _belief(fleet: Fleet, name: str) -> dict[str, float]:
    """Without a base, nothing is typical."""
    defaults = fleet.members[name].defaults
    if has_bases(fleet.mission):
        return defaults
    return defaults | {term: 0.0 for term in (DELAY, LAG, RESOLUTION) if term in defaults}


def _tracks(
    logs: Sequence[Path], fleet: Fleet | None, agent: str | None, columns: Mapping[str, str], topics: Mapping[str, str]
) -> dict[str, Track]:
    log, known = logs[0], fleet.names if fleet else ()
    if any(path.is_dir() or path.suffix.lower() in SUFFIXES for path in logs):
        if len(logs) > 1 or columns:
            raise InputError("give a rosbag alone, and name its topics with --topics; --columns is for CSV files")
        expected = {}
        if fleet:
            expected = {n: (topic_of(fleet.mission, n, "odom"), topic_of(fleet.mission, n, "cmd_vel")) for n in known}
        tracks = read_bag(log, expected, topics)
        # A lone robot's namespace need not be its name.
        if len(tracks) == 1 and (agent or fleet) and not tracks.keys() & set(known):
            tracks = {"": tracks.popitem()[1]}
    elif topics:
        raise InputError("--topics is for rosbags; name a CSV file's columns with --columns")
    else:
        tracks = read_table(*logs, names=columns, agent=agent)
    if list(tracks) == [""]:
        if len(known) > 1 and not agent:
            raise InputError(f"{log} names no robot of the scenario; say which it is with --agent")
        tracks = {agent or (known[0] if known else "robot1"): tracks[""]}
    if agent and agent not in tracks:
        raise InputError(f"{log} has no robot '{agent}'; {suggestion(agent, tracks)}")
    tracks = {agent: tracks[agent]} if agent else tracks
    for name in tracks:
        if fleet and name not in known:
            raise InputError(f"{log}: the scenario has no robot '{name:.60}'; {suggestion(name, known)}")
    return tracks


def _plain_fleet(runs: Mapping[str, Sequence[Track]]) -> Fleet:
    """Unicycles with all of a base's terms, at the log's own period."""
    period = round(period_of([run for own in runs.values() for run in own]), 3)
    dt = clamp(period, *_PERIODS)
    data = {"plant": "unicycle", "dt": dt, "steps": 1, "input_limits": [1, 1], "graph": "ring"}
    data["cost"] = {"formation": 1, "position": 1, "heading": 1, "input": [1, 1]}
    data["controller"] = {"estimator": True}
    data["agents"] = {name: {"start": [i, 0, 0], "slot": [i, 0]} for i, name in enumerate(runs)}
    return checked_fleet(scenario_from(Document("the log's robots", data), "log"))
