"""The `robots` engine in real time. Usage: robots.py [simulated] [lossy] [foreign] [unattended]"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from fleets import burgers_in_line, crossing, distances, saved, shape_error
from network import network
from standin_process import COMMAND, eventually, places, standins

from formation_mabo import Result
from formation_mabo.ros.bringup.isolation import PrivateDomain

FLAGS = ["--engine", "robots", "--arm", "--no-report"]


def with_truth(data, truths):
    return data | {"agents": {name: agent | {"truth": truths.get(name, {})} for name, agent in data["agents"].items()}}


def simulated(folder):
    """A simulator's clock at other paces, and with a pause, beside real time."""
    data = burgers_in_line(steps=40, reference={"velocity": [0.1, 0.08]})
    worn = with_truth(data, {"robot1": {"input_gain": [0.9, 0.9], "lag": 0.05}, "robot2": {"input_gain": [1.1, 1.1]}})
    for label, pace, pause in (("real time", None, 0), ("0.5", 0.5, 0), ("1.5", 1.5, 0), ("paused for 5 s", 1.0, 5)):
        domain = PrivateDomain()
        command = [*COMMAND, "run", saved(data, folder), *FLAGS, "--out", folder / label] + ["--use-sim-time"] * bool(
            pace
        )
        with (
            standins(worn, folder / f"{label}.log", domain.environment(), pace=pace) as bases,
            subprocess.Popen(command, env=domain.environment(), stdout=subprocess.DEVNULL) as run,
        ):
            began = eventually(lambda: bases.moving("robot1").tolist())[0]
            if pause:
                time.sleep(3)
                bases.set("clock", pace=0.0)
                time.sleep(pause)
                bases.set("clock", pace=pace)
            run.wait(100)
            times, track = places(dict.fromkeys(data["agents"], bases), began)
        errors = 1e3 * shape_error(data, track[times < began + 8])
        rms = np.sqrt(np.mean(errors**2))
        print(
            f"{label}: status {run.returncode}, shape error {rms:.1f} mm RMS, {errors.max():.1f} mm at most", flush=True
        )


def over_network(folder, data, partition=False, **faults):
    """Each robot's base, guard and controller on a host of its own; the learner on a fourth."""
    folder.mkdir()
    file, names = saved(data, folder), list(data["agents"])
    environment = os.environ | {"ROS_DOMAIN_ID": "0", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    with ExitStack() as stack:
        net, bases = stack.enter_context(network(len(names) + 1, **faults)), {}
        for host, name in enumerate(names):
            # One host's processes share its /dev/shm.
            holder = stack.enter_context(subprocess.Popen([*net.prefix(host), "sleep", "600"]))
            stack.callback(holder.kill)
            eventually(lambda pid=holder.pid: Path(f"/proc/{pid}/comm").read_text() == "sleep\n")
            on_host = ["nsenter", "--target", str(holder.pid), "--net", "--mount"]
            worn = with_truth(data, {name: {"input_gain": [(0.9, 1.1, 1.0)[host]] * 2, "lag": 0.05}})
            bases[name] = stack.enter_context(
                standins(worn, folder / f"{name}.log", environment, None, [name], on_host)
            )
            for kind in ("guard", "controller"):
                node = [sys.executable, "-m", "formation_mabo.ros", kind, "--ros-args", "-r", f"__ns:=/{name}"]
                node += ["-p", f"scenario:={file}", "-p", "real_time:=true", "--disable-external-lib-logs"]
                stack.callback(stack.enter_context(subprocess.Popen([*on_host, *node], env=environment)).terminate)
        command = [*net.prefix(len(names)), *COMMAND, "run", file, *FLAGS, "--agents", "none", "--out", folder / "out"]
        run = stack.enter_context(subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL))
        stack.callback(run.terminate)
        began = eventually(lambda: bases[names[0]].moving(names[0]).tolist(), 150)[0]
        if partition:
            eventually(lambda: distances(places(bases)[1])[-1].min() < 0.75)
            net.cut_off = {0}
            time.sleep(2)
            net.cut_off = set()
        if run.wait(200):
            raise SystemExit("the run failed")
        return places(bases, began)[1], net.dropped / (net.dropped + net.carried), Result.read(folder / "out").summary


