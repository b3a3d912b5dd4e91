"""Bags whose robot moved by another clock than the recorder's."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import drive, random_commands, write_bag

from formation_mabo.logs.clocks import own_clock
from formation_mabo.logs.fit import fit_log

ROWS = drive(random_commands(1))
TIMES = ROWS[:, 0]
WALL = 1.7e9
UNEVEN = WALL + np.cumsum(np.where(TIMES < 18, 0.1, 0.3)) + 20 * (TIMES > 9.05)
"""A simulator that is paused once, and slows down later."""
BAGS = {
    "slow": {"recorded": WALL + TIMES / 0.37, "stamps": 50 + TIMES},
    "fast, with commands stamped by the wall": {"recorded": WALL + TIMES / 4, "stamps": TIMES, "kind": "TwistStamped"},
    "nearly real time": {"recorded": WALL + TIMES / 0.97, "stamps": TIMES},
    "uneven": {"recorded": UNEVEN, "stamps": 50 + TIMES},
    "only /clock tells": {"recorded": WALL + TIMES / 0.37, "stamps": 0 * TIMES, "clock": TIMES},
}


@pytest.mark.parametrize("kind", BAGS)
def test_bag_from_a_simulator_gives_the_truth(tmp_path, caplog, kind):
    write_bag(tmp_path / "bag", ROWS, **BAGS[kind])
    printed = fit_log([tmp_path / "bag"])
    fitted = [float(re.search(rf"model.{name}: (\S+)", printed)[1]) for name in ("gain_v", "gain_omega", "delay")]
    assert fitted == pytest.approx([0.9, 0.85, 0.2], abs=0.01)
    assert f"runs at {np.ptp(TIMES) / np.ptp(BAGS[kind]['recorded']):.3g} times the recorder's" in caplog.text


REAL_STAMPS = {
    "an hour off, and drifting": 3600 + TIMES * 1.0001,
    "set back": 100 + TIMES - 3 * (TIMES > 12),
    "set forward by years": 100 + TIMES + WALL * (TIMES > 12),
    "never set": 0 * TIMES,
    "constant": 5 + 0 * TIMES,
    "whole seconds": np.floor(TIMES + 100.01),
    "in milliseconds": 1e3 * TIMES,
    "from two publishers": 100 + TIMES + 7 * (np.arange(len(TIMES)) % 2),
}


@pytest.mark.parametrize("kind", REAL_STAMPS)
def test_real_robots_stamps_leave_the_recorders_times_alone(kind):
    in_bursts = np.where(TIMES % 7 < 0.6, TIMES // 7 * 7 + 0.6, TIMES)
    jitter = np.random.default_rng(0).exponential(0.01, len(TIMES))
    assert own_clock(np.maximum.accumulate(in_bursts + jitter), REAL_STAMPS[kind]) is None


@given(rate=st.floats(0.05, 0.98) | st.floats(1.02, 10), reset=st.floats(1, 29))
def test_commands_between_and_beyond_the_poses_get_the_simulators_time(rate, reset):
    clock = own_clock(TIMES / rate, np.where(reset < TIMES, TIMES - reset, TIMES) + 1)
    moments = np.linspace(-2, 32, 57)
    assert clock.at(moments / rate) == pytest.approx(moments, abs=1e-6)
