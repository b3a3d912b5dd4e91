"""Where the server listens, and whom it answers."""

import ipaddress
import secrets
import socket
from dataclasses import dataclass, field
from importlib.util import find_spec
from urllib.parse import urlsplit

from formation_mabo.errors import FormationError, InputError

LOOPBACK = "127.0.0.1"
_LAST_PORT = 65535
_TOKEN_BYTES = 16


def check_address(port: int, host: str | None = None) -> None:
    if not (isinstance(port, int) and 0 <= port <= _LAST_PORT):
        raise InputError(f"the page's port must be a whole number from 1 to {_LAST_PORT}, not {port}")
    if host is not None and not _is_address(host):
        raise InputError(f"--web-host must be one of this computer's IP addresses, or 0.0.0.0 for all; not '{host}'")
    if find_spec("aiohttp") is None:
        raise FormationError('the live page needs aiohttp: pip install ".[web]"')


def listen(port: int, host: str | None = None) -> tuple[socket.socket, "Access"]:
    """On any free port, if `port` is 0."""
    check_address(port, host)
    host = host or LOOPBACK
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(f"the page cannot listen on {host}, port {port}: {reason}") from None
    return listener, Access(host, listener.getsockname()[1])


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    token: str = field(default_factory=lambda: secrets.token_urlsafe(_TOKEN_BYTES), repr=False)

    @property
    def private(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    @property
    def link(self) -> str:
        """The token is a part of the path. A cookie would also go to the servers on this computer's other ports."""
        name = f"[{self.host}]" if ":" in self.host else self.host
        if ipaddress.ip_address(self.host).is_unspecified:
            name = socket.gethostname()
        return f"http://{name}:{self.port}/{self.token}/"

    @property
    def announcement(self) -> str:
        warning = (
            "warning: the page listens on the network, without encryption. "
            "Whoever has its link, or can read the traffic, can move the robots.\n"
        )
        return f"{'' if self.private else warning}Live page: {self.link}"

    def admits(self, token: str, host: str, origin: str | None, needs_origin: bool) -> bool:
        """By a request's token, and its headers Host and Origin. Browsers leave out the last only when they read."""
        has_token = secrets.compare_digest(token.encode(errors="replace"), self.token.encode())
        from_the_page = origin == f"http://{host}" or (origin is None and not needs_origin)
        return has_token and from_the_page and self._is_own(host)

    def _is_own(self, host: str) -> bool:
        """A stranger's name may be made to resolve to this computer. The port is free, for the sake of tunnels."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if _is_address(name):
            return not self.private or ipaddress.ip_address(name).is_loopback
        own = socket.gethostname().lower()
        return name == "localhost" or (not self.private and name in (own, f"{own.partition('.')[0]}.local"))


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True
