"""The planner server: it plans at once, or in a process of its own while the robots' orders keep flowing."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from formation_mabo.planning.request import PlanRequest, Trajectory, standstill

Planner = Callable[[PlanRequest], "Future[Trajectory]"]
_NICENESS = 10
"""Guards and controllers on the same computer go first."""


def at_once(request: PlanRequest) -> "Future[Trajectory]":
    # Imported late: a run on an open floor never needs it.
    from formation_mabo.planning.planner import plan

    future: Future[Trajectory] = Future()
    future.set_result(plan(request))
    return future


class Background:
    """Its process ends by itself when this one does, as its input closes."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._waiter = ThreadPoolExecutor(1)

    def start(self) -> "subprocess.Popen[bytes]":
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        return self._process

    def close(self) -> None:
        if self._process:
            self._process.kill()
        self._waiter.shutdown(cancel_futures=True)
        if self._process:
            with suppress(OSError):
                self._process.communicate()

    def __call__(self, request: PlanRequest) -> "Future[Trajectory]":
        return self._waiter.submit(_ask, self.start(), request)


def _ask(process: "subprocess.Popen[bytes]", request: PlanRequest) -> Trajectory:
    if process.stdin and process.stdout:
        with suppress(OSError, EOFError):
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            trajectory: Trajectory = pickle.load(process.stdout)
            return trajectory
    return standstill(request, "the planner's process ended")


def _serve() -> None:
    os.nice(_NICENESS)
    from formation_mabo.planning.planner import plan

    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(plan(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
