"""Finds values in the wrong unit that a key's own limits cannot refuse."""

from collections.abc import Iterator, Mapping
from math import tau
from typing import Any

from pydantic import BaseModel, ConfigDict

from formation_mabo.scenario.bases import has_bases
from formation_mabo.scenario.document import Key, Mistake
from formation_mabo.scenario.fields import NonNegative, Section, parse
from formation_mabo.scenario.schema import LONGEST_PERIOD, Mission
from formation_mabo.scenario.units import ANGLE, PERIOD, SECONDS, Range, Usually, Within

_LONGEST_RESPONSE = 10.0
"""Seconds of delay or lag. A plant with a long period may have `_RESPONSE_PERIODS` of them."""
_RESPONSE_PERIODS = 50
_YAW = Usually(ANGLE, -2 * tau, 2 * tau)


class _Response(Section):
    """The times in an agent's `truth`. The simulated plant checks the other keys."""

    model_config = ConfigDict(extra="ignore")

    delay: NonNegative = 0.0
    lag: NonNegative = 0.0


def check_period(mission: Mission) -> None:
    """For wheeled robots. Another plant may be as slow as it likes."""
    _require(Within(PERIOD, most=LONGEST_PERIOD), mission.dt, ("dt",))


def check_response_times(truths: Mapping[str, Any], dt: float) -> None:
    limit = Within(SECONDS, most=max(_LONGEST_RESPONSE, _RESPONSE_PERIODS * dt))
    for agent, truth in truths.items():
        key: Key = ("agents", agent, "truth")
        sections = {key: truth}
        if isinstance(truth, dict) and isinstance(truth.get("changes"), list):
            sections |= {(*key, "changes", index): change for index, change in enumerate(truth["changes"])}
        for where, section in sections.items():
            for name, seconds in parse(_Response, section, where):
                _require(limit, seconds, (*where, name))


def _require(limit: Within, value: float, key: Key) -> None:
    try:
        limit.checked(value)
    except ValueError as error:
        raise Mistake(key, str(error)) from None


def unusual_values(mission: Mission) -> Iterator[Mistake]:
    """Those that can be run, but are more likely a slip."""
    for key, value, usual in (*_declared(mission, ()), *_yaws(mission)):
        if not usual.holds(value):
            yield Mistake(key, f"is usually {usual}, but {value:g} is used as given; {usual.advice(value)}")


def _declared(value: Any, key: Key) -> Iterator[tuple[Key, float, Range]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _declared(inner, (*key, name))
    elif isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            inner = getattr(value, name)
            yield from (((*key, name), inner, usual) for usual in field.metadata if isinstance(usual, Usually))
            yield from _declared(inner, (*key, name))


def _yaws(mission: Mission) -> Iterator[tuple[Key, float, Range]]:
    poses: dict[Key, tuple[float, ...]] = {("reference", "pose"): mission.reference.pose}
    poses |= {("reference", "waypoints", index): place for index, place in enumerate(mission.reference.waypoints)}
    if has_bases(mission):
        poses |= {("agents", name, "start"): agent.start for name, agent in mission.agents.items()}
    for key, pose in poses.items():
        yield from (((*key, 2), yaw, _YAW) for yaw in pose[2:3])
