"""The node executables. They catch signals before the slow imports, so Ctrl-C is quiet from the start."""

import ctypes
import os
import signal
import sys
from importlib import import_module

from formation_mabo.errors import FormationError, describe

SUPERVISOR = "FORMATION_MABO_SUPERVISOR"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PR_SET_PDEATHSIG = 1

stop_signals: list[int] = []
"""Not empty once the process has been asked to stop."""


def run_node(kind: str) -> int:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: stop_signals.append(number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    if supervisor := os.environ.get(SUPERVISOR):
        # Leave no node behind, even if the command that started it is killed outright.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != int(supervisor):
            return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        import_module(f"formation_mabo.ros.{kind}_node").main()
    except KeyboardInterrupt:
        return 0
    except (FormationError, OSError) as error:
        if stop_signals:
            return 0
        print(f"error: {describe(error)}", file=sys.stderr, flush=True)
        return getattr(error, "exit_status", 1)
    finally:
        # Python's own shutdown would restore the defaults, and a late signal would change the exit status.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def controller() -> int:
    return run_node("controller")


def plant() -> int:
    return run_node("plant")


def learner() -> int:
    return run_node("learner")
