"""`formation-mabo identify` on CSV logs and rosbags."""

import contextlib
import re

import numpy as np
import oracle
import pytest
from fleets import shipped
from hypothesis import given
from hypothesis import strategies as st
from recordings import write_bag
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
    write_bag(tmp_path / "bag", recording(), (odom, commands))
    (tmp_path / "bag" / "metadata.yaml").unlink()
    status, printed = cli("identify", tmp_path / "bag", "--agent", "robot2", *flags)
    assert status == 0 and fitted(printed) == pytest.approx(TRUTH, abs=0.04)
    status, printed = cli("identify", tmp_path / "bag", "--topics", "odom=/absent")
    assert status == 2 and f"It has poses on /{odom.strip('/')}" in printed


@pytest.mark.parametrize("kind", ["Twist", "TwistStamped"])
def test_rosbag_gives_gains_and_delay(cli, tmp_path, kind):
    write_bag(tmp_path / "bag", recording(), ("/robot3/odom", "/robot3/cmd_vel"), kind)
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
    "spaces": CLEAN.replace(",", " ").encode(),
    "aligned columns": re.sub(r"([^,\n]+),?", lambda cell: f"{cell[1]:>20}", CLEAN).encode(),
    "spaces and tabs, with units": CLEAN.replace(",", " \t ").replace(" \t ", " ", 3).replace("x ", "x [m] ").encode(),
    "NumPy's savetxt": ("# " + CLEAN.replace(",", " ")).encode(),
    "savetxt with commas in its header": ("# " + CLEAN.replace(",", " ").replace(" ", ",", 5)).encode(),
    "a title that names the columns": f"time x y yaw v omega\n{CLEAN}".encode(),
    "Time beside time": re.sub(r"(?m)^(?=\d)", "12:00:00,", f"Time,{CLEAN}").encode(),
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
        (CLEAN.replace("0.180000", "").replace(",", " "), ":3: 5 values under 6 columns; between spaces"),
        (f"Time,TIME{CLEAN[4:]}", "time could be 'Time' or 'TIME'; choose with"),
        (CLEAN[:200], "too few poses and commands"),
    ],
    ids=["column", "unit", "commas", "mixed marks", "word", "unseen cell", "two times", "short"],
)
def test_ambiguous_log_is_refused_with_the_cause(cli, tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    status, printed = cli("identify", tmp_path / "log.csv")
    assert status == 2 and message in printed


def test_columns_that_differ_in_letter_case_can_each_be_chosen(tmp_path, caplog):
    (tmp_path / "log.csv").write_text("Time,time,x,y,yaw,v,omega\n7,0,0,0,0,0,0\n8,1,0,0,0,0,0\n")
    assert read_table(tmp_path / "log.csv", names={"time": "Time"})[""].poses[:, 0].tolist() == [7, 8]
    assert not caplog.text
    assert read_table(tmp_path / "log.csv")[""].poses[:, 0].tolist() == [0, 1]
    assert "reading 'time' and not 'Time'" in caplog.text


@given(at=st.integers(0, 600), noise=st.binary(max_size=8))
def test_damaged_log_gives_rows_or_an_input_error(tmp_path_factory, at, noise):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(CLEAN.encode()[:at] + noise + CLEAN.encode()[at:900])
    with contextlib.suppress(InputError):
        assert all(track.poses.shape[1] == 4 for track in read_table(path).values())
