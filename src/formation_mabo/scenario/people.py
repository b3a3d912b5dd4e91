"""`truth.people`: scripted paths, and files of recorded tracks."""

import os
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from formation_mabo.arrays import Array
from formation_mabo.errors import InputError
from formation_mabo.scenario.fields import Number, Positive, Ranged, Section

_LARGEST_FILE = 50_000_000
"""Bytes."""
_MOST_AT_ONCE = 200
_COLUMNS = "frame, person, x and y"


class People(Section):
    """One person on a path, or all those of a recording."""

    path: tuple[Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)], ...] = Field(
        (), max_length=1000, description="Places `[x, y]` to walk along, or `[x, y, seconds]` to stand there so long."
    )
    speed: Annotated[Ranged, Field(gt=0, le=10)] = Field(1.2, description="Along the `path`, m/s.")
    file: str | None = Field(
        None, description=f"In place of `path`: recorded tracks, relative to the scenario. Columns: {_COLUMNS}."
    )
    frame_rate: Positive = Field(25.0, description="Frames of the `file` in a second.")
    start: Number = Field(0.0, description="When the path or the recording begins, s. Below zero, it is under way.")
    every: Annotated[Ranged, Field(ge=0.5)] | None = Field(None, description="It begins again at this interval, s.")
    radius: Annotated[Ranged, Field(gt=0, le=5)] | None = Field(
        None, description="Makes it a round cart, m. Otherwise it is two legs of 6 cm radius."
    )

    _text: str = ""

    @property
    def text(self) -> str:
        """Of the `file`, as it was when the scenario was read."""
        return self._text

    @model_validator(mode="after")
    def _goes_somewhere(self) -> "People":
        if bool(self.path) == bool(self.file):
            raise ValueError("give either a `path` or a `file`")
        if any(place[2] < 0 for place in self.path if len(place) > 2):
            raise ValueError("the third number of a place is the seconds to stand there, and cannot be negative")
        if self.path and len(self.walks()[0]) < 2:
            raise ValueError("a `path` needs two different places, or seconds to stand at its one")
        if self.path:
            self._require_few()
        return self

    def _require_few(self) -> None:
        if self.every and sum(walk[-1, 0] - walk[0, 0] for walk in self.walks()) / self.every > _MOST_AT_ONCE:
            raise ValueError(f"over {_MOST_AT_ONCE} people would walk at once; raise `every`")

    def with_file_read(self, folder: Path) -> "People":
        """Raises an InputError if it is no file of tracks."""
        path = (folder / os.path.expanduser(str(self.file))).absolute()
        people = self.model_copy(update={"file": str(path)})
        try:
            if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
                raise InputError(f"{path}: no such file, or one of over {_LARGEST_FILE // 10**6} MB")
            people._text = path.read_text(encoding="utf-8-sig")
            people.walks()
            people._require_few()
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
        return people

    def walks(self) -> list[Array]:
        """For each person, rows of time, x and y. The times rise, and count from `start`."""
        return _recorded(self._text, self.frame_rate) if self.file else [self._scripted()]

    def _scripted(self) -> Array:
        rows, time, last = [], 0.0, self.path[0]
        for place in self.path:
            time += abs(complex(*place[:2]) - complex(*last[:2])) / self.speed
            rows.append((time, *place[:2]))
            time += sum(place[2:])
            rows.append((time, *place[:2]))
            last = place
        return np.unique(rows, axis=0)


def _recorded(text: str, frame_rate: float) -> list[Array]:
    rows = []
    for number, line in enumerate(text.splitlines(), start=1):
        if cells := line.partition("#")[0].replace(",", " ").split():
            try:
                frame, person, x, y = map(float, cells[:4])
            except ValueError:
                raise ValueError(f"line {number} does not begin with four numbers: {_COLUMNS}") from None
            rows.append((person, frame / frame_rate, x, y))
    if not (rows and np.isfinite(rows).all()):
        raise ValueError(f"expected lines of finite numbers: {_COLUMNS}")
    table = np.unique(rows, axis=0)
    table[:, 1] -= table[:, 1].min()
    walks = np.split(table[:, 1:], np.flatnonzero(np.diff(table[:, 0])) + 1)
    if any((np.diff(walk[:, 0]) == 0).any() for walk in walks):
        raise ValueError(f"a person is in two places in one frame; the columns must be {_COLUMNS}")
    if all(len(walk) < 2 for walk in walks):
        raise ValueError(f"nobody is in more than one frame; the columns must be {_COLUMNS}")
    return [walk for walk in walks if len(walk) > 1]
