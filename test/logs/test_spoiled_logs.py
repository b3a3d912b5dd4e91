"""Logs that are spoiled, nonsense or exported by other tools: one of each kind."""

import re

import numpy as np
import pytest
from recordings import as_csv, drive, handled, random_commands

from formation_mabo import InputError
from formation_mabo.logs.fit import fit_log

TRUTH = [0.9, 0.85, 0.2]
GOOD = drive(random_commands(1))


def fitted(printed):
    return [float(re.search(rf"model.{name}: (\S+)", printed)[1]) for name in ("gain_v", "gain_omega", "delay")]


def identified(folder, *texts, **options):
    paths = [folder / f"{index}.csv" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return fit_log(paths, **options)


def changed(rows, where, values):
    rows = rows.copy()
    rows[where] = values
    return rows


def with_watchdog():
    commands = changed(random_commands(2), np.s_[105:200], 0)
    commands[100:105] = commands[99]
    return changed(drive(commands), np.s_[100:200, 4:], np.nan)


SPOILED = {
    "nothing": (GOOD, r"model.lag: 0.000 \(as it was(?!.*left out)"),
    "handled": (handled(GOOD, 12, 17), r"left out 1[012]\.0 to 1[789]\.0 s: .*handled"),
    "mostly handled": (handled(GOOD, 3, 22), r"left out [123]\.0 to 2[234]\.0 s: .*handled"),
    "watchdog": (with_watchdog(), "left out 9.9 to 20.0 s: no commands"),
    "late commands": (changed(GOOD, np.s_[:80, 4:], np.nan), "left out 0.0 to 8.0 s: no command yet"),
    "frozen": (changed(GOOD, np.s_[100:160, 1:4], GOOD[100, 1:4]), "left out 10.0 to 16.0 s: the pose froze"),
    "two runs": (np.vstack([GOOD, drive(random_commands(3))]), "2 runs"),
    "newest first": (GOOD[::-1], "held-out"),
    "turned marker": (GOOD + np.array([0, 0, 0, -np.pi / 2, 0, 0]), "yaw is -90 degrees off"),
    "a day apart": (np.vstack([GOOD, GOOD + np.array([86400, 0, 0, 0, 0, 0])]), "a long log"),
    "long and regular": (drive(np.tile(random_commands(4, 4), (100, 1))), "a long log: fitted to"),
}


@pytest.mark.parametrize("kind", SPOILED)
def test_spoiled_log_gives_the_truth_and_says_what_happened(tmp_path, kind):
    rows, remark = SPOILED[kind]
    printed = identified(tmp_path, as_csv(rows))
    assert fitted(printed) == pytest.approx(TRUTH, abs=0.01)
    assert re.search(remark, printed, re.DOTALL)


NONSENSE = {
    "yaw is likely in degrees": GOOD * (1, 1, 1, 180 / np.pi, 1, 1),
    "omega is likely in degrees": GOOD * (1, 1, 1, 1, 1, 180 / np.pi),
    "x and y are likely in cm": GOOD * (1, 100, 100, 1, 1, 1),
    "x and y are likely in mm": GOOD * (1, 1000, 1000, 1, 1, 1),
    "v is likely in mm/s": GOOD * (1, 1, 1, 1, 1000, 1),
    "time is likely in ms": GOOD * (1000, 1, 1, 1, 1, 1),
    "yaw likely counts clockwise": GOOD * (1, 1, 1, -1, 1, 1),
    "omega or yaw likely counts clockwise": GOOD * (1, 1, 1, 1, 1, -1),
    "x or y is likely mirrored": GOOD * (1, 1, -1, 1, 1, 1),
    "v likely has the wrong sign": GOOD * (1, 1, 1, 1, -1, 1),
    "the column omega has no values": GOOD * (1, 1, 1, 1, 1, np.nan),
    "did not move": drive(random_commands(1), gains=(0, 0)),
    "2.5 s after its commands.*two clocks": drive(random_commands(1), delay=2.5),
    "1.3 s before its commands.*two clocks": np.hstack([GOOD[15:, :4], GOOD[:-15, 4:]]),
}


@pytest.mark.parametrize("cause", NONSENSE)
def test_nonsense_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        identified(tmp_path, as_csv(NONSENSE[cause]))


@pytest.mark.parametrize(("time", "prefix", "unit"), [("%time", "field.", 1e9), ("Time", "", 1)])
def test_two_exported_files_with_quaternions(tmp_path, time, prefix, unit):
    times, half = (GOOD[:, 0] + 1.7e9) * unit, GOOD[:, 3] / 2
    pose = ["position.x", "position.y", "orientation.z", "orientation.w"]
    header = [time, *(f"{prefix}pose.pose.{name}" for name in pose), f"{prefix}twist.twist.linear.x"]
    poses = as_csv(np.column_stack([times, GOOD[:, 1:3], np.sin(half), np.cos(half), 0 * half]), ",".join(header))
    commands = as_csv(np.column_stack([times, GOOD[:, 4:]]), f"{time},{prefix}linear.x,{prefix}angular.z")
    assert fitted(identified(tmp_path, commands, poses)) == pytest.approx(TRUTH, abs=0.01)


def test_plotjuggler_export_with_two_robots_needs_the_agent(tmp_path):
    pose = [f"odom/pose/pose/{name}" for name in ("position/x", "position/y", "orientation/yaw")]
    names = [f"/{robot}/{name}" for robot in "ab" for name in (*pose, "cmd_vel/linear/x", "cmd_vel/angular/z")]
    text = as_csv(np.hstack([drive(random_commands(5), gains=(1, 1)), GOOD[:, 1:]]), ",".join(["__time", *names]))
    assert fitted(identified(tmp_path, text, agent="b")) == pytest.approx(TRUTH, abs=0.01)
    with pytest.raises(InputError, match="choose with --agent"):
        identified(tmp_path, text)


def test_columns_can_be_named(cli, tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(GOOD, "time,East,y,heading,v,omega"))
    status, printed = cli("identify", tmp_path / "log.csv", "--columns", "x=East,yaw=heading")
    assert status == 0 and fitted(printed) == pytest.approx(TRUTH, abs=0.01)


def test_stray_name_is_left_out_and_missing_robots_are_named(tmp_path, caplog):
    lines = as_csv(GOOD).splitlines()
    names = ["agent", "robot1", "Robot1", *["robot1"] * len(GOOD)]
    printed = identified(tmp_path, "\n".join(map(",".join, zip(names, lines, strict=False))), scenario="turtlebots")
    assert "0.csv:3: left out 'Robot1'" in caplog.text
    assert "Not in the log, so their models stay as they were: robot2, robot3" in printed


def test_millions_of_short_rows_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 2000000 rows"):
        identified(tmp_path, "time,x,y,yaw,v,omega\n" + "1,,,,,\n" * 4_000_000)
