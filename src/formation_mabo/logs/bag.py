"""Reads poses and commands from a rosbag. It needs no ROS."""

import logging
from array import array
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from formation_mabo.arrays import Array, yaw_of
from formation_mabo.errors import FormationError, InputError
from formation_mabo.logs.clocks import own_clock
from formation_mabo.logs.track import MAX_SAMPLES, Track

SUFFIXES = (".bag", ".db3", ".mcap")
TOPICS = ("odom", "cmd_vel")
_POSES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped", "Pose")
_COMMANDS = ("Twist", "TwistStamped")
_TOPICS_SHOWN = 20
_CLOCK = "/clock"
_CLOCK_PERIOD = 10_000_000
"""Nanoseconds between the readings of it that are kept. A simulator may send thousands each second."""

Pairs = Mapping[str, tuple[str, str]]
"""Each robot's topics of poses and of commands."""

_log = logging.getLogger(__name__)


def read_bag(path: Path, expected: Pairs, given: Mapping[str, str]) -> dict[str, Track]:
    """The topics that the user has `given`; or those `expected` that it has; or whatever pairs it has.

    Times are the recorder's, because a robot's stamps come from another clock than its commands'. Where the
    robot's clock has another pace, as a simulator's has, they are converted to it.
    """
    if find_spec("rosbags") is None:
        raise FormationError('reading a rosbag needs rosbags: pip install ".[bags]"')
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    parts = _parts(path)
    try:
        with ExitStack() as stack:
            store = get_typestore(Stores.ROS2_JAZZY)
            readers = [stack.enter_context(AnyReader([part], default_typestore=store)) for part in parts]
            kinds = {
                _absolute(connection.topic): connection.msgtype.rpartition("/")[2]
                for reader in readers
                for connection in reader.connections
            }
            pairs = _pairs(path, kinds, expected, given)
            rows = _rows(path, readers, {topic for pair in pairs.values() for topic in pair})
            ticks = _ticks(readers)
        return {name: _track(path, pair, rows, ticks) for name, pair in pairs.items()}
    except InputError:
        raise
    except Exception as error:
        hint = "" if parts == [path] else "; it has no metadata.yaml, which `ros2 bag reindex` writes again"
        raise InputError(f"{path}: cannot be read as a rosbag: {error}{hint}") from None


def _track(path: Path, pair: tuple[str, str], rows: Mapping[str, "array[float]"], ticks: Array) -> Track:
    """Commands often have no stamp, or one from another clock, so the recorder's time places them among the poses."""
    poses, commands = np.reshape(rows[pair[0]], (-1, 5)), np.reshape(rows[pair[1]], (-1, 4))
    track = Track(np.delete(poses, 1, axis=1), np.delete(commands, 1, axis=1))
    for source, readings in ((f"the stamps of {pair[0]}", poses), (_CLOCK, ticks)):
        if clock := own_clock(readings[:, 0], readings[:, 1]):
            _log.warning(
                "%s: times are taken from %s, since that clock runs at %.3g times the recorder's, as in a simulation.",
                *(path, source, clock.rate),
            )
            return Track(*(np.column_stack([clock.at(part[:, 0]), part[:, 1:]]) for part in track))
    return track


def _parts(path: Path) -> list[Path]:
    """A recorder that was killed leaves no metadata.yaml, but its files hold all that is needed."""
    if not path.is_dir() or (path / "metadata.yaml").exists():
        return [path]
    parts = sorted(part for suffix in (".db3", ".mcap") for part in path.glob(f"*{suffix}"))
    if not parts:
        raise InputError(f"{path}: this folder is no rosbag: it has no metadata.yaml, and no .mcap or .db3 file")
    return parts


def _absolute(topic: str) -> str:
    return "/" + topic.strip("/")


