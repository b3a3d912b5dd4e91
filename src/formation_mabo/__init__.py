"""Formation control for wheeled robots: distributed NMPC, tuned by multi-agent Bayesian optimisation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from formation_mabo.errors import FormationError, InputError

if TYPE_CHECKING:
    from formation_mabo.api import learn, load, run
    from formation_mabo.campaign.result import Result
    from formation_mabo.scenario.loading import Scenario

__all__ = ["FormationError", "InputError", "Result", "Scenario", "learn", "load", "run"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `--help` and the small nodes start at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("formation_mabo.api"), name)
