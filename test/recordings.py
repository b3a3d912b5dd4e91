"""Seeded logs of a base whose truth is known."""

import numpy as np
import oracle
import pytest

DT = 0.1
HEADER = "time,x,y,yaw,v,omega"
_SUBSTEPS = 5


def random_commands(seed, seconds=30, hold=2.0):
    steps, held = round(seconds / DT), round(hold / DT)
    levels = np.random.default_rng(seed).uniform((0.05, -0.9), (0.2, 0.9), (steps // held + 1, 2))
    return np.repeat(levels, held, axis=0)[:steps]


def drive(commands, seed=0, gains=(0.9, 0.85), delay=0.2, lag=0.0, slowing=None):
    """Rows of HEADER. `slowing` gives the share of its speed that is left at a turn command."""
    part = DT / _SUBSTEPS
    acting = np.vstack([np.zeros((round(delay / part), 2)), np.repeat(commands, _SUBSTEPS, axis=0)])
    poses, speeds = [np.zeros(3)], np.zeros(2)
    for command in acting[: len(commands) * _SUBSTEPS - 1]:
        before, speeds = speeds, command + (speeds - command) * (np.exp(-part / lag) if lag else 0)
        speed, turn = (before + speeds) / 2 if lag else command
        speed *= slowing(turn) if slowing else 1
        poses.append(oracle.arc(poses[-1], gains[0] * speed, gains[1] * turn, part))
    noise = np.random.default_rng(seed).normal(0, (3e-4, 3e-4, 1e-3), (len(commands), 3))
    poses = np.array(poses)[::_SUBSTEPS] + noise
    poses[:, 2] = (poses[:, 2] + np.pi) % (2 * np.pi) - np.pi
    return np.column_stack([DT * np.arange(len(commands)), poses, commands])


def handled(rows, start, end):
    """Someone twists it to and fro between two times."""
    rows = rows.copy()
    during = (rows[:, 0] > start) & (rows[:, 0] < end)
    rows[during, 3] += 1.2 * np.sin(np.pi * (rows[during, 0] - start))
    return rows


def as_csv(rows, header=HEADER):
    return header + "\n" + "".join(",".join(f"{value:.5f}" for value in row) + "\n" for row in rows).replace("nan", "")


def write_bag(path, rows, topics=("/odom", "/cmd_vel"), kind="Twist", recorded=None, stamps=None, clock=None):
    """For each row: when it was `recorded`, its pose's stamp, and the reading of `/clock` if there is one."""
    types, bags = pytest.importorskip("rosbags.typesys"), pytest.importorskip("rosbags.rosbag2")
    store = types.get_typestore(types.Stores.ROS2_JAZZY)
    recorded = rows[:, 0] if recorded is None else recorded
    stamps = np.full(len(rows), 5.0) if stamps is None else stamps

    def make(name, *fields):
        return next(cls for key, cls in store.types.items() if key.endswith(f"/msg/{name}"))(*fields)

    def stamp(seconds):
        return make("Time", *divmod(round(seconds * 1e9), 10**9))

    with bags.Writer(path, version=9) as bag:
        odom = bag.add_connection(topics[0], "nav_msgs/msg/Odometry", typestore=store)
        commands = bag.add_connection(topics[1], f"geometry_msgs/msg/{kind}", typestore=store)
        ticks = bag.add_connection("/clock", "rosgraph_msgs/msg/Clock", typestore=store)
        for index, (_, x, y, yaw, speed, turn) in enumerate(rows):
            twist = make("Twist", make("Vector3", speed, 0, 0), make("Vector3", 0, 0, turn))
            pose = make("Pose", make("Point", x, y, 0), make("Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)))
            parts = make("PoseWithCovariance", pose, np.zeros(36)), make("TwistWithCovariance", twist, np.zeros(36))
            command = twist if kind == "Twist" else make(kind, make("Header", stamp(recorded[index]), ""), twist)
            messages = [(odom, make("Odometry", make("Header", stamp(stamps[index]), "odom"), "base", *parts))]
            messages += [(commands, command)] + ([] if clock is None else [(ticks, make("Clock", stamp(clock[index])))])
            for connection, message in messages:
                bag.write(connection, round(recorded[index] * 1e9), store.serialize_cdr(message, connection.msgtype))
