"""`formation_mabo.connect()`: chooses the ROS domain, and spins the client in a thread and context of its own."""

import atexit
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import inf
from threading import Event, Thread
from uuid import uuid4

from formation_mabo.errors import FormationError, InputError, NodeLost
from formation_mabo.ros.bringup.isolation import UNSET
from formation_mabo.ros.bringup.middleware import discovery_remedy, require_ros
from formation_mabo.ros.bringup.rehearsals import running_rehearsals
from formation_mabo.runtime.bus import Bus
from formation_mabo.runtime.client.fleet import FleetClient
from formation_mabo.scenario.schema import NAMESPACE

Attach = Callable[[Bus], object]
"""Adds subscriptions and timers to the client's node, before that is spun."""
_LOOK_PERIOD = 0.1
"""Seconds between looks for a rehearsal, and for the end of the connection."""
_START = "formation-mabo run SCENARIO --engine robots --rehearse --stay"


def connect(namespace: str = "", timeout: float | None = 60.0, *, rehearsal: bool | None = None) -> FleetClient:
    """Waits up to `timeout` seconds for a running fleet; None waits for ever.

    With `rehearsal=True` it finds your rehearsal on this computer, and never takes any other fleet.
    Otherwise it looks on your ROS_DOMAIN_ID. While a rehearsal runs, real robots need `rehearsal=False`.
    """
    return connect_with(lambda bus: None, namespace, timeout, rehearsal)


def connect_with(attach: Attach, namespace: str, timeout: float | None, rehearsal: bool | None) -> FleetClient:
    if not isinstance(namespace, str) or not re.fullmatch(NAMESPACE, namespace.rstrip("/") or "/"):
        raise InputError(f"ROS forbids the namespace {namespace!r}; write it like /lab/fleet1")
    if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
        raise InputError(f"the timeout must be a number of seconds above zero, not {timeout!r}")
    require_ros()
    seconds = inf if timeout is None else timeout
    deadline = time.monotonic() + seconds
    while True:
        variables = _rehearsal_variables(any_domain=bool(rehearsal)) if rehearsal is not False else None
        if variables or not rehearsal:
            break
        if time.monotonic() > deadline:
            raise NodeLost(f"no rehearsal runs on this computer (waited {seconds:g} s); start one with `{_START}`")
        time.sleep(_LOOK_PERIOD)
    fleet = open_client(f"/{namespace.strip('/')}", variables, attach)
    try:
        if not fleet._await_fleet(deadline - time.monotonic()):
            raise NodeLost(f"no fleet answered within {seconds:g} s{_where(namespace, variables)}")
        if rehearsal is None and not fleet.status().rehearsal and running_rehearsals():
            raise InputError(
                "both real robots and a rehearsal are running. Choose with rehearsal=True or False "
                "(in the shell, --rehearse or --real)"
            )
    except BaseException:
        fleet.close()
        raise
    return fleet


def _own_domain() -> int:
    text = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not text.isdecimal():
        raise InputError(f"ROS_DOMAIN_ID must be a number, not {text!r}")
    return int(text)


def _rehearsal_variables(any_domain: bool) -> dict[str, str] | None:
    running = running_rehearsals()
    if _own_domain() in running or not any_domain:
        return running.get(_own_domain())
    if len(running) > 1:
        domains = ", ".join(map(str, sorted(running)))
        raise InputError(f"rehearsals run on the domains {domains}; set ROS_DOMAIN_ID to the one that you mean")
    return next(iter(running.values()), None)


def _where(namespace: str, variables: Mapping[str, str] | None) -> str:
    place = f" in the namespace /{namespace.strip('/')}"
    if variables:
        return f"{place} of the rehearsal on domain {variables['ROS_DOMAIN_ID']}"
    place += f" on ROS_DOMAIN_ID {_own_domain()}"
    if running_rehearsals():
        return f"{place}. To reach the rehearsal that is running, pass rehearsal=True (in the shell, --rehearse)"
    return f"{place}. Start one with `--engine robots --stay`; {discovery_remedy()}"


@contextmanager
def _environment(variables: Mapping[str, str] | None) -> Iterator[None]:
    """The middleware reads a rehearsal's settings only from there, and only as the node is made."""
    before = {name: os.environ.get(name) for name in (*UNSET, *variables)} if variables else {}
    _set(dict.fromkeys(before) | dict(variables or {}))
    try:
        yield
    finally:
        _set(before)


def _set(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _require_middleware(wanted: str) -> None:
    """A process can load only one."""
    if "rclpy" in sys.modules:
        from rclpy.utilities import get_rmw_implementation_identifier

        if (loaded := get_rmw_implementation_identifier()) != wanted:
            raise InputError(f"this program uses {loaded}; start it with the rehearsal's RMW_IMPLEMENTATION={wanted}")


def open_client(namespace: str, variables: Mapping[str, str] | None, attach: Attach) -> FleetClient:
    """Does not wait for a fleet. `variables` are those of a rehearsal."""
    if variables:
        _require_middleware(variables["RMW_IMPLEMENTATION"])
    with _environment(variables):
        from rclpy.context import Context

        from formation_mabo.ros.transport.node import DdsNode

        # Unlike rclpy.init, this leaves the program's arguments, logging and signal handlers alone.
        context = Context()
        context.init(args=[], initialize_logging=False)
        name = f"fleet_client_{uuid4().hex[:8]}"
        node = DdsNode(name, context, namespace=namespace, enable_rosout=False, start_parameter_services=False)
    closing = Event()

    def spin() -> None:
        while not closing.is_set():
            node.spin_once(_LOOK_PERIOD)

    def sleep(seconds: float) -> None:
        if not spinner.is_alive():
            raise FormationError("the connection to the fleet has broken down")
        time.sleep(seconds)

    def close() -> None:
        atexit.unregister(fleet.close)
        closing.set()
        spinner.join()
        node.close()
        context.try_shutdown()

    fleet = FleetClient(node, variables is not None, sleep, close)
    attach(node)
    spinner = Thread(target=spin, name=name, daemon=True)
    spinner.start()
    atexit.register(fleet.close)
    return fleet
