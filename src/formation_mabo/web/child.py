"""The other side of `web.process`: what the server's process is handed, and when it ends."""

import socket
import sys

from formation_mabo.runtime.client.fleet import FleetClient
from formation_mabo.web.live import Live
from formation_mabo.web.process import Handover
from formation_mabo.web.server import serving


def adopted() -> Handover:
    with open(int(sys.argv[1]), "rb") as file:
        return Handover.model_validate_json(file.read())


def serve_for_parent(handover: Handover, live: Live, fleet: FleetClient | None) -> None:
    with serving(socket.socket(fileno=handover.listener), handover.access, live, fleet):
        for failure in sys.stdin.buffer:
            live.end(failure.decode().strip())
