"""What the package's own TF tree and CDR codecs save over tf2 and rclpy, in processor time per message.

The two sides take turns, and must give the same result. The TF row needs tf2_ros, from a sourced ROS.
"""

from array import array
from importlib.util import find_spec
from time import process_time

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.time import Time
from std_msgs.msg import Float64MultiArray
from stopwatch import row, spread

from formation_mabo.arrays import yaw_of
from formation_mabo.estimation.frames.frame_tree import FrameTree, Link, Transform
from formation_mabo.estimation.plausibility import attitude_of
from formation_mabo.geometry import Velocity
from formation_mabo.ros.transport.codecs import codec_of, pose_of, quaternion_of, seconds_of, stamp_at
from formation_mabo.runtime import messages

TURNS, CALLS = 7, 200
POSE, VELOCITY, STAMP = (1.0, 2.0, 0.5), Velocity(0.2, -0.3), 100.25


def compare(subject, ours, theirs):
    """Both are called with the number of the call."""
    microseconds = np.zeros((TURNS, 2))
    for turn in range(TURNS):
        for side, work in enumerate((ours, theirs)):
            began = process_time()
            for call in range(turn * CALLS, (turn + 1) * CALLS):
                work(call)
            microseconds[turn, side] = 1e6 * (process_time() - began) / CALLS
    row(subject, *microseconds.T, spread(microseconds[:, 1] / microseconds[:, 0]))


def fill(message, content):
    """Writes the bus's type into an rclpy message, as a node without the codecs would."""
    if isinstance(message, Float64MultiArray):
        message.data = array("d", content.values.tobytes())
        return message
    if not isinstance(message, Twist):
        message.header.stamp, message.header.frame_id = stamp_at(content.stamp), getattr(content, "frame", "base_link")
    pose, twist = parts_of(message)
    if pose:
        pose.position.x, pose.position.y, yaw = content.pose
        pose.orientation = quaternion_of(yaw)
    if twist:
        twist.linear.x, twist.angular.z = content.velocity
    return message


def parts_of(message):
    """Its pose and its twist, where it has them."""
    if isinstance(message, Odometry):
        return message.pose.pose, message.twist.twist
    if isinstance(message, PoseStamped):
        return message.pose, None
    return None, getattr(message, "twist", message)


def content_of(message):
    if isinstance(message, Float64MultiArray):
        return messages.FloatArray(np.array(message.data))
    pose, twist = parts_of(message)
    velocity = twist and Velocity(twist.linear.x, twist.angular.z)
    if isinstance(message, Twist):
        return messages.Twist(velocity)
    stamp, frame = seconds_of(message.header.stamp), message.header.frame_id
    if pose and twist:
        return messages.Odometry(stamp, frame, message.child_frame_id, pose_of(pose), velocity)
    if pose:
        return messages.StampedPose(stamp, frame, pose_of(pose), attitude_of(pose.position.z, pose.orientation))
    return messages.Twist(velocity, stamp)


def compare_codec(kind, ros_type, content):
    encode, decode, _ = codec_of(kind)
    data = encode(content)
    assert deserialize_message(data, ros_type) == fill(ros_type(), content)
    np.testing.assert_equal(decode(data), content_of(deserialize_message(data, ros_type)))
    name = ros_type.__name__
    compare(f"read {name}", lambda _: decode(data), lambda _: content_of(deserialize_message(data, ros_type)))
    compare(f"write {name}", lambda _: encode(content), lambda _: serialize_message(fill(ros_type(), content)))


def compare_tf():
    """A guard's work for each message of odometry on TF: store it, and look up the robot on the map."""
    from tf2_ros import Buffer

    encode, decode, _ = codec_of(messages.TRANSFORMS)
    tree, buffer, moved = FrameTree(), Buffer(), Transform.from_floor(POSE)
    for link in (Link("map", "odom", moved, static=True), Link("base_footprint", "base_link", moved, static=True)):
        tree.receive(link, 0.0)
        buffer.set_transform_static(encode([link]).transforms[0], "benchmark")
    stream = [encode([Link("odom", "base_footprint", moved, STAMP + 0.05 * call)]) for call in range(TURNS * CALLS + 1)]
    latest = Time()

    def ours(call):
        for link in decode(stream[call + 1]):
            tree.receive(link, 0.0)
        return tree.chain("map", "base_link").transform().on_floor()

    def theirs(call):
        for entry in stream[call + 1].transforms:
            buffer.set_transform(entry, "benchmark")
        found = buffer.lookup_transform("map", "base_link", latest).transform
        return found.translation.x, found.translation.y, yaw_of(found.rotation)

    np.testing.assert_allclose(ours(-1), theirs(-1))
    compare("store and look up a transform", ours, theirs)


def main():
    row("work", "ours (µs)", "the library's (µs)", "ratio")
    row(*["---"] * 4)
    compare_codec(messages.ODOMETRY, Odometry, messages.Odometry(STAMP, "odom", "", POSE, VELOCITY))
    compare_codec(messages.POSE_STAMPED, PoseStamped, messages.StampedPose(STAMP, "world", POSE))
    compare_codec(messages.TWIST, Twist, messages.Twist(VELOCITY))
    compare_codec(messages.TWIST_STAMPED, TwistStamped, messages.Twist(VELOCITY, STAMP))
    compare_codec(messages.FLOAT_ARRAY, Float64MultiArray, messages.FloatArray(np.arange(200.0)))
    if find_spec("tf2_ros"):
        compare_tf()
    else:
        print("tf2_ros is missing, so TF was not compared.")


if __name__ == "__main__":
    main()
