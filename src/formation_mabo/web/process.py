"""The server's process, as the command of a run sees it. Nothing that it does can hold up the run, or end it."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from pydantic import BaseModel

from formation_mabo.campaign.job import Job
from formation_mabo.errors import describe
from formation_mabo.runtime.description import Description
from formation_mabo.web.access import Access, listen

_GRACE = 6.0
"""Seconds that the server has to end. It first lets open pages fetch the report."""
_LONGEST_FAILURE = 500
"""Characters. That many always fit into the pipe."""
_POST_BUFFER = 4 * 2**20
"""Bytes, or as many as the system allows."""


class Handover(BaseModel):
    """What the server's process starts with. It comes in a nameless file, since others can read a command line."""

    access: Access
    description: Description
    listener: int
    posts: int
    """The descriptors of two sockets."""


class PageProcess:
    """The server ends when its standard input does, so also if this process is killed. A line there ends the run."""

    def __init__(self, job: Job) -> None:
        self._listener, self.access = listen(job.options.web or 0, job.options.web_host)
        self._description = Description.of(job)
        self._posts, self._their_posts = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._posts.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _POST_BUFFER)
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, module: str, environment: Mapping[str, str] | None = None) -> None:
        """`module` is the program: one that calls `web.child.adopted`."""
        listener, posts = self._listener.fileno(), self._their_posts.fileno()
        handover = Handover(access=self.access, description=self._description, listener=listener, posts=posts)
        with tempfile.TemporaryFile() as file, self._listener, self._their_posts:
            file.write(handover.model_dump_json().encode())
            file.seek(0)
            # It inherits the mask. After a Ctrl-C it has yet to show how the run ended.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-m", module, str(file.fileno())],
                    stdin=subprocess.PIPE,
                    bufsize=0,
                    env={"OPENBLAS_NUM_THREADS": "1", **(environment or os.environ)},
                    pass_fds=(file.fileno(), listener, posts),
                )
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        print(self.access.announcement, file=sys.stderr, flush=True)

    def post(self, message: bytes) -> bool:
        """False if the server is behind, or gone."""
        try:
            return bool(self._posts.send(message, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL))
        except OSError:
            return False

    def end_run(self, failure: str = "") -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                line = " ".join(failure.split())[:_LONGEST_FAILURE]
                self._process.stdin.write(f"{line}\n".encode(errors="replace"))

    def linger(self) -> None:
        """A simulation may be over before its link has been opened."""
        if self._process and self._process.poll() is None:
            print(f"The page stays open until Ctrl-C: {self.access.link}", file=sys.stderr, flush=True)
            with suppress(KeyboardInterrupt):
                self._process.wait()

    def close(self) -> None:
        for each in (self._listener, self._posts, self._their_posts):
            each.close()
        if process := self._process:
            with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                process.communicate(timeout=_GRACE)
            process.kill()
            process.wait()


@contextmanager
def live_page(job: Job, lingers: bool) -> Iterator[PageProcess]:
    """Around a run. The port is taken at once, so that one which is in use is refused before anything starts."""
    page = PageProcess(job)
    try:
        yield page
    except BaseException as error:
        page.end_run("it was interrupted" if isinstance(error, KeyboardInterrupt) else describe(error))
        raise
    else:
        page.end_run()
        if lingers:
            page.linger()
    finally:
        page.close()
