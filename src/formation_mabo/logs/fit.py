"""`formation-mabo identify`: each robot's gains and delay from a log."""

from pathlib import Path

import numpy as np

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.parameter_file import format_parameters
from formation_mabo.errors import InputError
from formation_mabo.files import write_atomically
from formation_mabo.learning.identification import identify
from formation_mabo.logs.bag import read_bag
from formation_mabo.logs.table import read_table
from formation_mabo.logs.track import Track
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.bases import topic_of
from formation_mabo.scenario.document import Document, suggestion
from formation_mabo.scenario.loading import read_scenario, scenario_from


def fit_log(log: Path, scenario: str | None, agent: str | None, out: Path | None) -> str:
    """Returns the text to print."""
    if out and out.exists():
        raise InputError(f"{out} exists; choose another --out")
    loaded = read_scenario(scenario) if scenario else None
    fleet = checked_fleet(loaded) if loaded else None
    if fleet and not fleet.plant.wheeled:
        raise InputError(f"logs are of differential drives, which the plant `{fleet.mission.plant}` is not")
    tracks = _tracks(log, fleet, agent)
    fleet = fleet or _plain_fleet(tracks)
    parameters = fleet.defaults()
    lines = []
    for name, track in tracks.items():
        keys = [key for key in parameters[name] if key.startswith("model.") and not key.startswith("model.bias_")]
        fit = identify(fleet, name, [track.resampled(fleet.mission.dt)], parameters[name], keys)
        if fit is None:
            raise InputError(f"{log}: too few poses and commands of {name} to fit; drive it for ten seconds or more")
        parameters[name] |= fit.values
        lines += [
            name,
            *(
                f"  {key}: {value:.3f}" + (" (a guess: the commands do not show it)" if key in fit.unexcited else "")
                for key, value in fit.values.items()
            ),
        ]
        lines.append(
            f"  error after {fleet.mission.dt:.3g} s: {1e3 * np.hypot(*fit.spread[:2]):.1f} mm, {fit.spread[2]:.3f} rad"
        )
    if out:
        # Without a scenario the other parameters are made up, so they must not replace a scenario's.
        kept = parameters if loaded else {name: {key: parameters[name][key] for key in keys} for name in tracks}
        write_atomically(out, format_parameters(kept, fleet, loaded.name if loaded else None))
        lines.append(f"Written to {out}; use it with --parameters.")
    return "\n".join(lines)


def _tracks(log: Path, fleet: Fleet | None, agent: str | None) -> dict[str, Track]:
    if log.is_dir() or log.suffix.lower() in (".bag", ".db3", ".mcap"):
        topics = (
            {n: (topic_of(fleet.mission, n, "odom"), topic_of(fleet.mission, n, "cmd_vel")) for n in fleet.names}
            if fleet
            else {}
        )
        tracks = read_bag(log, topics)
    else:
        tracks = read_table(log)
    if list(tracks) == [""]:
        if fleet and len(fleet.names) > 1 and not agent:
            raise InputError(f"{log} names no robot; say which it is with --agent")
        tracks = {agent or (fleet.names[0] if fleet else "robot1"): tracks[""]}
    if agent and agent not in tracks:
        raise InputError(f"{log} has no robot '{agent}'; {suggestion(agent, tracks)}")
    tracks = {agent: tracks[agent]} if agent else tracks
    for name in tracks:
        if fleet and name not in fleet.names:
            raise InputError(f"{log}: the scenario has no robot '{name:.60}'; {suggestion(name, fleet.names)}")
    return tracks


def _plain_fleet(tracks: dict[str, Track]) -> Fleet:
    """Ideal unicycles, at the log's own period but no faster than 10 Hz."""
    periods = np.concatenate(
        [np.diff(np.unique(t.poses[np.isfinite(t.poses).all(axis=1), 0])) for t in tracks.values()]
    )
    dt = max(round(float(np.median(periods)), 3), 0.1) if len(periods) else 0.1
    data = {"plant": "unicycle", "dt": min(dt, 3600), "steps": 1, "input_limits": [1, 1], "graph": "ring"}
    data["cost"] = {"formation": 1, "position": 1, "heading": 1, "input": [1, 1]}
    data["agents"] = {name: {"start": [i, 0, 0], "slot": [i, 0]} for i, name in enumerate(tracks)}
    return checked_fleet(scenario_from(Document("the log's robots", data), "log"))