def lossy(folder):
    bad = {"loss": 0.2, "delay": 0.05, "jitter": 0.02}
    data = burgers_in_line(steps=100, reference={"velocity": [0.1, 0.08]}, robots={"timeout": 120})
    for name, faults in (("clean", {}), ("bad", bad)):
        track, lost, summary = over_network(folder / name, data, **faults)
        errors = 1e3 * shape_error(data, track)
        print(
            f"{name} network: shape error {np.sqrt(np.mean(errors**2)):.1f} mm RMS, {errors.max():.1f} mm at most;",
            end=" ",
        )
        print(f"{lost:.0%} of frames lost, {summary['missed_steps']} steps missed", flush=True)
    data = crossing(3, 0.7, steps=90, robots={"timeout": 120})
    track = over_network(folder / "cut", data, partition=True, **bad)[0]
    print(f"partition while crossing: least gap {distances(track).min() - 0.21:.3f} m, {left_to_go(data, track[-1])}")


def left_to_go(data, final):
    slots = np.array([agent["slot"] for agent in data["agents"].values()])
    return f"at most {np.linalg.norm(final - slots, axis=1).max():.3f} m from the slots at the end"


def foreign(folder):
    """Also with avoidance off, to show that ir-sim's collision check can fire."""
    domain = PrivateDomain()
    for avoid, steps in ((True, 110), (False, 30)):
        data = crossing(4, 1.0, steps=steps, safety={"obstacles": [[0.0, 0.0, 0.15]], "avoid_collisions": avoid})
        command = [sys.executable, Path(__file__).with_name("irsim_bases.py"), saved(data, folder)]
        with subprocess.Popen(
            command, env=domain.environment(), stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as world:
            command = [*COMMAND, "run", folder / "scenario.yaml", *FLAGS, "--out", folder / f"out{avoid}"]
            # Robots that have collided are stuck, and so end the run with a fault.
            subprocess.run(command, env=domain.environment(), check=avoid, stdout=subprocess.DEVNULL)
            seen = json.loads(world.communicate()[0].splitlines()[-1])
        print(
            f"ir-sim, avoidance {avoid}: collided {seen['collided']}, {left_to_go(data, np.array(seen['places']))}",
            flush=True,
        )


def unattended(folder):
    """The excess is over the same controllers on stand-ins without faults."""
    domain, data = PrivateDomain(), burgers_in_line(steps=40, reference={"velocity": [0.09, 0.1]})
    faulty = {
        "robot1": {"input_gain": [0.7, 0.6], "delay": 0.15, "lag": 0.15},
        "robot2": {"input_gain": [1.4, 1.3], "delay": 0.2, "lag": 0.15},
        "robot3": {"input_gain": [0.8, 1.2], "delay": 0.1, "lag": 0.2},
    }
    runs = {
        "ideal": ({}, ["run"]),
        "learning": (faulty, ["learn", "--episodes", "10"]),
        "learned": (faulty, ["run", "--parameters", folder / "learning" / "best.yaml"]),
    }
    for name, (truth, command) in runs.items():
        with standins(with_truth(data, truth), folder / f"{name}.log", domain.environment()):
            start, command = time.monotonic(), [*COMMAND, *command, saved(data, folder), *FLAGS, "--out", folder / name]
            subprocess.run(command, env=domain.environment(), check=True, stdout=subprocess.DEVNULL)
            print(
                f"{name}: cost {Result.read(folder / name).cost:.4g}, in {time.monotonic() - start:.0f} s", flush=True
            )
    ideal, learning, learned = (Result.read(folder / name) for name in runs)
    before = learning.summary["untuned_cost"]
    print(f"untuned {before:.4g}; {(learned.cost - ideal.cost) / (before - ideal.cost):.0%} of the excess is left")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, lossy, foreign, unattended)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
