"""Nav2's actions over DDS. The fleet behind them runs in memory, so the test need not wait for robots."""

from math import nan

import pytest
import rclpy
from fleets import robots_at, scenario
from geometry_msgs.msg import Point, Pose, PoseStamped
from memory_fleet import MemoryFleet
from rclpy.action import ActionClient
from std_msgs.msg import Header
from support import SURFACE

from formation_mabo.ros.nodes.nav2_actions import Nav2Actions
from formation_mabo.ros.transport.codecs import ros_type
from formation_mabo.ros.transport.node import DdsNode

SUCCEEDED, CANCELED, ABORTED = 4, 5, 6
TO_POSE, THROUGH_POSES = SURFACE["actions"]


def at(x, frame="map"):
    return PoseStamped(header=Header(frame_id=frame), pose=Pose(position=Point(x=x)))


def test_actions_drive_give_feedback_cancel_and_fail_with_a_message(domain):
    pytest.importorskip("nav2_msgs.action", reason="nav2_msgs is not installed")
    data = robots_at([(0, 0, 0)], [(0, 0)], reference={"speed": 0.18}, safety={"arena": [[-1, 2], [-1, 1]]})
    lab = MemoryFleet(scenario(data))
    lab.begin(0, endless=True)
    context = rclpy.Context()
    context.init(args=[], domain_id=domain.number)
    node = DdsNode("learner", context)
    node.clock = lab.buses["learner"].clock
    Nav2Actions(node, lab.operator, speed=0.18)
    clients = {name: ActionClient(node, ros_type(kind), name) for name, kind in SURFACE["actions"].items()}
    feedback = []

    def until(condition):
        assert lab.run(300, lambda: node.spin_once(0.001) or condition())

    def outcome(future):
        until(future.done)
        return future.result()

    def send(name, **fields):
        until(clients[name].server_is_ready)
        goal = ros_type(SURFACE["actions"][name]).Goal(**fields)
        return outcome(clients[name].send_goal_async(goal, lambda message: feedback.append(message.feedback)))

    def ending(handle):
        response = outcome(handle.get_result_async())
        return response.status, response.result.error_msg

    try:
        assert ending(send(THROUGH_POSES, poses=[at(0.3), at(0.6)])) == (SUCCEEDED, "")
        assert lab.poses[0, 0] == pytest.approx(0.6, abs=0.06)
        assert (feedback[0].distance_remaining, feedback[0].number_of_poses_remaining) == (pytest.approx(0.6, 0.1), 2)
        assert feedback[-1].current_pose.pose.position.x == pytest.approx(0.6, abs=0.06)

        first = send(TO_POSE, pose=at(1.4))
        second = send(TO_POSE, pose=at(1.5))
        assert ending(first) == (ABORTED, "a new goal came")
        for malformed, cause in [(at(nan), "finite"), (at(1.0, "camera"), "camera")]:
            status, message = ending(send(TO_POSE, pose=malformed))
            assert status == ABORTED and cause in message
        until(lambda: lab.poses[0, 0] > 0.8)
        second.cancel_goal_async()
        assert ending(second)[0] == CANCELED
        lab.run(5)
        assert lab.poses[0, 0] < 1.2

        status, message = ending(send(TO_POSE, pose=at(5.0)))
        assert status == ABORTED and message == lab.operator.goals.latest.reason != ""
    finally:
        for client in clients.values():
            client.destroy()
        node.close()
        context.shutdown()
