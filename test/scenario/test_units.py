"""Values that are written in the wrong unit."""

import pytest
from fleets import saved, shipped
from pydantic import TypeAdapter, ValidationError

from formation_mabo import InputError, load
from formation_mabo.scenario.fields import inner_section
from formation_mabo.scenario.loading import Hidden, read_scenario
from formation_mabo.scenario.loading import shipped as shipped_files
from formation_mabo.scenario.schema import MAX_AGENTS, Mission
from formation_mabo.scenario.units import Within

TRUTH = "agents.robot1.truth"


def with_value(folder, key, value, name="turtlebots"):
    data = section = shipped(name)
    if key.startswith("base."):
        data["base"] = {"like": data["base"]}
    *path, last = key.split(".")
    for part in path:
        section = section.setdefault(part, {})
    section[last] = value
    return saved(data, folder)


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("dt", 200, "at most 5 s, not 200; if it is in milliseconds, write 0.2$"),
        ("dt", 10, "in Hz, write 0.1$"),
        ("controller.discount", 99, "in percent, write 0.99$"),
        ("robots.negotiation", 50, "in percent, write 0.5$"),
        (f"{TRUTH}.delay", 150000000, "in nanoseconds, write 0.15$"),
        (f"{TRUTH}.delay", "150", "in milliseconds, write 0.15$"),
        (f"{TRUTH}.lag", 300, "in milliseconds, write 0.3$"),
        (f"{TRUTH}.changes", [{"time": 3, "delay": 250000}], "in microseconds, write 0.25$"),
        ("reference.speed", 1e-7, "at least 0.0001 m/s, not 1e-07; check that it is in m/s$"),
        ("reference.velocity", [0.1, -30], "in degrees/s, write -0.5236$"),
        ("base.radius", 105, "in millimetres, write 0.105$"),
        ("base.wheel_separation", 16, "in centimetres, write 0.16$"),
        ("safety.clearance", 10, "in centimetres, write 0.1$"),
        ("safety.pose_timeout", 400, "in milliseconds, write 0.4$"),
        ("safety.pose_delay", 450, "in milliseconds, write 0.45$"),
        ("safety.stop_gap", 2, "in centimetres, write 0.02$"),
    ],
)
def test_value_in_another_unit_is_refused_with_the_value_to_write(tmp_path, key, value, advice):
    with pytest.raises(InputError, match=rf":\d+: {key}.*{advice}"):
        load(with_value(tmp_path, key, value))


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("safety.speed_cap", 150, "in mm/s, write 0.15"),
        ("robots.tf_timeout", 3000, "in milliseconds, write 3"),
        ("base.turn_rate", 90, "in degrees/s, write 1.571"),
        ("reference.waypoints", [[1, 0, 90]], "in degrees, write 1.571"),
    ],
)
def test_unusual_value_that_can_be_run_opens_with_a_warning(tmp_path, caplog, key, value, advice):
    load(with_value(tmp_path, key, value))
    (warning,) = caplog.messages
    assert key in warning and advice in warning


def test_shipped_scenarios_get_no_warning(caplog):
    assert [read_scenario(name).name for name in shipped_files()] and not caplog.messages


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("lti", "dt", 600), ("convoy", "dt", 2), ("convoy", "controller.discount", 1.1), ("convoy", f"{TRUTH}.lag", 8)],
)
def test_slow_plants_and_rare_settings_open(tmp_path, caplog, name, key, value):
    assert load(with_value(tmp_path, key, value, name)).mission.agents and not caplog.messages


def fields_of(section):
    for name, field in section.model_fields.items():
        yield name, field
        if inner := inner_section(field.annotation):
            yield from fields_of(inner)


def test_every_declared_limit_applies():
    """Of two limits of one kind pydantic keeps the last, which can be that of the type and not that of the key."""
    tried = 0
    for name, field in (*fields_of(Mission), *fields_of(Hidden)):
        beyond = []
        for limit in field.metadata:
            beyond += [getattr(limit, kind) + 1 for kind in ("le", "lt") if hasattr(limit, kind)]
            beyond += [getattr(limit, kind) - 1 for kind in ("ge", "gt") if hasattr(limit, kind)]
            beyond += [limit.least - 1e-6, limit.most + 1e-6] if isinstance(limit, Within) else []
        for value in beyond:
            with pytest.raises(ValidationError):
                TypeAdapter(field.rebuild_annotation()).validate_python(value)
                pytest.fail(f"{name} takes {value}")
            tried += 1
    assert tried > 50


def test_json_schema_states_the_limits():
    schema = Mission.model_json_schema()
    assert schema["properties"]["agents"]["maxProperties"] == MAX_AGENTS
    assert schema["$defs"]["RobotSettings"]["properties"]["negotiation"]["maximum"] == 1
