"""The short cuts that make a step quick, against the long way."""

import numpy as np
import pytest
from fleets import burger_grid, crossing, robots_at
from support import engine_of, episode_of

from formation_mabo.campaign.episode import Recorder
from formation_mabo.control.rounds import SavedRounds
from formation_mabo.plants.score import Score
from formation_mabo.solver.solver import Solver


def taken(rounds, residual):
    rounds.begin(cold=False)
    return next(number + 1 for number in range(100) if rounds.take(number, residual if number else np.inf))


def test_quiet_steps_pay_for_a_burst_and_lasting_trouble_gets_three_rounds_a_step():
    rounds = SavedRounds(tolerance=1e-3)
    troubled = [taken(rounds, 1.0) for _ in range(20)]
    assert troubled[0] == 16
    assert troubled[5:] == [3] * 15
    assert [taken(rounds, 1e-3) for _ in range(20)] == [2] * 20
    assert taken(rounds, 1.0) == 16


def test_under_two_rounds_cost_within_a_tenth_of_forty():
    data = burger_grid(4, steps=40)
    for agent in data["agents"].values():
        agent["truth"] = {"delay": 0.1, "lag": 0.1}
    quick, agreed = episode_of(data), episode_of(data | {"coordination": {"rounds": 40, "tolerance": 1e-6}})
    assert quick.effort("rounds")[1:].mean() < 2
    assert quick.cost < 1.1 * agreed.cost


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_limit_that_the_scenario_gives_holds_in_every_step(rounds):
    episode = episode_of(crossing(3, 0.7, steps=30, coordination={"rounds": rounds}))
    assert episode.effort("rounds")[1:].max() == rounds


def test_low_barrier_gives_the_same_plans_also_at_the_input_limits():
    fleet, engine = engine_of(robots_at([(0, 0, 1), (0, 1, -1)], [(1.5, 0), (1.5, 1)], steps=30))
    planner, differences, at_limits = engine.agents["robot1"]._nmpc, [], 0
    memory, quick = planner.memory, planner._open.solve
    usual = Solver(planner._problem.open.ocp, memory)

    def solve_both():
        nonlocal at_limits
        states, inputs = memory.x.copy(), memory.u.copy()
        assert usual.solve()
        expected = memory.x[:, :2].copy()
        memory.x[:], memory.u[:] = states, inputs
        solved = quick()
        differences.append(np.abs(memory.x[:, :2] - expected).max())
        at_limits += (np.abs(memory.u[:, :2]) > memory.upper - 1e-4).any()
        return solved

    planner._open.solve = solve_both
    episode = engine.run(0, fleet.defaults(), Recorder(fleet, Score(fleet)))
    assert at_limits > 10
    assert max(differences) < 1e-3
    assert not episode.effort("failures").any()


def test_solve_that_fails_from_its_barrier_is_tried_again():
    fleet, engine = engine_of(burger_grid(2, steps=3))
    engine.run(0, fleet.defaults(), Recorder(fleet, Score(fleet)))
    planner = engine.agents["robot1"]._nmpc
    memory, plans = planner.memory, []
    states, inputs = memory.x.copy(), memory.u.copy()
    for barrier in (1.0, 1e-30):
        memory.x[:], memory.u[:] = states + 0.01, inputs
        assert Solver(planner._problem.open.ocp, memory, barrier).solve()
        plans.append(memory.x.copy())
    assert plans[1] == pytest.approx(plans[0], abs=1e-3)
