"""Turns the agents' fitted models into a candidate that has to earn its place in an episode."""

from collections.abc import Sequence

import numpy as np

from formation_mabo.learning.identification import identify
from formation_mabo.learning.learner import Learner, Outcome, Proposal
from formation_mabo.learning.space import SearchSpace
from formation_mabo.plants.fleet import Parameters

_WORTH_AN_EPISODE = 0.02
"""The least change, as a share of a parameter's range."""
_NO_NOISE = 1e-6
"""A prediction error below this is numerical: no sensor is so exact."""


def fitted_candidate(space: SearchSpace, history: Sequence[Outcome], base: Parameters) -> Parameters | None:
    """`base` with the models refitted, or None if that is as good as something already tried."""
    fleet = space.fleet
    candidate = {name: dict(values) for name, values in base.items()}
    for column, (name, member) in enumerate(fleet.members.items()):
        tuned = [space.axes[index][1] for index in space.owned_by(name)]
        logs = [(seen.states[:, column], seen.commands[:, column]) for seen in history]
        fit = identify(fleet, name, logs, space.start[name], [t.name for t in tuned if t.group == "model"])
        if fit:
            margins = fleet.plant.margins(member.settings, fit.spread)
            candidate[name] |= fit.values | {t.name: margins[t.name] for t in tuned if t.name in margins}
    point = space.encode(candidate)
    if not np.isfinite(point).all():
        return None
    candidate = space.decode(point, base)
    changed = np.abs(space.encode(candidate) - space.encode(base)) > 0
    for seen in history:
        distance = np.abs(space.encode(seen.proposal.parameters) - space.encode(candidate))[changed]
        if distance.max(initial=0) < _WORTH_AN_EPISODE:
            return None
    return candidate


def noise_free(space: SearchSpace, outcome: Outcome) -> bool:
    """Whether some model explains an episode exactly, so that its cost owes nothing to luck."""
    for column, (name, member) in enumerate(space.fleet.members.items()):
        models = [tunable.name for tunable in member.tunables.values() if tunable.group == "model"]
        log = (outcome.states[:, column], outcome.commands[:, column])
        fit = identify(space.fleet, name, [log], space.start[name], models)
        if not (fit and fit.spread.max() < _NO_NOISE):
            return False
    return True


class Identifier(Learner):
    """Identification alone: fit, try, and fit again until the fit stops changing."""

    def propose(self, random: np.random.Generator) -> Proposal | None:
        candidate = fitted_candidate(self.space, self.history, self.space.start)
        return Proposal(candidate, "fit") if candidate else None
