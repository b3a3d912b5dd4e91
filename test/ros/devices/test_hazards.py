"""The Create 3's hazards on real DDS. `irobot_create_msgs` has no wheel."""

import sys

import pytest
from rclpy.qos import qos_profile_sensor_data

from formation_mabo.runtime.bus import Topic, best_effort
from formation_mabo.runtime.messages import HAZARDS, ODOMETRY


def test_node_knows_that_the_messages_are_missing(node, monkeypatch):
    monkeypatch.setitem(sys.modules, "irobot_create_msgs.msg", None)
    assert not node.supports(HAZARDS) and node.supports(ODOMETRY)


@pytest.mark.parametrize("qos", [qos_profile_sensor_data, 10], ids=["best effort", "reliable"])
def test_bumps_cliffs_and_dropped_wheels_are_told_and_the_rest_is_not(node, qos):
    messages = pytest.importorskip("irobot_create_msgs.msg", reason="irobot_create_msgs is not installed")
    hazard, vector = messages.HazardDetection, messages.HazardDetectionVector
    received = []
    node.subscribe(Topic("/hazard_detection", HAZARDS, best_effort()), received.append)
    base = node.create_publisher(vector, "/hazard_detection", qos)
    assert node.spin_until(base.get_subscription_count, 10)
    harmless = [hazard.OBJECT_PROXIMITY, hazard.BACKUP_LIMIT]
    for kinds in ([], harmless, [*harmless, hazard.BUMP, hazard.BUMP], [hazard.WHEEL_DROP, hazard.CLIFF]):
        base.publish(vector(detections=[hazard(type=kind) for kind in kinds]))
    assert node.spin_until(lambda: len(received) == 4, 10)
    assert received == [[], [], ["BUMP"], ["CLIFF", "WHEEL_DROP"]]
