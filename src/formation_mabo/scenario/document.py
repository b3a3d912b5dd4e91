"""Reads YAML into plain data, and remembers the line of every key for error messages."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from formation_mabo.errors import InputError
from formation_mabo.scenario.text import read_text

MAX_BYTES = 2 * 2**20
MAX_DEPTH = 20
MAX_VALUES = 200_000

Key = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_OF_NUMBERS = {".nan": "nan", ".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}
_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HINTS = {"\t": " (indent with spaces, not tabs)", "```": " (remove the ``` lines)"}
"""What to advise when the line that YAML refuses holds one of these."""
_CHOICES_SHOWN = 30
"""Keeps the message short in a large fleet."""


class Mistake(Exception):
    """A wrong value at a key. `Document.located` adds the file and the line."""

    def __init__(self, key: Key, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason


def suggestion(word: str, known: Iterable[str]) -> str:
    """For an error message: the known word nearest to a mistyped one, or else the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), [choice.lower() for choice in choices], n=1)
    if nearest:
        return f"did you mean '{next(c for c in choices if c.lower() == nearest[0])}'?"
    return "known: " + ", ".join(choices[:_CHOICES_SHOWN])


def dotted(key: Key) -> str:
    """A key as the user reads it, such as `agents.robot1.start[0]`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


@dataclass(frozen=True)
class Document:
    """A YAML file's data, with the line of each key for error messages."""

    source: str
    data: dict[str, Any]
    lines: dict[Key, int] = field(default_factory=dict)
    templates: frozenset[str] = frozenset()
    """Top-level keys that hold an anchor which is used."""

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise InputError(self.message(mistake)) from None

    def message(self, mistake: Mistake) -> str:
        key = mistake.key
        while key and key not in self.lines:
            key = key[:-1]
        line = f":{self.lines.get(key, 1)}" if self.lines else ""
        name = f" {dotted(mistake.key)}:" if mistake.key else ""
        return f"{self.source}{line}:{name} {mistake.reason}"


def read_document(path: Path) -> Document:
    text = read_text(path, MAX_BYTES)
    # Word processors and web pages swap these for characters that look the same.
    text = text.translate({0xA0: " ", 0x2212: "-", **dict.fromkeys(range(0x7F, 0xA0), "?")})
    builder = _Builder(str(path), yaml.parse(text, _Parser))
    try:
        data = builder.document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        culprit = "".join(text.split("\n")[line : line + 1])
        hint = "".join(advice for mark, advice in _HINTS.items() if mark in culprit)
        raise InputError(f"{path}:{line + 1}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}:1: {'the file is empty' if data is None else 'expected `key: value` lines'}")
    return Document(str(path), data, builder.lines, frozenset(builder.templates))


class _Builder:
    """Builds data from parser events, so that limits apply before anything is expanded.

    Scalars follow YAML 1.2: PyYAML's own rules read `2e-1` as text, `010` as 8 and `no` as false.
    """

    def __init__(self, source: str, events: Iterator[Any]) -> None:
        self.source = source
        self.events = events
        self.lines: dict[Key, int] = {}
        self.templates: set[str] = set()
        self.anchors: dict[str, tuple[Any, int, int, Key]] = {}
        self.values = 0
        self.deepest = 0

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, ())
                if data is not None and value is not None:
                    raise self.refusal(event, "a second YAML document starts here; keep one in a file")
                data = data if value is None else value
        return data

    def refusal(self, event: Any, reason: str) -> InputError:
        return InputError(f"{self.source}:{_line(event)}: {reason}")

    def count(self, event: Any, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if self.values > MAX_VALUES:
            raise self.refusal(event, f"more than the limit of {MAX_VALUES} values, with aliases expanded")
        if depth > MAX_DEPTH:
            raise self.refusal(event, f"nested deeper than the limit of {MAX_DEPTH} levels")

    def value(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refusal(event, f"the alias *{event.anchor} has no finished anchor above it")
            value, size, height, home = self.anchors[event.anchor]
            self.templates.update(str(part) for part in home[:1])
            self.count(event, size, len(key) + height)
            return value
        if event.tag and event.tag.rpartition(":")[2] not in ("str", "int", "float", "bool", "map", "seq"):
            raise self.refusal(event, f"the tag {event.tag} is not supported")
        before = self.values
        outer = self.deepest
        self.deepest = 0
        self.count(event, 1, len(key))
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                self.lines[(*key, len(value))] = _line(item)
                value.append(self.value(item, (*key, len(value))))
        else:
            value = self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.values - before, self.deepest - len(key), key)
        self.deepest = max(outer, self.deepest)
        return value

    def mapping(self, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if type(event) is not yaml.ScalarEvent:
                raise self.refusal(event, "a key must be a plain name")
            name = event.value
            if name in own:
                first = self.lines[(*key, name)]
                raise self.refusal(event, f"{dotted((*key, name))}: duplicate key, first given in line {first}")
            self.lines[(*key, name)] = _line(event)
            value = self.value(next(self.events), (*key, name))
            if name != "<<":
                own[name] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.refusal(event, "the merge key << needs a mapping")
                merged = source | merged
        return merged | own


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text) or word in _WORDS_OF_NUMBERS:
        return float(_WORDS_OF_NUMBERS.get(word, text))
    return text
