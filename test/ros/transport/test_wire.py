"""The hand-read messages against rclpy's own serialisation."""

import struct

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64MultiArray

from formation_mabo.arrays import yaw_of
from formation_mabo.control.message import Block
from formation_mabo.geometry import Velocity
from formation_mabo.ros.transport.packing import labelled, odometry_at, pack_array, seconds_of, stamp_at
from formation_mabo.ros.transport.wire import array_bytes, decoder, odometry_bytes, twist_bytes


def decoded(kind, data):
    return decoder(kind)(data)


@pytest.mark.parametrize("letters", range(9))
def test_messages_are_read_as_rclpy_reads_them_whatever_their_padding(letters):
    x, y, yaw, speed, turn_rate = np.random.default_rng(letters).uniform(-3, 3, 5).tolist()
    for child in ("", "base", "base_é"):
        odometry = odometry_at((x, y, yaw), (speed, turn_rate), stamp_at(1e9 + 0.25), "f" * letters, child)
        written = odometry_bytes((x, y, yaw), Velocity(speed, turn_rate), 1e9 + 0.25, "f" * letters, child)
        assert deserialize_message(written, Odometry) == odometry
        located, velocity = decoded(Odometry, serialize_message(odometry))
        assert (located.stamp, *located.position, *velocity) == (1e9 + 0.25, x, y, 0, speed, turn_rate)
    assert yaw_of(located.orientation) == pytest.approx(yaw)
    assert (
        decoded(PoseStamped, serialize_message(PoseStamped(header=odometry.header, pose=odometry.pose.pose))) == located
    )
    twist = TwistStamped(header=odometry.header, twist=odometry.twist.twist)
    assert decoded(TwistStamped, serialize_message(twist)) == decoded(Twist, serialize_message(twist.twist)) == velocity


@pytest.mark.parametrize("size", [0, 1, 7])
@pytest.mark.parametrize("labels", [(), ("a",), ("four", "", "seven..")])
def test_arrays_cross_in_both_directions_with_their_layout(size, labels):
    values, blocks = np.arange(size) / 3, tuple(Block(label, 2, 3) for label in labels)
    message = pack_array(values, labelled(blocks))
    assert deserialize_message(array_bytes(values, blocks), Float64MultiArray) == message
    assert decoded(Float64MultiArray, serialize_message(message)).tolist() == values.tolist()


def test_a_topic_may_change_its_layout_and_its_length():
    decode = decoder(Float64MultiArray)
    for size, label in [(3, "a"), (3, "a"), (3, "b" * 9), (0, "b" * 9), (4, "b" * 9), (3, "a")]:
        assert decode(array_bytes(np.arange(float(size)), (Block(label, 1, 1),))).tolist() == list(range(size))


def test_commands_are_what_a_base_expects():
    stamped = deserialize_message(twist_bytes(Velocity(0.2, -1.0), 12.5), TwistStamped)
    assert (seconds_of(stamped.header.stamp), stamped.header.frame_id) == (12.5, "base_link")
    assert stamped.twist == deserialize_message(twist_bytes(Velocity(0.2, -1.0), None), Twist)
    assert (stamped.twist.linear.x, stamped.twist.angular.z) == (0.2, -1.0)


def test_big_endian_sender_is_understood():
    assert decoded(Twist, b"\0\0\0\0" + struct.pack(">6d", 0.2, 0, 0, 0, 0, -1)) == (0.2, -1.0)
