"""Reads a CSV log as spreadsheets and people save it."""

import csv
import re
from pathlib import Path

import numpy as np

from formation_mabo.errors import InputError
from formation_mabo.logs.track import Track
from formation_mabo.scenario.text import read_text

MAX_BYTES = 64 * 2**20
COLUMNS = ("time", "x", "y", "yaw", "v", "omega")
_ALIASES = {"t": "time", "theta": "yaw", "w": "omega", "robot": "agent"}
_UNITS = {"time": "s", "x": "m", "y": "m", "yaw": "rad", "v": "m/s", "omega": "rad/s"}
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_HEADER_WITHIN = 30
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def read_table(path: Path) -> dict[str, Track]:
    """By the `agent` column; without one, a single track named ""."""
    lines = read_text(path, MAX_BYTES).replace("\xa0", " ").replace("\u2212", "-").split("\n")
    first, delimiter, names = _header(path, lines)
    tracks: dict[str, list[list[float]]] = {}
    marks: dict[str, int] = {}
    reader = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            line = first + 1 + reader.line_num
            cells = [cell.strip() for cell in row]
            if not any(cells) or cells[0].startswith("#") or [_name(cell)[0] for cell in cells] == names:
                continue
            if any(cells[len(names) :]):
                hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
                raise InputError(f"{path}:{line}: {len(cells)} values under {len(names)} columns{hint}")
            given = dict(zip(names, cells, strict=False))
            if all(given.get(column, "").lower() in (*_MISSING, unit) for column, unit in _UNITS.items()):
                continue
            values = [_number(given.get(column, ""), f"{path}:{line}: {column}", line, marks) for column in COLUMNS]
            tracks.setdefault(given.get("agent", ""), []).append(values)
    except csv.Error as error:
        raise InputError(f"{path}:{first + 1 + reader.line_num}: {error}") from None
    if not tracks:
        raise InputError(f"{path}: there are no rows under the header")
    return {name: Track(np.array(rows)[:, :4], np.array(rows)[:, [0, 4, 5]]) for name, rows in tracks.items()}


def _name(cell: str) -> tuple[str, str]:
    """A column's name, and the unit in brackets after it."""
    name, _, unit = cell.strip("# ").lower().replace("[", "(").partition("(")
    return _ALIASES.get(name.strip(), name.strip()), unit.strip(")] ")


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    def columns(index: int, delimiter: str) -> list[tuple[str, str]]:
        return [
            _name(cell)
            for cell in next(csv.reader([lines[index][:10_000]], delimiter=delimiter, skipinitialspace=True), [])
        ]

    options = [(index, delimiter) for index in range(min(len(lines), _HEADER_WITHIN)) for delimiter in ",;\t|"]
    index, delimiter = max(options, key=lambda option: len(set(COLUMNS) & dict(columns(*option)).keys()))
    names = [name for name, _ in columns(index, delimiter)]
    if missing := [column for column in COLUMNS if column not in names]:
        raise InputError(f"{path}:{index + 1}: the header needs {','.join(COLUMNS)}, and lacks {', '.join(missing)}")
    for name, unit in columns(index, delimiter):
        if name in _UNITS and names.count(name) > 1:
            raise InputError(f"{path}:{index + 1}: the column {name} appears twice")
        if name in _UNITS and unit not in ("", _UNITS[name]):
            raise InputError(f"{path}:{index + 1}: {name} is in {unit}; convert it to {_UNITS[name]}")
    return index, delimiter, names


def _number(text: str, where: str, line: int, marks: dict[str, int]) -> float:
    """`marks` holds the first line with a decimal point, and the first with a decimal comma."""
    if text.lower() in _MISSING:
        return np.nan
    for mark in ".,":
        if mark in text:
            marks.setdefault(mark, line)
    if len(marks) > 1:
        raise InputError(
            f"{where}: '{text:.40}' is ambiguous, because line {marks['.']} has a point in a number and line "
            f"{marks[',']} a comma; use one decimal mark and no thousands separators"
        )
    plain = text.lower().replace(",", ".")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"{where}: expected a number, got '{text:.40}'")
    return float(plain)
