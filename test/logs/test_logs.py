"""`formation-mabo identify` on CSV logs and rosbags."""

import contextlib
import re

import numpy as np
import oracle
import pytest
from fleets import shipped
from hypothesis import given
from hypothesis import strategies as st
from support import fleet_of

from formation_mabo import InputError
from formation_mabo.campaign.storage.parameter_file import read_parameters
from formation_mabo.logs.table import read_table

TRUTH = [0.8, 1.25, 0.15]


def recording():
    """Twenty seconds at 20 Hz of a robot with the gains and the delay in TRUTH."""
    times = np.arange(400) * 0.05
    commands = np.stack([0.1 + 0.08 * np.sign(np.sin(times * 2.1)), 0.4 + np.sign(np.sin(times * 1.3))], axis=1)
    poses = [np.zeros(3)]
    for command in np.vstack([np.zeros((3, 2)), commands[:-4]]):
        poses.append(oracle.arc(poses[-1], *(command * TRUTH[:2]), 0.05))
    poses = np.array(poses)
    poses[:, 2] = (poses[:, 2] + np.pi) % (2 * np.pi) - np.pi
    return np.column_stack([times + 1.7e9, poses, commands])


CLEAN = "time,x,y,yaw,v,omega\n" + "".join(",".join(f"{value:.6f}" for value in row) + "\n" for row in recording())


def fitted(printed):
    return [float(re.search(rf"model.{name}: (\S+)", printed)[1]) for name in ("gain_v", "gain_omega", "delay")]


def test_csv_log_gives_gains_and_delay_as_a_parameter_file(cli, tmp_path):
    (tmp_path / "log.csv").write_text(CLEAN)
    status, printed = cli("identify", tmp_path / "log.csv", "--agent", "robot2", "--out", tmp_path / "p.yaml")
    assert status == 0 and fitted(printed) == pytest.approx(TRUTH, abs=0.02)
    values = read_parameters(tmp_path / "p.yaml", fleet_of(shipped("convoy")), "convoy")["robot2"]
    assert (values["model.gain_v"], values["cost.formation"]) == pytest.approx((0.8, 10), abs=0.02)
    assert cli("identify", tmp_path / "log.csv", "--out", tmp_path / "p.yaml")[0] == 2


def write_bag(path, odom_topic, command_topic, kind="Twist"):
    types, bags = pytest.importorskip("rosbags.typesys"), pytest.importorskip("rosbags.rosbag2")
    store = types.get_typestore(types.Stores.ROS2_JAZZY)

    def make(name, *fields):
        return next(cls for key, cls in store.types.items() if key.endswith(f"/msg/{name}"))(*fields)

    with bags.Writer(path, version=9) as bag:
        odom = bag.add_connection(odom_topic, "nav_msgs/msg/Odometry", typestore=store)
        commands = bag.add_connection(command_topic, f"geometry_msgs/msg/{kind}", typestore=store)
        for time, x, y, yaw, speed, turn in recording():
            header, twist = (
                make("Header", make("Time", 5, 0), "odom"),
                make("Twist", make("Vector3", speed, 0, 0), make("Vector3", 0, 0, turn)),
            )
            pose = make("Pose", make("Point", x, y, 0), make("Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)))
            parts = make("PoseWithCovariance", pose, np.zeros(36)), make("TwistWithCovariance", twist, np.zeros(36))
            command = twist if kind == "Twist" else make(kind, header, twist)
            for connection, message in ((odom, make("Odometry", header, "base", *parts)), (commands, command)):
                bag.write(connection, round(time * 1e9), store.serialize_cdr(message, connection.msgtype))


@pytest.mark.parametrize(
    ("odom", "commands", "flags"),
    [
        ("odom", "cmd_vel", ["--scenario", "convoy"]),
        ("/lab/tb1/odom", "/lab/tb1/cmd_vel", []),
        ("/drive/odom", "/drive/cmd_vel_unstamped", []),
        ("/where", "/go", ["--topics", "odom=where,cmd_vel=/go"]),
    ],
)
def test_rosbag_with_other_topics_and_no_metadata(cli, tmp_path, odom, commands, flags):
    write_bag(tmp_path / "bag", odom, commands)
    (tmp_path / "bag" / "metadata.yaml").unlink()
    status, printed = cli("identify", tmp_path / "bag", "--agent", "robot2", *flags)
    assert status == 0 and fitted(printed) == pytest.approx(TRUTH, abs=0.04)
    status, printed = cli("identify", tmp_path / "bag", "--topics", "odom=/absent")
    assert status == 2 and f"It has poses on /{odom.strip('/')}" in printed


@pytest.mark.parametrize("kind", ["Twist", "TwistStamped"])
def test_rosbag_gives_gains_and_delay(cli, tmp_path, kind):
    write_bag(tmp_path / "bag", "/robot3/odom", "/robot3/cmd_vel", kind)
    status, printed = cli("identify", tmp_path / "bag", *(["--scenario", "convoy"] if kind == "Twist" else []))
    assert status == 0 and "robot3" in printed.splitlines() and fitted(printed) == pytest.approx(TRUTH, abs=0.04)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN).encode(),
    "title in a code page": f"Messfahrt März, Büro 2\n\n{CLEAN}".encode("cp1252"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n", 5).encode(),
    "capitals, units and spaces": CLEAN.replace("time,x", "Time (s),X [m]").replace(",", ", ").encode(),
    "a row of units": CLEAN.replace("omega\n", "omega\ns,m,m,rad,m/s,rad/s\n").encode(),
    "exponents": CLEAN.replace("0.180000", "1.8e-01").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_log_means_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "été 1.csv").write_bytes(FORMS[form])
    poses, commands = read_table(tmp_path / "été 1.csv")[""]
    assert np.hstack([poses, commands[:, 1:]]) == pytest.approx(recording(), abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("yaw", "heading"), ":1: the header needs time,x,y,yaw,v,omega, and lacks yaw"),
        (CLEAN.replace("yaw", "yaw (deg)"), ":1: yaw is in deg; convert it to rad"),
        (CLEAN.replace(".", ","), ":2: 12 values under 6 columns; with decimal commas"),
        (CLEAN.replace(",", ";").replace("0.180000", "0,18"), ":3: v: '0,18' is ambiguous"),
        (CLEAN.replace("0.180000", "fast"), ":3: v: expected a number, got 'fast'"),
        (CLEAN[:200], "too few poses and commands"),
    ],
    ids=["column", "unit", "commas", "mixed marks", "word", "short"],
)
def test_ambiguous_log_is_refused_with_the_cause(cli, tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    status, printed = cli("identify", tmp_path / "log.csv")
    assert status == 2 and message in printed


@given(at=st.integers(0, 600), noise=st.binary(max_size=8))
def test_damaged_log_gives_rows_or_an_input_error(tmp_path_factory, at, noise):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(CLEAN.encode()[:at] + noise + CLEAN.encode()[at:900])
    with contextlib.suppress(InputError):
        assert all(track.poses.shape[1] == 4 for track in read_table(path).values())
