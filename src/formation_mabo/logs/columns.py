"""Which column of a CSV file holds what, by the names that people and their tools give."""

import logging
import re
from collections.abc import Mapping, Sequence

from formation_mabo.errors import InputError

COLUMNS = ("time", "x", "y", "yaw", "v", "omega")
QUATERNION = ("qx", "qy", "qz", "qw")
UNITS = {"time": "s", "x": "m", "y": "m", "yaw": "rad", "v": "m/s", "omega": "rad/s"}
# Odometry's own speeds, under twist/twist, are measured and not commanded.
_COMMANDED = r"(?!.*twist/twist/)(.*/)?"
_SPELLINGS = {
    "time": r"t|time|__time|%time|timestamp",
    "x": r"x|(.*/)?(position|translation)/x",
    "y": r"y|(.*/)?(position|translation)/y",
    "yaw": r"yaw|theta|.*(orientation|rotation)/(rpy/)?yaw",
    "v": rf"v|{_COMMANDED}linear/x",
    "omega": rf"w|omega|{_COMMANDED}angular/z",
    "agent": r"agent|robot",
    **{f"q{axis}": rf"q{axis}|(.*/)?(orientation|rotation)/{axis}" for axis in "xyzw"},
}
ROLES = tuple(_SPELLINGS)

_log = logging.getLogger(__name__)


def name_and_unit(cell: str) -> tuple[str, str]:
    """The unit is in brackets after the name."""
    name, _, unit = cell.strip("# ").lower().replace("[", "(").partition("(")
    return name.strip().replace(".", "/"), unit.strip(")] ")


def _as_written(cell: str) -> str:
    """The name in its own letter case."""
    return re.split(r"[(\[]", cell.strip("# "))[0].strip()


def candidates(header: Sequence[str], given: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns that each role could be in. `given` are the user's names for roles."""
    names = [name_and_unit(cell)[0] for cell in header]
    chosen = {role: name_and_unit(name)[0] for role, name in given.items()}
    found = {}
    for role, spelling in _SPELLINGS.items():
        if role in chosen:
            found[role] = [index for index, name in enumerate(names) if name == chosen[role]]
        else:
            found[role] = [
                index
                for index, name in enumerate(names)
                if re.fullmatch(spelling, name) and name not in chosen.values()
            ]
    if "yaw" in given or (found["yaw"] and not set(QUATERNION) & set(given)):
        unwanted: tuple[str, ...] = QUATERNION
    else:
        unwanted = ("yaw",)
    return {role: indices for role, indices in found.items() if indices and role not in unwanted}


def chosen_columns(header: Sequence[str], given: Mapping[str, str], agent: str | None, where: str) -> dict[str, int]:
    """Of several topics' columns, those of the agent, and then of odom and cmd_vel."""
    columns = {}
    for role, indices in candidates(header, given).items():
        for word in (role, (agent or role).lower(), "odom", "cmd_vel"):
            named = [index for index in indices if word in name_and_unit(header[index])[0].split("/")]
            indices = named or indices
        indices = _by_letter_case(header, indices, given.get(role), role, where)
        if len({header[index] for index in indices}) > 1:
            options = " or ".join(f"'{header[index]:.80}'" for index in indices[:4])
            raise InputError(f"{where}: {role} could be {options}; choose with --agent, or --columns {role}=NAME")
        if len(indices) > 1:
            raise InputError(f"{where}: the column {role} appears twice")
        unit = name_and_unit(header[indices[0]])[1]
        if role in UNITS and unit not in ("", UNITS[role]) and (role, unit) != ("time", "ns"):
            raise InputError(f"{where}: {role} is in {unit}; convert it to {UNITS[role]}")
        columns[role] = indices[0]
    return columns


def _by_letter_case(header: Sequence[str], indices: list[int], given: str | None, role: str, where: str) -> list[int]:
    """Of `Time` and `time`, the one that is spelled as the user gave it, or else as the role is."""
    exact = [index for index in indices if _as_written(header[index]) == _as_written(given or role)]
    others = [header[index] for index in indices if index not in exact]
    if len(exact) == 1 and others and not given:
        _log.warning(
            "%s: reading '%.80s' and not '%.80s'; --columns %s=NAME chooses.", where, header[exact[0]], others[0], role
        )
    return exact or indices
