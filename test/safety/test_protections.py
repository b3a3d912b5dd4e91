"""Which protections are said to be off."""

import pytest
from guard_bench import mission_of

from formation_mabo.safety.protections import inactive_bumper, inactive_for_fleet, inactive_for_robot
from formation_mabo.scenario.bases import base_of

ARENA = [[-1, 60], [-1, 1]]
MOCAP = {"localisation": "mocap"}


def assert_lists(inactive, expected):
    texts = [protection.text for protection in inactive]
    assert len(texts) == len(expected) and all(words in text for words, text in zip(expected, texts, strict=True))


@pytest.mark.parametrize(
    ("changes", "receives_map", "expected"),
    [
        ({}, False, ["no walls or obstacles", "no arena", "no absolute pose"]),
        ({"robots": MOCAP}, True, []),
        ({"robots": MOCAP, "safety": {"arena": ARENA, "obstacles": [[9, 0, 1]]}}, False, ["only the scenario's"]),
        ({"robots": MOCAP, "safety": {"arena": ARENA, "avoid_collisions": False}}, True, ["avoidance is off"]),
    ],
)
def test_fleets_inactive_protections(changes, receives_map, expected):
    assert_lists(inactive_for_fleet(mission_of(**changes), receives_map), expected)


@pytest.mark.parametrize(
    ("base", "expected"),
    [
        ("turtlebot4", []),
        ("turtlebot3_burger", ["no command timeout"]),
        ({"speed": 1, "turn_rate": 1, "radius": 0.3, "command_timeout": 0.5}, ["deceleration is unknown"]),
        (None, ["no footprint", "deceleration is unknown", "no command timeout"]),
    ],
)
def test_robots_inactive_protections(base, expected):
    assert_lists(inactive_for_robot(base_of(mission_of(base=base), "robot1")), expected)


@pytest.mark.parametrize("published", [True, False])
@pytest.mark.parametrize("readable", [True, False])
def test_bumper_needs_its_topic_and_its_messages(published, readable):
    said = " ".join(inactive_bumper("/robot1/hazard_detection", published, readable) or ())
    assert ("republisher.yaml" in said, "irobot_create_msgs" in said) == (not published, not readable)
