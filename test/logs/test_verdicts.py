"""When `formation-mabo identify` trusts its fit, warns of it, or claims nothing."""

import re

import numpy as np
import pytest
from recordings import DT, as_csv, drive, random_commands

COMMANDS = random_commands(1, 40)
STEPS = np.arange(len(COMMANDS))


def obeying(shares, commands=COMMANDS):
    """A log in which only these shares of the commands took effect."""
    rows = drive(commands * shares)
    rows[:, 4:] = commands
    return rows


def hindered(until, share, axis=1):
    shares = np.ones(COMMANDS.shape)
    shares[:, axis] = np.where(until > STEPS * DT, share, 1)
    return obeying(shares)


@pytest.fixture
def identify(cli, tmp_path):
    def run(rows, *flags):
        (tmp_path / "log.csv").write_text(as_csv(rows))
        return cli("identify", tmp_path / "log.csv", "--out", tmp_path / "p.yaml", *flags)

    return run


def gain(printed, axis):
    return float(re.search(rf"model.gain_{axis}: (\S+)", printed)[1])


HINDERED = {
    "steadily": (hindered(28, 0.45), "omega", []),
    "by fits and starts": (hindered(28, np.sin(STEPS * 0.7) > 0), "omega", []),
    "in driving": (hindered(28, 0.5, axis=0), "v", []),
    "under a plain model": (hindered(28, 0.45), "omega", ["--scenario", "convoy", "--agent", "robot1"]),
}


@pytest.mark.parametrize("how", HINDERED)
def test_robot_that_was_mostly_hindered_gets_no_gains(identify, tmp_path, how):
    rows, axis, flags = HINDERED[how]
    status, printed = identify(rows, *flags)
    assert status == 2 and re.search(rf"stretches of this log disagree.*gain_{axis} .*to (3[5-9]|40)\.\d s\)", printed)
    assert "+/-" not in printed and not (tmp_path / "p.yaml").exists()


def test_robot_that_was_briefly_hindered_gets_its_true_gain(identify):
    status, printed = identify(hindered(10, 0.45))
    assert status == 0 and gain(printed, "omega") == pytest.approx(0.85, abs=0.01) and "left out" in printed


def test_noise_is_no_disagreement(identify):
    random = np.random.default_rng(0)
    rows = obeying(random.normal(1, 0.3, COMMANDS.shape))
    rows[:, 1:4] += random.normal(0, (0.01, 0.01, 0.03), (len(rows), 3))
    status, printed = identify(rows)
    assert status == 0 and [gain(printed, "v"), gain(printed, "omega")] == pytest.approx([0.9, 0.85], abs=0.05)


def test_wear_that_the_scenarios_model_lacks_is_no_hindrance(identify):
    worn = drive(COMMANDS, slowing=lambda turn: np.exp(-0.8 * abs(turn)))
    status, printed = identify(worn, "--scenario", "convoy", "--agent", "robot1")
    assert status == 0 and "these are averages" in printed


@pytest.mark.parametrize(("cruise", "trusted"), [(1.3, True), (0.2, False)])
def test_error_is_judged_against_the_distance_driven(identify, cruise, trusted):
    """Both robots are about 8 cm off after 2 s."""
    commands = COMMANDS + np.array([cruise - COMMANDS[:, 0].mean(), 0])
    rows = drive(commands)
    rows[:, 1:3] += np.random.default_rng(0).normal(0, 0.05, (len(rows), 2))
    status, printed = identify(rows)
    assert status == 0 and float(re.search(r"s: (\S+) mm", printed)[1]) > 60
    assert ("Do not rely" not in printed) == trusted
