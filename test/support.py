"""Builders shared by the tests."""

import copy
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml

from formation_mabo.campaign.episode import Recorder
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.local import LocalEngine
from formation_mabo.plants.score import Score
from formation_mabo.scenario.document import Document
from formation_mabo.scenario.loading import read_scenario, scenario_from
from formation_mabo.simulation.simulator import Simulator

ROOT = Path(__file__).parents[1]
SURFACE = yaml.safe_load((ROOT / "test" / "fixtures" / "surface.yaml").read_text())
COMMAND = [sys.executable, "-m", "formation_mabo"]


def shipped(name, **changes):
    """A shipped scenario as plain data, with some top-level keys replaced."""
    return copy.deepcopy(read_scenario(name).document.data) | changes


def with_true_models(data):
    for agent in data["agents"].values():
        truth = agent.get("truth", {})
        agent["model"] = {key: truth[key] for key in ("A", "B", "input_gain") if key in truth}
    return data


def scenario(data):
    return scenario_from(Document("test.yaml", data), "test")


def fleet_of(data):
    return checked_fleet(scenario(data))


def engine_of(data, seed=0):
    fleet = fleet_of(data)
    return fleet, LocalEngine(fleet, Simulator(fleet, scenario(data).truth), seed)


def episode_of(data, parameters=None, seed=0):
    fleet, engine = engine_of(data, seed)
    values = {name: own | (parameters or {}).get(name, {}) for name, own in fleet.defaults().items()}
    return engine.run(0, values, Recorder(fleet, Score(fleet)))


def saved(data, folder, name="scenario.yaml"):
    path = folder / name
    path.write_text(yaml.safe_dump(data, sort_keys=False, default_flow_style=None))
    return path


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


@contextmanager
def started(*arguments, **options):
    """The command in a process group of its own, as a terminal would start it."""
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stdout.close()


def descendants(process):
    """The command lines of the living processes in its session, by process number."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, _, _, session = (folder / "stat").read_text().rpartition(")")[2].split()[:4]
            if int(session) == process.pid and state != "Z":
                found[int(folder.name)] = (folder / "cmdline").read_text().replace("\0", " ")
    return found


def node_pid(process, kind, namespace=""):
    wanted = (f"formation_mabo.ros {kind} ", f"__ns:=/{namespace} ")
    return next((pid for pid, line in descendants(process).items() if all(w in line for w in wanted)), None)


def robots_at(starts, slots, base="turtlebot3_burger", **changes):
    """A scenario whose frame stands at the origin, so that slots are places on the floor."""
    agents = {
        f"robot{i + 1}": {"start": list(a), "slot": list(b)} for i, (a, b) in enumerate(zip(starts, slots, strict=True))
    }
    return shipped("convoy", base=base, agents=agents, graph="ring", reference={"pose": [0, 0, 0]}) | changes


def crossing(count, radius=1.0, **changes):
    """Robots on a circle, each facing its slot on the far side."""
    angles = [2 * math.pi * i / count for i in range(count)]
    starts = [(radius * math.cos(a), radius * math.sin(a), a + math.pi) for a in angles]
    return robots_at(starts, [(-x, -y) for x, y, _ in starts], **changes)


def burgers_in_line(speed=0.1, **changes):
    slots = [(0.46, 0.0), (-0.23, 0.4), (-0.23, -0.4)]
    return robots_at([(*slot, 0.0) for slot in slots], slots, reference={"velocity": [speed, 0]}) | changes
