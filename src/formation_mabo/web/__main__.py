"""The server's process beside the `local` engine."""

import socket
from contextlib import suppress
from threading import Thread

from pydantic import ValidationError

from formation_mabo.web.child import adopted, serve_for_parent
from formation_mabo.web.live import Live
from formation_mabo.web.local_feed import Post

_LONGEST_POST = 8 * 2**20
"""Bytes."""


def _receive(posts: socket.socket, live: Live) -> None:
    buffer = bytearray(_LONGEST_POST)
    while size := posts.recv_into(buffer):
        # The steps of an episode that has diverged are not finite.
        with suppress(ValidationError):
            Post.model_validate_json(buffer[:size]).deliver(live)


def main() -> None:
    handover, live = adopted(), Live()
    live.begin(handover.description)
    Thread(target=_receive, args=(socket.socket(fileno=handover.posts), live), daemon=True).start()
    serve_for_parent(handover, live, None)


if __name__ == "__main__":
    main()
