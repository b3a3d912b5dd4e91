"""One robot's work as the fleet grows, beside do-mpc and our centralised controller.

Usage: speed.py PEER_PYTHON [control] [length] [proposals] [dds]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from fleets import random_fleet
from peers import OptunaGp
from threadpoolctl import threadpool_limits

from formation_mabo import load, run
from formation_mabo.campaign.job import Job
from formation_mabo.campaign.local import LocalEngine
from formation_mabo.campaign.loop import learn_episodes
from formation_mabo.campaign.options import Options
from formation_mabo.campaign.storage.run_folder import format_scenario
from formation_mabo.learning.mabo import Mabo
from formation_mabo.simulation.simulator import Simulator

REPEATS = 7
SIZES = (3, 12, 48, 100)
# A small process in between, because a child's peak memory starts from its parent's.
STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def ring(count, steps=None):
    return random_fleet("triangle", count, "ring", count, steps=steps)


def command(scenario, *flags):
    """The figures of `run --no-report`, with the process's wall time and peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "ring.yaml"
        file.write_text(format_scenario(scenario))
        arguments = [
            sys.executable,
            "-m",
            "formation_mabo",
            "run",
            file,
            "--no-report",
            "--out",
            f"{folder}/out",
            *flags,
        ]
        done = subprocess.run([sys.executable, "-c", STOPWATCH, *arguments], capture_output=True, check=True)
        wall, memory = map(float, done.stdout.split())
        summary = json.loads(Path(f"{folder}/out/summary.json").read_text())
    effort = {"rounds": summary["rounds"]["mean"], "bytes": summary["bytes_per_step"]}
    return summary["step_times"] | effort | {"cost": summary["cost"], "wall": wall, "memory": memory}


def in_turns(measures):
    """Each figure of each measure, as an array over the turns.

    A machine's speed drifts, so ratios are taken within a turn, and then their median. The best
    of each would favour short runs, which fit into quiet moments.
    """
    turns = [{key: measure() for key, measure in measures.items()} for _ in range(REPEATS)]
    return {key: {name: np.array([turn[key][name] for turn in turns]) for name in turns[0][key]} for key in measures}


def spread(values):
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def do_mpc(scenario):
    # The peer's environment must not inherit the library path that the ROS wheels set.
    environment = {key: value for key, value in os.environ.items() if key != "LD_LIBRARY_PATH"}
    arguments = [sys.argv[1], Path(__file__).with_name("peer_do_mpc.py")]
    done = subprocess.run(
        arguments, input=json.dumps(scenario.document.data), env=environment, text=True, capture_output=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def row(*cells):
    cells = [np.median(cell) if isinstance(cell, np.ndarray) else cell for cell in cells]
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def control():
    measures = {}
    for count in SIZES:
        measures[count, "peer"] = partial(do_mpc, ring(count))
        measures[count, "short"] = partial(command, ring(count, 1))
        measures[count, "ours"] = partial(command, ring(count))
        measures[count, "central"] = partial(command, ring(count), "--controller", "centralised")
    figures, outside = in_turns(measures), {}

    row("robots", "step, ms", "p99", "from outside", "fleet, ms", "speed-up", "in acados", "rounds", "bytes")
    for count in SIZES:
        peer, short, ours = (figures[count, key] for key in ("peer", "short", "ours"))
        # Start-up is taken out by a run of one step. What is left has the plant, the score and the files in it.
        fleet = (ours["wall"] - short["wall"] + short["mean"] * count) / ring(count).mission.steps
        # Noise in the start-up must not flatter a small fleet.
        step = outside[count] = np.maximum(fleet / count, ours["mean"])
        times = 1e3 * np.array([ours["mean"], ours["p99"], step, step * count])
        effort = ours["in_acados"] / ours["mean"], ours["rounds"], round(ours["bytes"][0])
        row(count, *times, spread(peer["mean"] / step), *effort)
    print("\nOne robot's step from 12 to 100 robots grows by", spread(outside[100] / outside[12]), end="\n\n")

    row("robots", "do-mpc, ms", "p99", "centralised, ms", "cost / do-mpc", "centralised", "MB", "do-mpc", "centralised")
    for count in SIZES:
        peer, ours, central = (figures[count, key] for key in ("peer", "ours", "central"))
        times = 1e3 * np.array([peer["mean"], peer["p99"], central["mean"] * count])
        costs = (f"{np.median(other['cost'] / peer['cost']):.4f}" for other in (ours, central))
        row(count, *times, *costs, ours["memory"], peer["memory"], central["memory"])


def length():
    """On a moving reference, so that every step has work to do."""
    row("steps", "seconds beyond start-up", "MB")
    runs = in_turns({n: partial(command, random_fleet("convoy", 3, "ring", 0, steps=n)) for n in (1, 1000, 10_000)})
    for steps in (1000, 10_000):
        row(steps, runs[steps]["wall"] - runs[1]["wall"], runs[steps]["memory"])


def proposals():
    """Both propose from the same history of the triangle, without identification. Each keeps its warm start."""
    import optuna

    job = Job(load("triangle"), Options(learn=True, identify=False))
    ours, theirs = Mabo(job.space, 0), OptunaGp(job.space, 0)
    theirs.sampler = optuna.samplers.GPSampler(seed=0)
    engine = LocalEngine(job.fleet, Simulator(job.fleet, job.scenario.truth), 0)
    row("observations", "mabo, ms", "Optuna, ms")
    for observations in (60, 360):
        list(learn_episodes(ours, engine, observations - 1))
        seconds = []
        for count in range(observations - 1, observations + 6):
            list(learn_episodes(ours, engine, count))
            for outcome in ours.history[len(theirs.history) :]:
                theirs.tell(outcome)
            seconds.append([])
            for learner in (ours, theirs):
                start = time.perf_counter()
                learner.ask()
                seconds[-1].append(time.perf_counter() - start)
        row(observations, *(1e3 * np.mean(seconds[1:], axis=0)).tolist())


def dds():
    with tempfile.TemporaryDirectory() as folder:
        costs = [
            run(ring(12), engine=engine, out=f"{folder}/{engine}", report=False).cost for engine in ("local", "ros")
        ]
    row("twelve controllers", f"local {costs[0]!r}", f"ros {costs[1]!r}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (control, length, proposals, dds)}
    with threadpool_limits(1):
        for name in sys.argv[2:] or parts:
            print(f"\n{name}")
            parts[name]()
