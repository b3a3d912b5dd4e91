"""Reads odometry and commands from a rosbag. It needs no ROS."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from formation_mabo.arrays import yaw_of
from formation_mabo.errors import FormationError, InputError
from formation_mabo.logs.track import MAX_SAMPLES, Track


def read_bag(path: Path, topics: Mapping[str, tuple[str, str]]) -> dict[str, Track]:
    """`topics` gives each robot's odom and cmd_vel; if empty, every namespace that has both is a robot.

    Times are the recorder's, because a robot's stamps come from another clock than its commands'.
    """
    if find_spec("rosbags") is None:
        raise FormationError('reading a rosbag needs rosbags: pip install ".[bags]"')
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
            present = sorted(reader.topics)
            spaces = [topic.removesuffix("/odom") for topic in present if topic.endswith("/odom")]
            wanted = topics or {space.strip("/"): (f"{space}/odom", f"{space}/cmd_vel") for space in spaces}
            wanted = {name: pair for name, pair in wanted.items() if set(pair) <= set(present)}
            if not wanted:
                raise InputError(f"{path}: no robot has both odom and cmd_vel; its topics: {', '.join(present[:20])}")
            rows: dict[str, list[tuple[float, ...]]] = {topic: [] for pair in wanted.values() for topic in pair}
            connections = [connection for connection in reader.connections if connection.topic in rows]
            if sum(connection.msgcount for connection in connections) > MAX_SAMPLES:
                raise InputError(f"{path}: more than the limit of {MAX_SAMPLES} messages")
            for connection, nanoseconds, raw in reader.messages(connections):
                message = reader.deserialize(raw, connection.msgtype)
                time = (nanoseconds - reader.start_time) * 1e-9
                if connection.msgtype.endswith("Odometry"):
                    pose = message.pose.pose
                    rows[connection.topic].append((time, pose.position.x, pose.position.y, yaw_of(pose.orientation)))
                else:
                    twist = getattr(message, "twist", message)
                    rows[connection.topic].append((time, twist.linear.x, twist.angular.z))
        return {
            name: Track(np.reshape(rows[odom], (-1, 4)), np.reshape(rows[commands], (-1, 3)))
            for name, (odom, commands) in wanted.items()
        }
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: cannot be read as a rosbag: {error}") from None
