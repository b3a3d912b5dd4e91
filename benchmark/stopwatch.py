"""Processor time, which other work on the machine does not lengthen as it does wall time; and tables of it."""

from time import process_time

import numpy as np

AGENT_WORK = ("sense", "watch", "follow", "on_path", "begin", "receive", "advance", "finish")
"""All that an engine asks of an agent in a step."""


class Stopwatch:
    """Adds up the time in the methods that it watches. One that calls another counts once."""

    def __init__(self):
        self.seconds, self.calls = 0.0, 0
        self._running = False

    def watch(self, owner, *names):
        for name in names:
            setattr(owner, name, self.timed(getattr(owner, name)))

    def timed(self, function):
        def call(*arguments, **keywords):
            if self._running:
                return function(*arguments, **keywords)
            self._running, began = True, process_time()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds += process_time() - began
                self.calls += 1
                self._running = False

        return call


def spread(values):
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def row(*cells):
    cells = [np.median(cell) if isinstance(cell, np.ndarray) else cell for cell in cells]
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
