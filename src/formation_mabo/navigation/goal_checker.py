"""Decides whether the formation has arrived."""

from formation_mabo.arrays import Array
from formation_mabo.geometry import STANDSTILL
from formation_mabo.navigation.formation_reference import FormationReference
from formation_mabo.navigation.status import THERE


def goal_reached(formation: FormationReference, errors: Array) -> bool:
    """The reference has ended, and every robot is on its slot. `errors` are the distances from the slots, m."""
    return not formation.waypoints and formation.velocity == STANDSTILL and bool(errors.max() <= THERE)
