"""Prints one robot's processor time in a step, with avoidance and without, as JSON. Earlier releases run it too."""

import json
import sys
import tempfile

from stopwatch import AGENT_WORK, Stopwatch

from formation_mabo import load, run
from formation_mabo.control.distributed import DistributedAgent


def main(turns, files):
    watch = Stopwatch()
    watch.watch(DistributedAgent, *(name for name in AGENT_WORK if hasattr(DistributedAgent, name)))

    def step(file):
        case, before = load(file), watch.seconds
        with tempfile.TemporaryDirectory() as folder:
            run(case, out=f"{folder}/run", report=False)
        return (watch.seconds - before) / case.mission.steps / len(case.mission.agents)

    # The first turn may compile.
    print(json.dumps([[step(file) for file in files] for _ in range(turns + 1)][1:]))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
