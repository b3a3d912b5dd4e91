"""Building blocks for the sections of a file, and their validation errors in plain words."""

import re
import typing
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from formation_mabo.scenario.document import Key, Mistake, suggestion


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value):
        raise ValueError(f"'{value}' has a comma; write numbers with a decimal point and no separators")
    return value


def form_of(value: Any) -> str:
    """Whether a setting was written as one word or as a section."""
    word, section = FORMS
    return section if isinstance(value, dict | BaseModel) else word


def _choice(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_choice)
Number = Annotated[float, Field(ge=-1e9, le=1e9), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_number)]
Ranged = Annotated[float, BeforeValidator(_number)]
"""For a key whose `Within` gives both limits. The types above would override those of a `Field`."""
Count = Annotated[int, BeforeValidator(_number)]
FORMS = ("(word)", "(section)")
"""Tags of a key that takes either form. They are no part of its path."""
Pair = tuple[Number, Number]
Pose = tuple[Number, Number, Number]


class Section(BaseModel):
    """A mapping in a file. Unknown keys and NaN are refused; a key left empty takes its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    turned_off_by_null: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            defaulted = cls.model_fields.keys() - cls.turned_off_by_null
            return {k: v for k, v in data.items() if v is not None or k not in defaulted}
        return data


S = TypeVar("S", bound=BaseModel)


def parse(section: type[S], data: Any, key: Key = ()) -> S:
    try:
        return section.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the spelling is the cause.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        kind = first["type"]
        given = first["input"]
        where = tuple(part for part in first["loc"] if part not in FORMS)
        if kind == "extra_forbidden":
            reason = f"unknown key; {suggestion(str(where[-1]), _keys_at(section, where[:-1]))}"
        elif kind == "missing" and isinstance(where[-1], int):
            where = where[:-1]
            reason = f"wrong length: {len(given)} values are too few"
        elif kind == "missing":
            reason = "this key is required"
        elif kind in ("too_long", "too_short"):
            reason = f"wrong length: {first['msg'].split(' should ')[1].replace('have', 'expected')}"
            reason = reason.replace(" after validation", "")
        elif kind == "finite_number" or (isinstance(given, float) and given != given):
            reason = f"must be a finite number, not {given}"
        elif kind == "value_error":
            reason = first["msg"].removeprefix("Value error, ")
        else:
            expected = {"tuple_type": "expected a list", "model_type": "expected `key: value` pairs"}
            reason = f"{expected.get(kind, first['msg'].replace('Input should', 'must'))}; got {given!r:.60}"
        raise Mistake((*key, *where), reason) from None


def _keys_at(section: type[BaseModel], where: Key) -> list[str]:
    for part in where:
        if isinstance(part, str) and part in section.model_fields:
            section = inner_section(section.model_fields[part].annotation) or section
    return list(section.model_fields)


def inner_section(annotation: Any) -> type[BaseModel] | None:
    """The section inside an optional, a list or a mapping."""
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(inner_section, typing.get_args(annotation))), None)


def require_length(values: tuple[Any, ...] | None, names: tuple[str, ...], key: Key) -> None:
    if values is not None and len(values) != len(names):
        raise Mistake(key, f"wrong length: expected {len(names)} ({', '.join(names)}), got {len(values)}")
