"""Plants: the plugin interface, the two shipped plugins, and the simulator."""

from formation_mabo.plants.interface import Plant, Symbols, Term
from formation_mabo.plants.symbolic import rk4
from formation_mabo.plants.tunable import Tunable, weight
from formation_mabo.scenario.fields import Section

__all__ = ["Plant", "Section", "Symbols", "Term", "Tunable", "rk4", "weight"]
