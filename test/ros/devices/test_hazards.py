"""The Create 3's hazards on real DDS. `irobot_create_msgs` has no wheel."""

import sys

import pytest
from rclpy.qos import qos_profile_sensor_data
from ros_support import Probe

from formation_mabo.ros.bringup.isolation import PrivateDomain
from formation_mabo.ros.devices.hazards import on_hazards


@pytest.fixture
def node(monkeypatch):
    domain = PrivateDomain(None)
    for key, value in domain.environment().items():
        monkeypatch.setenv(key, value)
    probe = Probe(int(domain.environment()["ROS_DOMAIN_ID"]))
    yield probe
    probe.close()
    domain.release()


def test_nothing_is_subscribed_without_the_messages(node, monkeypatch):
    monkeypatch.setitem(sys.modules, "irobot_create_msgs.msg", None)
    assert not on_hazards(node, "hazard_detection", print)
    assert not list(node.subscriptions)


@pytest.mark.parametrize("qos", [qos_profile_sensor_data, 10], ids=["best effort", "reliable"])
def test_bumps_cliffs_and_dropped_wheels_are_told_and_the_rest_is_not(node, qos):
    messages = pytest.importorskip("irobot_create_msgs.msg", reason="irobot_create_msgs is not installed")
    hazard, vector = messages.HazardDetection, messages.HazardDetectionVector
    received = []
    assert on_hazards(node, "hazard_detection", received.append)
    base = node.create_publisher(vector, "hazard_detection", qos)
    node.until(base.get_subscription_count)
    harmless = [hazard.OBJECT_PROXIMITY, hazard.BACKUP_LIMIT]
    for kinds in ([], harmless, [*harmless, hazard.BUMP, hazard.BUMP], [hazard.WHEEL_DROP, hazard.CLIFF]):
        base.publish(vector(detections=[hazard(type=kind) for kind in kinds]))
    node.until(lambda: len(received) >= 2, 10)
    assert received == ["its bumper was hit", "it is at the edge of a drop and a wheel is off the floor"]
