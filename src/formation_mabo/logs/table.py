"""Reads CSV logs as spreadsheets, people and ROS's tools save them."""

import csv
import logging
import re
from array import array
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.errors import InputError
from formation_mabo.logs.columns import COLUMNS, QUATERNION, UNITS, candidates, chosen_columns, name_and_unit
from formation_mabo.logs.track import MAX_SAMPLES, Track
from formation_mabo.scenario.text import read_text

MAX_BYTES = 64 * 2**20
_MAX_AGENTS = 200
_MAX_LINE = 100_000
"""Characters."""
_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"))
_NO_VALUE = _MISSING | set(UNITS.values())
_HEADER_WITHIN = 30
_SPACES = " "
"""As a delimiter, any run of spaces and tabs."""
_HEADING = re.compile(r'"([^"]*)"|([^\s"]+(?:\s+[(\[][^)\]]*[)\]])?)')
"""A column's name between spaces: in quotes, or with the unit that follows it."""
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?")
_NANOSECONDS_SINCE_1970 = 1e17
"""No other unit makes a date this large."""
_STRAY_ROWS = 5
"""A name on no more rows than this, beside one on ten times as many, is a slip and not a robot."""

_log = logging.getLogger(__name__)


def read_table(*paths: Path, names: Mapping[str, str] | None = None, agent: str | None = None) -> dict[str, Track]:
    """By the `agent` column; without one, a single track named "". Poses and commands may be in a file each."""
    tables = [_Table(path, names or {}, agent) for path in paths]
    poses, commands = (_holder(tables, roles) for roles in (COLUMNS[:4], ("time", "v", "omega")))
    for table in tables:
        if table not in (poses, commands):
            raise InputError(f"{table.path}: give one log, or one file of poses and one of commands")
    robots = {table: table.read() for table in tables}
    posed, commanded = robots[poses], robots[commands]
    if ("" in posed) != ("" in commanded):
        named, unnamed = (commands, poses) if "" in posed else (poses, commands)
        if len(robots[named]) > 1:
            raise InputError(f"{unnamed.path}: it needs an agent column, since {named.path} has several robots")
        (name,) = robots[named]
        posed, commanded = ({name: next(iter(table.values()))} for table in (posed, commanded))
    return {name: Track(rows[:, :4], commanded.get(name, rows[:0])[:, [0, 4, 5]]) for name, rows in posed.items()}


def _holder(tables: list["_Table"], roles: tuple[str, ...]) -> "_Table":
    table = min(tables, key=lambda table: len(table.lacks(roles)))
    if table.lacks(roles):
        missing = table.lacks(COLUMNS if len(tables) == 1 else roles)
        raise InputError(
            f"{table.where}: the header needs {','.join(COLUMNS)}, and lacks {', '.join(missing)}; "
            f"name a column with --columns {missing[0]}=NAME, or give poses and commands as two files"
        )
    return table