def _pairs(path: Path, kinds: Mapping[str, str], expected: Pairs, given: Mapping[str, str]) -> Pairs:
    poses, commands = ([topic for topic in sorted(kinds) if kinds[topic] in usable] for usable in (_POSES, _COMMANDS))
    found = {name: pair for name, pair in expected.items() if pair[0] in poses and pair[1] in commands}
    if found and not given:
        return found
    remedy = (
        f"name them with --topics odom=TOPIC,cmd_vel=TOPIC. It has poses on {_listed(poses)}, "
        f"and commands on {_listed(commands)}"
    )
    for role, topics in zip(TOPICS, (poses, commands), strict=True):
        if role in given and _absolute(given[role]) not in topics:
            raise InputError(f"{path}: {given[role]:.80} is no topic that can serve as {role}; {remedy}")
        if role in given:
            topics[:] = [_absolute(given[role])]
    if len(poses) == len(commands) == 1:
        pairs = [(poses[0], commands[0])]
    else:
        pairs = [(odom, _beside(odom, commands)) for odom in poses if odom.endswith("/odom") or len(poses) == 1]
    pairs = [pair for pair in pairs if pair[1]]
    found = {pair[0].split("/")[-2]: pair for pair in pairs}
    if not found or len(found) < len(pairs):
        raise InputError(f"{path}: it is not clear which topics are a robot's odom and cmd_vel; {remedy}")
    for pair in pairs:
        _log.info("Reading %s and %s.", *pair)
    return {"": pairs[0]} if given and len(pairs) == 1 else found


def _beside(odom: str, commands: list[str]) -> str:
    """The command topic in the same namespace; "" if there is none."""
    usual = [f"{odom.rpartition('/')[0]}/{name}" for name in ("cmd_vel", "cmd_vel_unstamped")]
    return next((topic for topic in usual if topic in commands), "")


def _listed(topics: list[str]) -> str:
    return ", ".join(topics[:_TOPICS_SHOWN]) or "no topic"


def _rows(path: Path, readers: list[Any], topics: set[str]) -> dict[str, "array[float]"]:
    """Of each topic, one after the other: the recorder's time, the stamp or 0, and the values."""
    rows = {topic: array("d") for topic in topics}
    wanted = {reader: [c for c in reader.connections if _absolute(c.topic) in topics] for reader in readers}
    if sum(connection.msgcount for connections in wanted.values() for connection in connections) > MAX_SAMPLES:
        raise InputError(f"{path}: more than the limit of {MAX_SAMPLES} messages")
    start = min(reader.start_time for reader in readers)
    for reader, connections in wanted.items():
        for connection, nanoseconds, raw in reader.messages(connections) if connections else ():
            message = reader.deserialize(raw, connection.msgtype)
            stamp = _seconds(message.header.stamp) if hasattr(message, "header") else 0.0
            rows[_absolute(connection.topic)].extend(((nanoseconds - start) * 1e-9, stamp, *_values(message)))
    return rows


def _ticks(readers: list[Any]) -> Array:
    """Rows of the recorder's time and the simulator's."""
    ticks = array("d")
    start = min(reader.start_time for reader in readers)
    for reader in readers:
        connections = [c for c in reader.connections if _absolute(c.topic) == _CLOCK and c.msgtype.endswith("/Clock")]
        due = start
        for connection, nanoseconds, raw in reader.messages(connections) if connections else ():
            if nanoseconds >= due:
                due = nanoseconds + _CLOCK_PERIOD
                reading = reader.deserialize(raw, connection.msgtype).clock
                ticks.extend(((nanoseconds - start) * 1e-9, _seconds(reading)))
    return np.reshape(ticks, (-1, 2))


def _seconds(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def _values(message: Any) -> tuple[float, ...]:
    while hasattr(message, "pose"):
        message = message.pose
    if hasattr(message, "position"):
        return message.position.x, message.position.y, yaw_of(message.orientation)
    twist = getattr(message, "twist", message)
    return twist.linear.x, twist.angular.z
