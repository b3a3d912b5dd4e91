"""Plants: the plugin interface, the two shipped plugins, the actuator model and the score."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from formation_mabo.plants.tunable import Tunable, weight
from formation_mabo.scenario.fields import Section

if TYPE_CHECKING:
    from formation_mabo.plants.interface import Plant, Symbols, Term
    from formation_mabo.symbolic import rk4

__all__ = ["Plant", "Section", "Symbols", "Term", "Tunable", "rk4", "weight"]


def __getattr__(name: str) -> Any:
    """Imports CasADi on first use, so that the guard can have the actuator model without it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("formation_mabo.symbolic" if name == "rk4" else f"{__name__}.interface"), name)