class _Table:
    def __init__(self, path: Path, names: Mapping[str, str], agent: str | None) -> None:
        self.path = path
        text = read_text(path, MAX_BYTES).replace("\xa0", " ").replace("\u2212", "-")
        if text.count("\n") > MAX_SAMPLES:
            raise InputError(f"{path}: more than the limit of {MAX_SAMPLES} rows; a few minutes of driving are enough")
        self._lines = text.split("\n")
        if max(map(len, self._lines)) > _MAX_LINE:
            raise InputError(f"{path}: a line is longer than the limit of {_MAX_LINE} characters")
        near_top = range(min(len(self._lines), _HEADER_WITHIN))
        # Spaces come last, so that a title which names the columns does not win over the header.
        options = [(index, mark) for marks in (",;\t|", _SPACES) for index in near_top for mark in marks]
        self._first, self._delimiter = max(options, key=lambda option: len(candidates(self._cells(*option), names)))
        self.where = f"{path}:{self._first + 1}"
        self._header = self._cells(self._first, self._delimiter)
        below = [line for line in self._lines[self._first + 1 :][:_HEADER_WITHIN] if line.strip()]
        # NumPy's savetxt puts spaces between the values, whatever its header has.
        if not any(self._delimiter in line for line in below):
            self._delimiter = _SPACES
        self._columns = chosen_columns(self._header, names, agent, self.where)
        self._agent = self._columns.pop("agent", None)
        self._marks: dict[str, int] = {}
        """The first line with a decimal point, and the first with a decimal comma."""

    def lacks(self, roles: tuple[str, ...]) -> list[str]:
        present = {*self._columns, "yaw"} if {"qz", "qw"} <= set(self._columns) else set(self._columns)
        return [role for role in roles if role not in present]

    def read(self) -> dict[str, Array]:
        """Each robot's rows of `COLUMNS`."""
        values: dict[str, array[float]] = {}
        first_lines: dict[str, int] = {}
        width = len(self._header)
        lines: Iterable[str] = islice(self._lines, self._first + 1, None)
        if self._delimiter == _SPACES:
            lines = (_SPACES.join(line.split()) for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for row in reader:
                line = self._first + 1 + reader.line_num
                written = len(row)
                row += [""] * (width - written)
                cells = [row[index].strip().lower() for index in self._columns.values()]
                if _NO_VALUE.issuperset(cells) or row[0].startswith("#") or self._is_header(row):
                    continue
                if "".join(row[width:]).strip():
                    hint = "; with decimal commas, separate the columns by semicolons" if self._delimiter == "," else ""
                    raise InputError(f"{self.path}:{line}: {len(row)} values under {width} columns{hint}")
                # The last line is cut short if the logger was killed.
                if self._delimiter == _SPACES and written < width and line < len(self._lines):
                    raise InputError(
                        f"{self.path}:{line}: {written} values under {width} columns; between spaces an empty cell "
                        "cannot be seen, so write nan in it"
                    )
                name = "" if self._agent is None else row[self._agent].strip()
                if name not in values:
                    values[name], first_lines[name] = array("d"), line
                if len(values) > _MAX_AGENTS:
                    raise InputError(f"{self.path}:{line}: more than the limit of {_MAX_AGENTS} robots")
                values[name].extend(self._number(*pair, line) for pair in zip(cells, self._columns, strict=True))
        except csv.Error as error:
            raise InputError(f"{self.path}:{self._first + 1 + reader.line_num}: {error}") from None
        if not values:
            raise InputError(f"{self.path}: there are no rows under the header")
        robots = {name: self._in_order(np.reshape(flat, (-1, len(self._columns)))) for name, flat in values.items()}
        for index, role in enumerate(COLUMNS):
            if not self.lacks((role,)) and all(np.isnan(rows[:, index]).all() for rows in robots.values()):
                raise InputError(f"{self.where}: the column {role} has no values")
        most = max(map(len, robots.values()))
        for name in [name for name, rows in robots.items() if len(rows) <= min(_STRAY_ROWS, most / 10)]:
            count = len(robots.pop(name))
            _log.warning(
                "%s:%d: left out '%.60s', which only %d row(s) name", self.path, first_lines[name], name, count
            )
        return robots

    def _cells(self, index: int, delimiter: str) -> list[str]:
        if delimiter == _SPACES:
            return ["".join(cell) for cell in _HEADING.findall(self._lines[index].lstrip("# "))]
        row = next(csv.reader([self._lines[index]], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in row]

    def _is_header(self, row: list[str]) -> bool:
        return all(row[index].strip().lower() == self._header[index].lower() for index in self._columns.values())

    def _in_order(self, rows: Array) -> Array:
        given = dict(zip(self._columns, rows.T, strict=True))
        if "qw" in given:
            x, y, z, w = (given.get(part, 0.0) for part in QUATERNION)
            sine, cosine = 2 * (w * z + x * y), w * w + x * x - y * y - z * z
            given["yaw"] = np.where(np.hypot(sine, cosine) > 0, np.arctan2(sine, cosine), np.nan)
        name, unit = name_and_unit(self._header[self._columns["time"]])
        if name == "%time" or unit == "ns" or np.mean(given["time"] > _NANOSECONDS_SINCE_1970) > 0.5:
            given["time"] = given["time"] * 1e-9
        return np.column_stack([given.get(role, np.full(len(rows), np.nan)) for role in COLUMNS])

    def _number(self, text: str, role: str, line: int) -> float:
        if text in _MISSING:
            return np.nan
        marks = self._marks
        for mark in ".,":
            if mark in text:
                marks.setdefault(mark, line)
        if len(marks) > 1:
            raise InputError(
                f"{self.path}:{line}: {role}: '{text:.40}' is ambiguous, because line {marks['.']} has a point in a "
                f"number and line {marks[',']} a comma; use one decimal mark and no thousands separators"
            )
        plain = text.replace(",", ".")
        if not _NUMBER.fullmatch(plain):
            raise InputError(f"{self.path}:{line}: {role}: expected a number, got '{text:.40}'")
        return float(plain)
