"""The paper's theorems and lemmas, on cases whose answers are known."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.stats import norm
from support import engine_of

from formation_mabo.learning.bayes.acquisition import expected_improvement, improvement, lookahead
from formation_mabo.learning.bayes.surrogate import Surrogate

DISCOUNT, STATES = 0.9, 4


def two_agent_mdp(seed):
    """True and wrong transitions [a1, a2, s, s'], and each agent's stage cost [agent, a1, a2, s]."""
    random = np.random.default_rng(seed)
    true, wrong = random.dirichlet(np.ones(STATES) / 2, (2, 2, 2, STATES))
    return true, wrong, random.random((2, 2, 2, STATES))


def under(policy, table):
    return table[policy[0], policy[1], np.arange(STATES)]


def value_of(policy, transitions, cost):
    return np.linalg.solve(np.eye(STATES) - DISCOUNT * under(policy, transitions), under(policy, cost))


@given(st.integers(0, 1000), st.integers(1, 8), st.integers(0, 1))
def test_theorem_1_modified_costs_give_the_true_value_under_a_wrong_model(seed, horizon, agent):
    true, wrong, costs = two_agent_mdp(seed)
    policy = np.random.default_rng(seed).integers(0, 2, (2, STATES))
    value, believed = value_of(policy, true, costs[agent]), under(policy, wrong)

    def predicted(stage_cost):
        powers = [np.linalg.matrix_power(DISCOUNT * believed, k) for k in range(horizon + 1)]
        return sum(power @ stage_cost for power in powers[:-1]) + powers[-1] @ value

    assert predicted(value - DISCOUNT * believed @ value) == pytest.approx(value)
    assert predicted(under(policy, costs[agent])) != pytest.approx(value)


@pytest.mark.parametrize("seed", range(5))
def test_theorem_2_best_reply_on_the_wrong_model_is_the_optimal_local_policy(seed):
    """With the modification written for every action, which the theorem needs and the paper leaves out."""
    true, wrong, costs = two_agent_mdp(seed)
    cost, local = costs.sum(axis=0), [np.array(actions) for actions in product((0, 1), repeat=STATES)]
    optimal = min(product(local, local), key=lambda policy: value_of(policy, true, cost).sum())
    value = value_of(optimal, true, cost)
    modified = cost + DISCOUNT * (true - wrong) @ value
    reply = min(local, key=lambda own: value_of((own, optimal[1]), wrong, modified).sum())
    assert reply.tolist() == optimal[0].tolist()
    assert value_of((reply, optimal[1]), wrong, modified) == pytest.approx(value)


def test_theorem_2_fails_for_an_agent_that_minimises_only_its_own_cost():
    def selfish_is_optimal(seed):
        true, _, costs = two_agent_mdp(seed)
        local = [np.array(actions) for actions in product((0, 1), repeat=STATES)]
        optimal = min(product(local, local), key=lambda policy: value_of(policy, true, costs.sum(axis=0)).sum())
        return (min(local, key=lambda own: value_of((own, optimal[1]), true, costs[0]).sum()) == optimal[0]).all()

    assert not all(map(selfish_is_optimal, range(5)))


@given(st.integers(0, 1000), st.integers(1, 8))
def test_corollary_holds_along_any_path_of_the_copy_once_it_is_pinned(seed, horizon):
    random = np.random.default_rng(seed)
    closed_loop, stage = np.array([[0.7, 0.2], [0.1, 0.8]]), np.array([[11.0, -10.0], [-10.0, 10.0]])
    form = solve_discrete_lyapunov(np.sqrt(DISCOUNT) * closed_loop.T, stage)
    measured = random.normal(size=2)
    path = [np.linalg.matrix_power(closed_loop, k) @ measured for k in range(300)]
    true_value = sum(DISCOUNT**k * s @ stage @ s for k, s in enumerate(path))

    def modified_value(first_copy):
        states = [np.array([measured[0], first_copy])]
        for _ in range(horizon):
            states.append(np.array([0.3 * states[-1][0], states[-1][1] + random.normal()]))
        values = [s @ form @ s for s in states]
        stages = sum(DISCOUNT**k * (values[k] - DISCOUNT * values[k + 1]) for k in range(horizon))
        return stages + DISCOUNT**horizon * values[-1]

    assert modified_value(measured[1]) == pytest.approx(true_value)
    assert modified_value(measured[1] + 1) != pytest.approx(true_value)


@pytest.mark.parametrize("horizon", [1, 4])
def test_acados_with_a_wrong_model_and_modified_weights_gives_the_lqr_value_and_policy(horizon):
    # With equal products a * b the modified cost has no cross term, so tunable weights can express it.
    (a, b), (wrong_a, wrong_b), x = (0.9, 0.5), (0.75, 0.6), 0.8
    form = solve_discrete_are([[np.sqrt(DISCOUNT) * a]], [[np.sqrt(DISCOUNT) * b]], [[1.0]], [[1.0]]).item()
    optimal = -DISCOUNT * form * a * b / (1 + DISCOUNT * form * b**2) * x
    q, r = 1 + DISCOUNT * form * (a**2 - wrong_a**2), 1 + DISCOUNT * form * (b**2 - wrong_b**2)
    data = {"plant": "lti", "dt": 1, "steps": 1, "input_limits": [10]}
    data["cost"] = {"formation": 0, "state": [1, 0], "input": [1]}
    data["controller"] = {"horizon": horizon, "discount": DISCOUNT, "terminal": form}
    data["agents"] = {
        "a": {"start": [x, 0], "slot": [0], "model": {"A": [[wrong_a, 0], [0, 0]], "B": [[wrong_b], [0]]}}
    }
    engine = engine_of(data)[1]
    agent = engine.agents["a"]
    engine.negotiate(0, np.array([[x, 0]]))
    assert agent.finish()[0] != pytest.approx(optimal, abs=1e-2)
    agent.configure({"cost.state_1": q, "cost.input": r, "cost.terminal": form / q})
    engine.negotiate(0, np.array([[x, 0]]))
    states, inputs = agent.plan.states[:, 0], agent.plan.inputs[:, 0]
    costs = np.append(q * states[:-1] ** 2 + r * inputs**2, form * states[-1] ** 2)
    assert inputs[0] == pytest.approx(optimal, abs=1e-4)
    assert costs @ DISCOUNT ** np.arange(horizon + 1) == pytest.approx(form * x**2, rel=1e-5)


@pytest.fixture(scope="module")
def process():
    points = np.random.default_rng(0).random((12, 3))
    return Surrogate(points, np.sin(3 * points).sum(axis=1), np.array([0.5]), squared_exponential=True)


def test_lemma_1_gradient_of_ei_matches_finite_differences_and_is_lipschitz(process):
    points, best = np.random.default_rng(1).random((200, 3)), 1.5
    gradient = expected_improvement(process, points, best)[1]
    for axis, step in enumerate(1e-6 * np.eye(3)):
        ahead, behind = (expected_improvement(process, points + sign * step, best)[0] for sign in (1, -1))
        assert gradient[:, axis] == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)
    # At a kink this ratio would grow as the distance shrinks.
    ratios = [np.abs(expected_improvement(process, points + d, best)[1] - gradient).max() / d for d in (1e-3, 1e-6)]
    assert ratios[1] == pytest.approx(ratios[0], rel=0.1)


@given(st.floats(-1, 1), st.floats(0.3, 1))
def test_lemma_2_ei_is_its_integral_and_grows_with_gain_and_deviation(gain, deviation):
    def integral(gain, deviation):
        return quad(lambda y: y * norm.pdf(y, gain, deviation), 0, 12, epsabs=1e-12)[0]

    value, by_gain, by_deviation = improvement(np.array(gain), np.array(deviation))
    assert value == pytest.approx(integral(gain, deviation), abs=1e-9)
    assert by_gain == pytest.approx((integral(gain + 1e-5, deviation) - value) / 1e-5, abs=1e-4)
    assert by_deviation == pytest.approx((integral(gain, deviation + 1e-5) - value) / 1e-5, abs=1e-4)
    assert by_gain > 0 and by_deviation > 0


def test_lookahead_is_ei_at_horizon_1_and_gains_with_each_step(process):
    points = np.random.default_rng(2).random((25, 3))
    values = [lookahead(process, points[:5], 1.0, h, points[5:], np.random.default_rng(0)) for h in (1, 2, 3)]
    assert values[0].tolist() == expected_improvement(process, points[:5], 1.0)[0].tolist()
    assert (values[2] < values[1]).all() and (values[1] < values[0]).all()


def test_two_step_lookahead_matches_the_expected_best_of_two_joint_draws(process):
    """With one point to try later, the two episodes' improvement is that of the lower of two outcomes."""
    points = np.array([[0.0, 0.05, 0.0], [1.0, 1.0, 0.0]])
    mean, covariance = process.predict(points).mean, process.covariance(points)
    best = mean.min()
    outcomes = np.random.default_rng(0).multivariate_normal(mean, covariance, 200_000)
    values = [lookahead(process, points[:1], best, 2, points[1:], np.random.default_rng(s))[0] for s in range(20)]
    assert -np.mean(values) == pytest.approx(np.maximum(best - outcomes.min(axis=1), 0).mean(), rel=0.08)
