"""What a rehearsed fleet asks of its computers. Usage: load.py [PART ...] [--earlier SRC]

SRC is the `src` folder of a release to compare with, such as a git worktree of e841d54.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from fleets import burger_grid, saved
from standin_process import COMMAND

WINDOW = 12.0


def nodes_of(process):
    """Each node's kind, by process number."""
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return {int(child): Path(f"/proc/{child}/cmdline").read_text().split("\0")[3] for child in children}


def processor_seconds(number):
    fields = Path(f"/proc/{number}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def rehearsal(data, flags=(), source=None):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "run"
        arguments = ["run", saved(data, Path(folder)), "--engine", "robots", "--rehearse", "--arm", "--no-report"]
        environment = os.environ | ({"PYTHONPATH": source} if source else {})
        with subprocess.Popen(
            [*COMMAND, *arguments, *flags, "--out", out], env=environment, stdout=subprocess.DEVNULL
        ) as process:
            yield process, out


def shares(count, seconds=22.0, flags=(), source=None, truth=None):
    """Percent of a core for one node of each kind, in the last `WINDOW` seconds but two; and the summary."""
    data = burger_grid(count, steps=round(seconds / 0.2)) | ({"truth": truth} if truth else {})
    with rehearsal(data, flags, source) as (process, out):
        samples = []
        while process.poll() is None:
            try:
                nodes = nodes_of(process)
                samples.append((time.monotonic(), {(kind, n): processor_seconds(n) for n, kind in nodes.items()}))
            except (OSError, IndexError):
                pass
            time.sleep(1)
        summary = json.loads((out / "summary.json").read_text())
    (began, before), (ended, after) = samples[-3 - int(WINDOW)], samples[-3]
    used = {}
    for key in after:
        used.setdefault(key[0], []).append(100 * (after[key] - before[key]) / (ended - began))
    return {kind: round(float(np.mean(values)), 1) for kind, values in used.items()}, summary


def processor(options):
    cases = {"now": {}, "with a lidar": {"flags": ["--physics"]}}
    if options.earlier:
        cases["earlier"] = {"source": options.earlier}
    for _ in range(options.turns):
        for name, case in cases.items():
            used = shares(3, **case)[0]
            print(f"{name}: one robot {used['guard'] + used['controller']:.1f}% of a core; {used}", flush=True)


def people(options):
    """Five walk round the fleet, within the range of its lidars."""
    walkers = []
    for number in range(5):
        places = 1.5 + (1.9 + 0.1 * number) * np.exp(1j * (-1) ** number * (np.arange(400) / 3 + 2.5 * number))
        walkers.append({"path": np.c_[places.real, places.imag].round(2).tolist()})
    cases = {"five people": {"truth": {"people": walkers}}, "nobody": {}}
    cases |= {"earlier": {"source": options.earlier}} if options.earlier else {}
    for _ in range(options.turns):
        for name, case in cases.items():
            used = shares(3, flags=["--physics"], **case)[0]
            print(f"{name}: one robot {used['guard'] + used['controller']:.1f}% of a core; {used}", flush=True)


def sixteen(options):
    for _ in range(options.turns):
        used, summary = shares(16, seconds=40.0)
        missed = summary["missed_steps"] / (16 * summary["steps"])
        print(f"16 robots: {missed:.2%} of steps missed; {len(summary['outcome']['events'])} stops; {used}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (processor, people, sixteen)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--earlier")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)
