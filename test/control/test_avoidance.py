"""A plan that is let through without walls must be as safe as one that had them."""

import numpy as np
import pytest
import shapely
from fleets import robots_at
from support import fleet_of

from formation_mabo.arrays import rows_of
from formation_mabo.control.nmpc.avoidance import Avoidance
from formation_mabo.control.nmpc.passing import Disc, Passing

STAGES, REACH, APART = 16, 0.205, 0.31
GIVE = np.linspace(0, 0.01, STAGES)
FENCE = [(1.0, -2.0), (1.02, -2.0), (1.02, 0.3), (1.0, 0.3)]


def wandering(random, size):
    return (random.normal(0, size, (STAGES, 2)) @ [1, 1j]).cumsum()


@pytest.mark.parametrize("seed", range(5))
def test_two_plans_that_keep_to_their_shares_keep_apart(seed):
    random, verdicts = np.random.default_rng(seed), []
    for _ in range(300):
        plans = [wandering(random, 0.004), wandering(random, 0.004) + 0.37 * np.exp(1j * random.uniform(0, 7))]
        moves = [wandering(random, 0.006), wandering(random, 0.006)]
        passings = [Passing(own, [Disc(other, APART, 0.5)], GIVE) for own, other in (plans, plans[::-1])]
        verdicts.append(all(one.allows(move, abs(move)) for one, move in zip(passings, moves, strict=True)))
        if verdicts[-1]:
            assert (abs(plans[0] + moves[0] - plans[1] - moves[1]) >= APART - 2 * GIVE - 1e-9)[1:].all()
    assert 0.1 < np.mean(verdicts) < 0.9


def beside_a_fence():
    fleet = fleet_of(robots_at([(0, 0, 0)], [(0, 0)], safety={"polygons": [FENCE]}))
    plan = np.zeros(STAGES, dtype=complex)
    return plan, Avoidance(fleet, "robot1", np.zeros((STAGES, 15)), plan)


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_is_let_through_just_if_it_is_clear_although_measurements_are_reused(seed):
    random, (plan, avoidance), verdicts = np.random.default_rng(seed), beside_a_fence(), []
    for step in range(150):
        plan[:] = 0.02 * (step + np.arange(STAGES)) - 0.5 + 0.52j
        avoidance.begin({})
        plan += wandering(random, 0.008)
        gap = shapely.distance(shapely.points(rows_of(plan[1:])), shapely.Polygon(FENCE)).min() - REACH
        verdicts.append(avoidance.allows())
        assert verdicts[-1] == (gap > 0) or abs(gap) < 1e-3
    assert any(verdicts)
    assert not all(verdicts)


def test_a_plan_may_not_leap_over_a_fence():
    plan, avoidance = beside_a_fence()
    plan[:] = 0.7
    avoidance.begin({})
    assert avoidance.allows()
    plan[8:] = 1.3
    assert not avoidance.allows()
