"""`/web`: the live page's server, as the launch files start it."""

import sys
import time

from formation_mabo.ros.transport.node import running
from formation_mabo.runtime.client.fleet import FleetClient
from formation_mabo.web.access import LOOPBACK, listen
from formation_mabo.web.bus_feed import BusFeed
from formation_mabo.web.live import Live


def main() -> None:
    with running("web") as node:
        port = node.setting("port", 0, "The page's; 0 takes a free one.")
        listener, access = listen(port, node.setting("host", LOOPBACK, "The address on which it listens."))
        from formation_mabo.web.server import serving

        live = Live()
        BusFeed(node, live)
        with serving(listener, access, live, FleetClient(node, sleep=time.sleep)):
            print(access.announcement, file=sys.stderr, flush=True)
            node.spin_for()
