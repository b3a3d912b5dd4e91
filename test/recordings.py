"""Seeded logs of a base whose truth is known."""

import numpy as np
import oracle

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
