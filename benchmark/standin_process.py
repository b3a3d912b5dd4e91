"""The stand-in bases in a process of their own, as real ones would be.

Faults are set through standard input, and the truth goes to a log.
"""

import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.scenario.document import Document
from formation_mabo.scenario.loading import scenario_from
from formation_mabo.simulation.simulator import Simulator
from formation_mabo.simulation.standins import PERIOD, StandIns

COMMAND = [sys.executable, "-m", "formation_mabo"]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


class Logged(StandIns):
    log = None

    def command(self, name, velocity, now):
        print(json.dumps(["command", name, now, *velocity]), file=self.log, flush=True)
        super().command(name, velocity, now)

    def _step(self):
        super()._step()
        for name, pose in zip(self.bases, self.plant.states.tolist(), strict=True):
            print(json.dumps(["pose", name, self.time, *pose]), file=self.log, flush=True)


def serve(data, quirks, log, pace):
    from formation_mabo.ros.transport.node import running
    from formation_mabo.runtime.nodes.standins import ClockPublisher, StandInNode

    scenario = scenario_from(Document("stand-ins", data), "stand-ins")
    fleet = checked_fleet(scenario)
    arguments = ["-p", f"use_sim_time:={json.dumps(bool(pace))}"]
    with running(f"standin_{fleet.names[0]}", arguments) as node, open(log, "w") as file:
        bases = Logged(fleet, Simulator(fleet, scenario.truth, PERIOD), node.clock.now())
        bases.log = file
        types = {name: own.pop("command_type") for name, own in quirks.items() if "command_type" in own}
        topics = StandInNode(node, fleet.mission, bases, types).drivers
        targets = {name: base.quirks for name, base in bases.bases.items()}
        targets["clock"] = ClockPublisher(node, pace) if pace else None

        def change(name, changes):
            for key, value in changes.items():
                assert hasattr(targets[name], key), key
                setattr(targets[name], key, value)

        def obey():
            for line in sys.stdin:
                change(*json.loads(line))

        # A base that starts badly does so when someone first listens.
        bad_starts = {name: own.pop("huge_for") for name, own in quirks.items() if "huge_for" in own}
        for name, own in quirks.items():
            change(name, own)
        for name in bad_starts:
            change(name, {"huge_for": 10**9})
        listener = threading.Thread(target=obey, daemon=True)
        listener.start()
        while listener.is_alive():
            node.spin_for(0.05, real=True)
            for name in [name for name in bad_starts if topics[name].odometry.count_subscribers()]:
                change(name, {"huge_for": bad_starts.pop(name)})


class Bases:
    """A handle on that process."""

    def __init__(self, process, log):
        self.process, self.events, self._log, self._read = process, {}, log, 0

    def set(self, name, **changes):
        """Changes a robot's `Quirks`, or the `pace` of "clock"."""
        self.process.stdin.write(json.dumps([name, changes]) + "\n")
        self.process.stdin.flush()
        return time.monotonic()

    def _rows(self, kind, name, since, width):
        with open(self._log) as file:
            file.seek(self._read)
            text = file.read()
        text = text[: text.rfind("\n") + 1]
        self._read += len(text)
        for event in map(json.loads, text.splitlines()):
            self.events.setdefault((event[0], event[1]), []).append(event[2:])
        rows = np.reshape(self.events.get((kind, name), []), (-1, width))
        return rows[rows[:, 0] >= since]

    def commands(self, name, since=0.0):
        """Rows of time, v, omega."""
        return self._rows("command", name, since, 3)

    def poses(self, name, since=0.0):
        """Rows of time, x, y, yaw."""
        return self._rows("pose", name, since, 4)

    def moving(self, name, since=0.0):
        """The times of the commands that were not zero."""
        commands = self.commands(name, since)
        return commands[commands[:, 1:].any(axis=1), 0]


@contextmanager
def standins(data, log, environment, quirks=None, names=None, prefix=(), pace=None):
    """The scenario's bases, or those in `names`. `quirks` may also give a robot's `command_type`."""
    agents = {name: agent for name, agent in data["agents"].items() if names is None or name in names}
    data = data | {"agents": agents, "graph": "ring"}
    if data.get("robots", {}).get("localisation") == "tf":
        # Whoever tests TF publishes it.
        data["robots"] = {}
    log.touch()
    command = [*prefix, sys.executable, __file__, json.dumps([data, quirks or {}, str(log), pace])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield Bases(process, log)
        finally:
            process.kill()


def places(bases_of, since=0.0):
    """Times, and the robots' true places (time, robot, xy), from each robot's `Bases`."""
    tracks = [bases.poses(name, since) for name, bases in bases_of.items()]
    times = tracks[0][:, 0]
    return times, np.stack([[np.interp(times, t[:, 0], t[:, axis]) for t in tracks] for axis in (1, 2)]).T


if __name__ == "__main__":
    serve(*json.loads(sys.argv[1]))
