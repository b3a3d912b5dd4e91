"""Plants: the plugin interface, the two shipped plugins, and the score."""

from formation_mabo.plants.interface import Plant, Symbols, Term
from formation_mabo.plants.tunable import Tunable, weight
from formation_mabo.scenario.fields import Section
from formation_mabo.symbolic import rk4

__all__ = ["Plant", "Section", "Symbols", "Term", "Tunable", "rk4", "weight"]
