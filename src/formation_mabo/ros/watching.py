"""The live page on DDS: `formation-mabo watch`; and as a program, the server's process beside `--engine`."""

import signal
import sys
from contextlib import suppress
from functools import partial

from formation_mabo.ros.connection import connect_with, open_client
from formation_mabo.web.access import listen
from formation_mabo.web.bus_feed import BusFeed
from formation_mabo.web.live import Live


def watch(port: int, host: str | None, namespace: str, timeout: float, rehearsal: bool | None) -> None:
    """Until Ctrl-C."""
    listener, access = listen(port, host)
    from formation_mabo.web.server import serving

    live = Live()
    with (
        listener,
        connect_with(partial(BusFeed, live=live), namespace, timeout, rehearsal) as fleet,
        serving(listener, access, live, fleet),
        suppress(KeyboardInterrupt),
    ):
        print(access.announcement, file=sys.stderr, flush=True)
        while True:
            signal.pause()


def main() -> None:
    from formation_mabo.web.child import adopted, serve_for_parent

    handover, live = adopted(), Live()
    # The supervisor has put the run's domain into the environment.
    with open_client("/", None, partial(BusFeed, live=live, description=handover.description)) as fleet:
        serve_for_parent(handover, live, fleet)


if __name__ == "__main__":
    main()
