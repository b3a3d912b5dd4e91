"""The CSV and JSON files of a run."""

import csv
import io
import json
import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from formation_mabo.campaign.episode import Episode
from formation_mabo.campaign.storage.run_folder import FORMAT_VERSION
from formation_mabo.files import replacing, write_atomically
from formation_mabo.learning.trials import Outcome
from formation_mabo.plants.fleet import Fleet
from formation_mabo.solver.install import find_acados

_TIME_DECIMALS = 9
"""Nanoseconds: drops the rounding error of step * dt."""


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_inert(cell) for cell in row] for row in rows)
        text.detach()


def _inert(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def write_trajectory(path: Path, fleet: Fleet, episode: Episode) -> None:
    header = ["step", "time", "agent", *fleet.plant.states, *fleet.plant.inputs]
    if episode.contacts is not None:
        header += [*(f"true_{state}" for state in fleet.plant.states), "contact"]

    def physics(step: int, agent: int) -> list[Any]:
        if episode.contacts is None:
            return []
        truth = episode.true_states
        state = [""] * len(fleet.plant.states) if truth is None else truth[step, agent].tolist()
        return [*state, int(episode.contacts[step, agent] > 0)]

    def rows() -> Iterable[list[Any]]:
        idle = [[""] * len(fleet.plant.inputs)] * len(fleet.names)
        for step, states in enumerate(episode.states):
            commands = episode.commands[step].tolist() if step < len(episode.commands) else idle
            number = episode.first_step + step
            time = round(number * fleet.mission.dt, _TIME_DECIMALS)
            for agent, (name, state, command) in enumerate(zip(fleet.names, states.tolist(), commands, strict=True)):
                yield [number, time, name, *state, *command, *physics(step, agent)]

    write_csv(path, header, rows())


def write_episodes(path: Path, fleet: Fleet, history: Sequence[Outcome]) -> None:
    columns = [(name, key) for name, member in fleet.members.items() for key in member.tunables]
    header = ["episode", "cost", *(f"{name}.cost" for name in fleet.names)]
    header += [*(f"{name}.{key}" for name, key in columns), "fitted", "completed"]
    rows = (
        [
            index,
            seen.cost,
            *seen.costs.tolist(),
            *(seen.proposal.parameters[name][key] for name, key in columns),
            int(seen.proposal.kind == "fit"),
            int(seen.completed),
        ]
        for index, seen in enumerate(history)
    )
    write_csv(path, header, rows)


def summarise(fleet: Fleet, episode: Episode) -> dict[str, Any]:
    def by_agent(values: Any) -> dict[str, float]:
        return dict(zip(fleet.names, values.tolist(), strict=True))

    seconds = episode.effort("seconds")
    rounds = episode.effort("rounds")
    return {
        "format_version": FORMAT_VERSION,
        "cost": episode.cost,
        "agent_costs": by_agent(episode.costs),
        "steps": len(episode.commands),
        "ended_early": episode.ended_early or None,
        "out_of_bounds": by_agent(episode.out_of_bounds),
        "solver_failures": int(episode.effort("failures").sum()),
        "missed_steps": int(episode.effort("missed").sum()),
        "rounds": {"mean": float(rounds.mean()), "max": int(rounds.max())},
        "step_times": {
            "mean": float(seconds.mean()),
            "p99": float(np.percentile(seconds, 99)),
            "max": float(seconds.max()),
            "in_acados": float(episode.effort("solver_seconds").mean()),
        },
        "bytes_per_step": float(episode.effort("bytes_sent").mean()),
        "versions": _versions(),
    }


def write_json(path: Path, content: dict[str, Any]) -> None:
    # JSON has no NaN or infinity.
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    write_atomically(path, json.dumps(finite, indent=1) + "\n")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "acados": find_acados().version}
    for package in ("formation_mabo", "numpy", "scipy", "scikit-learn", "rclpy"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
