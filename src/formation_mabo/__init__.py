"""Formation control for wheeled robots: distributed NMPC, tuned by multi-agent Bayesian optimisation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from formation_mabo.errors import FormationError, InputError

if TYPE_CHECKING:
    from formation_mabo.api import learn, load, run
    from formation_mabo.campaign.result import Result
    from formation_mabo.ros.connection import connect
    from formation_mabo.runtime.client.fleet import FleetClient, Goal
    from formation_mabo.runtime.requests import FleetStatus
    from formation_mabo.scenario.loading import Scenario

__all__ = [
    "FleetClient",
    "FleetStatus",
    "FormationError",
    "Goal",
    "InputError",
    "Result",
    "Scenario",
    "connect",
    "learn",
    "load",
    "run",
]
_CLIENT_MODULES = {
    "connect": "ros.connection",
    "FleetClient": "runtime.client.fleet",
    "Goal": "runtime.client.fleet",
    "FleetStatus": "runtime.requests",
}
"""A client needs no solver, which `api` imports."""


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `--help` and the small nodes start at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"formation_mabo.{_CLIENT_MODULES.get(name, 'api')}"), name)
