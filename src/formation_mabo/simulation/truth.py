"""An agent's `truth`: its keys, and its values as time passes."""

from typing import Any, NamedTuple

from pydantic import Field

from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.document import Key, Mistake, suggestion
from formation_mabo.scenario.fields import NonNegative, Number, Pair, Section, parse, require_length

MAX_CHANGES = 100


class Disturbance(Section):
    low: tuple[Number, ...] = Field(description="Lower end for each state.")
    high: tuple[Number, ...] = Field(description="Upper end for each state.")


class Faults(Section):
    """The keys of `truth` that every plant has."""

    disturbance: Disturbance | None = Field(None, description="Uniform, added to the state in each step.")
    delay: NonNegative = Field(0.0, description="Time until a command reaches the motors, s.")
    lag: NonNegative = Field(0.0, description="Time constant of the motors, s.")
    dead_band: tuple[NonNegative, ...] | None = Field(None, description="Smaller commands do nothing.")
    noise: tuple[NonNegative, ...] | None = Field(None, description="Deviation of each state's measurement.")
    wheel_gain: Pair | None = Field(
        None, description="Real over intended speed of the left and right wheel of a `base`; 0 is a dead wheel."
    )
    gyro: bool = Field(True, description="With physics: odometry takes its heading from a gyro, not the encoders.")
    stray_beams: int = Field(
        0, ge=0, le=100, description="With physics: beams of each scan that return from a random place within 1 m."
    )
    changes: tuple[dict[str, Any], ...] = Field(
        (),
        max_length=MAX_CHANGES,
        description="`[{time: 10.0, lag: 0.3}, ...]`: other values for the steps that begin at or after that time.",
    )


class _Moment(Section):
    time: NonNegative


class Condition(NamedTuple):
    """What an agent is really like, from a time in each episode on."""

    since: float
    own: Any
    """The plant's own `Truth`."""
    faults: Faults


def parse_truth(fleet: Fleet, name: str, truth: Any) -> list[Condition]:
    """In the order of time. A change keeps every value that it does not name."""
    key: Key = ("agents", name, "truth")
    if not isinstance(truth, dict):
        raise Mistake(key, "expected `key: value` pairs")
    conditions = [_condition(fleet, name, 0.0, truth, key)]
    for index, change in enumerate(conditions[0].faults.changes):
        where = (*key, "changes", index)
        since = parse(_Moment, {k: v for k, v in change.items() if k == "time"}, where).time
        if since < conditions[-1].since:
            raise Mistake((*where, "time"), "list the changes in the order of their times")
        if "changes" in change:
            raise Mistake((*where, "changes"), "a change cannot hold changes; list them one after the other")
        truth = truth | {k: v for k, v in change.items() if k != "time"}
        conditions.append(_condition(fleet, name, since, truth, where))
    return conditions


def _condition(fleet: Fleet, name: str, since: float, truth: dict[str, Any], key: Key) -> Condition:
    known = [*fleet.plant.Truth.model_fields, *Faults.model_fields]
    for unknown in (entry for entry in truth if entry not in known):
        raise Mistake((*key, unknown), f"unknown key; {suggestion(unknown, known)}")
    own = parse(fleet.plant.Truth, {k: v for k, v in truth.items() if k not in Faults.model_fields}, key)
    faults = parse(Faults, {k: v for k, v in truth.items() if k in Faults.model_fields}, key)
    states = tuple(fleet.plant.states)
    require_length(faults.dead_band, tuple(fleet.plant.inputs), (*key, "dead_band"))
    require_length(faults.noise, states, (*key, "noise"))
    if push := faults.disturbance:
        require_length(push.low, states, (*key, "disturbance", "low"))
        require_length(push.high, states, (*key, "disturbance", "high"))
        if any(low > high for low, high in zip(push.low, push.high, strict=True)):
            raise Mistake((*key, "disturbance"), "`low` is above `high`")
    if faults.wheel_gain and not fleet.members[name].base.wheel_separation:
        raise Mistake((*key, "wheel_gain"), "this needs a `base` with a `wheel_separation`")
    return Condition(since, own, faults)
