"""The optimal control problem (eq:DMPC_par) of a group of agents, in CasADi.

A group of one is an agent's local problem, with a copy of each neighbour's coupling. The whole fleet as
one group has no copies, which is eq:centralized. Every number is a stage parameter, so the expressions
depend only on the plant and the shape of the group, and like agents share one compiled solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.avoidance import wall_count
from formation_mabo.plants.fleet import Fleet
from formation_mabo.plants.interface import Term
from formation_mabo.symbolic import Expression, ca

_WALL_PENALTY = 100.0
"""For each metre, over the weights: more than any pull towards a slot."""


@dataclass(frozen=True)
class StageCost:
    value: Expression
    hessian: Expression
    """Positive semi-definite, over (u, x)."""


class Problem:
    """x is each member's state, then the copies; u is each member's input, then the copies' changes."""

    def __init__(self, fleet: Fleet, members: Sequence[str]) -> None:
        plant = fleet.plant
        self.horizon = fleet.mission.controller.horizon
        outsiders = [j for i in members for j in fleet.neighbours[i] if j not in members]
        self.columns: dict[str, slice] = {}
        self._parameters: list[Expression] = []
        count, copies, size = len(members), len(outsiders), fleet.error_size

        states = ca.SX.sym("x", len(plant.states), count)
        inputs = ca.SX.sym("u", len(plant.inputs), count)
        copy, change = ca.SX.sym("w", size, copies), ca.SX.sym("delta", size, copies)
        self.x = ca.vertcat(ca.vec(states), ca.vec(copy))
        self.u = ca.vertcat(ca.vec(inputs), ca.vec(change))
        self.bounded_inputs: int = inputs.numel()

        vectors, thetas = zip(*(fleet.symbols() for _ in members), strict=True)
        self._declare("theta", ca.horzcat(*vectors))
        slots = self._symbol("slot", len(plant.slot), count)
        frames = self._symbol("frame", 3, count)
        costates = self._symbol("costate", len(plant.states), count)
        dt, discount = self._symbol("dt"), self._symbol("discount")
        progress = self._symbol("progress")
        smoothing, penalty = self._symbol("smoothing"), self._symbol("penalty")
        links = self._symbol("link", copies)
        # For each neighbour: the price on its copy of this agent, then on this agent's copy of it.
        prices = self._symbol("price", size, 2 * copies)
        # Half-planes that each member's position keeps to: normal, then offset.
        walls = self._symbol("wall", 3 * wall_count(fleet), count)
        self.p = ca.vertcat(*self._parameters)

        errors = [plant.coupling(states[:, i], frames[:, i], slots[:, i], thetas[i]) for i in range(count)]
        self.errors = ca.vertcat(*errors)
        running: list[Term] = [Term(smoothing, ca.vec(change))]
        terminal: list[Term] = []
        following, excesses, penalties = [], [], []
        for i, (name, theta) in enumerate(zip(members, thetas, strict=True)):
            terms = plant.state_cost(states[:, i], frames[:, i], errors[i], theta)
            for other in fleet.neighbours[name]:
                if other in members:
                    terms.append(Term(theta["cost.formation"], errors[i] - errors[members.index(other)]))
                else:
                    j = outsiders.index(other)
                    terms.append(Term(links[j] * theta["cost.formation"], errors[i] - copy[:, j]))
            fade = ca.exp(-theta["cost.fade"] * progress)
            running += [Term(fade * weight, error) for weight, error in terms + plant.input_cost(inputs[:, i], theta)]
            terminal += [Term(fade * theta["cost.terminal"] * weight, error) for weight, error in terms]
            following.append(fleet.believed_step(states[:, i], inputs[:, i], theta, dt))
            excess, price = plant.constraints(states[:, i], theta)
            excesses.append(excess)
            penalties.append(discount * price * ca.SX.ones(excess.numel()))
            for wall in ca.vertsplit(walls[:, i], 3) if walls.numel() else ():
                excesses.append(wall[2] - ca.dot(wall[:2], states[:2, i]))
                weights = theta["cost.formation"] + fleet.cost.formation + fleet.tracking_weight
                penalties.append(discount * _WALL_PENALTY * weights)

        agreement: list[Term] = []
        linear = ca.SX(0)
        for j in range(copies):
            linear += links[j] * ca.dot(prices[:, 2 * j], errors[0]) + ca.dot(prices[:, 2 * j + 1], copy[:, j])
            agreement += [Term(links[j] * penalty / 2, errors[0]), Term(penalty / 2, copy[:, j])]

        self.wheels, self.wheel_speeds = _wheel_limits(fleet, members, self.u.numel())
        self.dynamics = ca.vertcat(*following, ca.vec(copy + change))
        self.excess, self.penalties = ca.vertcat(*excesses), ca.vertcat(*penalties)
        both = ca.vertcat(self.u, self.x)
        damping = _damping(ca.dot(ca.vec(costates), ca.vertcat(*following)), both)
        self.running = _cost(running + agreement, linear, discount, both, damping)
        self.terminal = _cost(terminal + agreement, linear, discount, self.x, 0)

    def _symbol(self, name: str, rows: int = 1, columns: int = 1) -> Expression:
        return self._declare(name, ca.SX.sym(name, rows, columns))

    def _declare(self, name: str, symbol: Expression) -> Expression:
        start = sum(parameter.numel() for parameter in self._parameters)
        self.columns[name] = slice(start, start + symbol.numel())
        self._parameters.append(ca.vec(symbol))
        return symbol


_built: WeakKeyDictionary[Fleet, dict[object, Problem]] = WeakKeyDictionary()


def problem_of(fleet: Fleet, members: Sequence[str]) -> Problem:
    """Built once for all lone members with the same base and count of neighbours."""
    first, built = fleet.members[members[0]], _built.setdefault(fleet, {})
    shape = (first.base, len(first.neighbours)) if len(members) == 1 else tuple(members)
    if shape not in built:
        built[shape] = Problem(fleet, members)
    return built[shape]


def _wheel_limits(fleet: Fleet, members: Sequence[str], inputs: int) -> tuple[Array, Array]:
    """Rows that give each wheel's speed from u, and their limits."""
    rows, limits = [], []
    for i, base in enumerate(fleet.members[name].base for name in members):
        for side in (-0.5, 0.5) if base.wheel_speed < np.inf else ():
            rows.append(np.pad([1.0, side * base.wheel_separation], (2 * i, inputs - 2 * i - 2)))
            limits.append(base.wheel_speed)
    return np.array(rows), np.array(limits)


def _cost(terms: list[Term], linear: Expression, discount: Expression, over: Expression, extra: Any) -> StageCost:
    value, hessian = linear, ca.SX(over.numel(), over.numel())
    for weight, residual in terms:
        jacobian = ca.jacobian(residual, over)
        value = value + weight * ca.sumsqr(residual)
        hessian = hessian + 2 * weight * ca.mtimes(jacobian.T, jacobian)
    return StageCost(discount * value, discount * hessian + extra + 1e-8 * ca.SX.eye(over.numel()))


def _damping(weighted_dynamics: Expression, over: Expression) -> Expression:
    """Gauss-Newton ignores the curvature of the dynamics, and then cycles on a unicycle's heading.

    The size of that curvature, taken from the last costates, damps just enough: it follows the weights
    and the period, vanishes near the goal and for linear plants, and leaves the solution unchanged.
    """
    return ca.diag(ca.fabs(ca.diag(ca.hessian(weighted_dynamics, over)[0])))
