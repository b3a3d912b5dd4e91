"""The hand-read messages against rclpy's own serialisation."""

import math
import struct

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension

from formation_mabo.control.message import Block
from formation_mabo.estimation.plausibility import Attitude
from formation_mabo.geometry import Velocity
from formation_mabo.ros.transport.codecs import codec_of
from formation_mabo.runtime import messages
from formation_mabo.runtime.messages import FloatArray


def decoded(kind, message):
    return codec_of(kind).decode(serialize_message(message))


def encoded(kind, content, ros_type):
    return deserialize_message(codec_of(kind).encode(content), ros_type)


@pytest.mark.parametrize("letters", range(9))
def test_messages_are_read_and_written_as_rclpy_does_whatever_their_padding(letters):
    x, y, yaw, *speeds = np.random.default_rng(letters).uniform(-3, 3, 5).tolist()
    stamp, frame, velocity = 1e9 + 0.25, "f" * letters, Velocity(*speeds)
    odometry = Odometry(header=Header(stamp=Time(sec=10**9, nanosec=25 * 10**7), frame_id=frame))
    pose, twist = odometry.pose.pose, odometry.twist.twist
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    twist.linear.x, twist.angular.z = velocity
    for child in ("", "base", "base_é"):
        odometry.child_frame_id = child
        ours = messages.Odometry(stamp, frame, child, (x, y, yaw), velocity)
        assert encoded(messages.ODOMETRY, ours, Odometry) == odometry
        assert decoded(messages.ODOMETRY, odometry) == ours._replace(pose=(x, y, pytest.approx(yaw)))
    pose.position.z = 0.2
    located, ours = PoseStamped(header=odometry.header, pose=pose), (stamp, frame, (x, y, yaw), Attitude(0.2))
    assert encoded(messages.POSE_STAMPED, messages.StampedPose(*ours), PoseStamped) == located
    assert decoded(messages.POSE_STAMPED, located) == (stamp, frame, (x, y, pytest.approx(yaw)), Attitude(0.2), 0.0)
    assert decoded(messages.TWIST_STAMPED, TwistStamped(header=odometry.header, twist=twist)) == (velocity, stamp)
    assert decoded(messages.TWIST, twist).velocity == velocity


@pytest.mark.parametrize("size", [0, 1, 7])
@pytest.mark.parametrize("labels", [(), ("a",), ("four", "", "seven..")])
def test_arrays_cross_in_both_directions_with_their_layout(size, labels):
    values, blocks = np.arange(size) / 3, tuple(Block(label, 2, 3) for label in labels)
    message = Float64MultiArray(data=values.tolist())
    message.layout.dim = [MultiArrayDimension(label=label, size=6, stride=3) for label in labels]
    assert encoded(messages.FLOAT_ARRAY, FloatArray(values, blocks), Float64MultiArray) == message
    assert decoded(messages.FLOAT_ARRAY, message).values.tolist() == values.tolist()


def test_a_topic_may_change_its_layout_and_its_length():
    encode, decode, _ = codec_of(messages.FLOAT_ARRAY)
    for size, label in [(3, "a"), (3, "a"), (3, "b" * 9), (0, "b" * 9), (4, "b" * 9), (3, "a")]:
        numbers = FloatArray(np.arange(float(size)), (Block(label, 1, 1),))
        assert decode(encode(numbers)).values.tolist() == list(range(size))


def test_commands_are_what_a_base_expects():
    command = messages.Twist(Velocity(0.2, -1.0), 12.5)
    stamped = encoded(messages.TWIST_STAMPED, command, TwistStamped)
    assert stamped.header == Header(stamp=Time(sec=12, nanosec=5 * 10**8), frame_id="base_link")
    assert stamped.twist == encoded(messages.TWIST, command, Twist)
    assert (stamped.twist.linear.x, stamped.twist.angular.z) == (0.2, -1.0)


def test_big_endian_sender_is_understood():
    data = b"\0\0\0\0" + struct.pack(">6d", 0.2, 0, 0, 0, 0, -1)
    assert codec_of(messages.TWIST).decode(data).velocity == (0.2, -1.0)


def test_covariance_of_a_pose_gives_its_deviation_in_the_worst_direction():
    message = PoseWithCovarianceStamped()
    message.pose.covariance[[0, 1, 6, 7, 35]] = 0.005, 0.0014, 0.0014, 0.005, 1.0
    assert codec_of(messages.POSE_WITH_COVARIANCE).decode(message).uncertainty == pytest.approx(0.08)
