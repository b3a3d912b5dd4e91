"""A linear system with two states and one input, as in the paper's first example."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from formation_mabo.arrays import Array
from formation_mabo.plants.interface import Plant, Symbols, Term
from formation_mabo.plants.tunable import UNBOUNDED, Tunable, weight
from formation_mabo.scenario.fields import NonNegative, Number, Pair, Positive, Section
from formation_mabo.scenario.schema import AgentSettings, Mission
from formation_mabo.symbolic import Expression, ca

Column = tuple[tuple[Number], tuple[Number]]
_A_SPAN = 0.2
"""The search range either side of an entry of A, which is taken to be roughly known."""


class LtiCost(Section):
    formation: NonNegative = Field(description="On the difference between neighbours' errors in x1.")
    state: tuple[NonNegative, NonNegative] = Field(description="On the squares of x1's error and of x2.")
    input: tuple[NonNegative] = Field(description="On the square of u.")
    violation: NonNegative = Field(100.0, description="On the distance of x1 outside its bounds.")


class LtiModel(Section):
    A: tuple[Pair, Pair] = Field(description="State matrix, 2 by 2.")
    B: Column = Field(description="Input matrix, 2 by 1.")
    input_gain: tuple[Positive] = Field((1.0,), description="Multiplies B.")


class LtiTruth(Section):
    A: tuple[Pair, Pair] | None = Field(None, description="State matrix; the model's if left out.")
    B: Column | None = Field(None, description="Input matrix; the model's if left out.")
    input_gain: tuple[Positive] = Field((1.0,), description="Multiplies B.")


class Lti(Plant):
    states: ClassVar = {"x1": "x", "x2": "vx"}
    inputs: ClassVar = {"u": "vx"}
    slot = ("x1",)
    Cost, Model, Truth = LtiCost, LtiModel, LtiTruth

    def tunables(self, mission: Mission, agent: AgentSettings, cost: LtiCost, model: LtiModel) -> list[Tunable]:
        if agent.bounds and agent.bounds[0] >= agent.bounds[1]:
            raise ValueError("`bounds` must be [lower, upper] with lower < upper")
        a, b = np.array(model.A), np.array(model.B)[:, 0] * model.input_gain[0]
        # The most that one command moves the state sets the scale of offsets and margins.
        stride = float(np.abs(b).max()) * mission.input_limits[0]
        margin = min(2 * stride, (agent.bounds[1] - agent.bounds[0]) / 2) if agent.bounds else 0.0

        def entry(name: str, value: float, span: float, searched: bool = False) -> Tunable:
            text = f"Entry {name[1:]} of the believed {name[0].upper()}."
            return Tunable(f"model.{name}", value, text, (value - span, value + span), searched=searched)

        return [
            weight("cost.state_1", cost.state[0], "Weight on the error in x1."),
            weight("cost.state_2", cost.state[1], "Weight on x2."),
            weight("cost.input", cost.input[0], "Weight on the input."),
            Tunable("cost.offset", 0.0, "Moves the target of x1.", (-2 * stride, 2 * stride)),
            *(entry(f"a{i + 1}{j + 1}", float(a[i, j]), _A_SPAN, searched=i == j) for i in range(2) for j in range(2)),
            *(entry(f"b{i + 1}", float(b[i]), float(np.abs(b).max()) / 2) for i in range(2)),
            Tunable("constraints.backoff", 0.0, "Tightens both bounds on x1.", (0.0, margin), (0.0, UNBOUNDED)),
        ]

    def constants(self, agent: AgentSettings, cost: LtiCost) -> dict[str, float]:
        lower, upper = agent.bounds or (0.0, 0.0)
        return {"lower": lower, "upper": upper, "bounded": bool(agent.bounds), "violation": cost.violation}

    def step(self, x: Expression, u: Expression, theta: Symbols, dt: Expression) -> Expression:
        return ca.vertcat(
            theta["model.a11"] * x[0] + theta["model.a12"] * x[1] + theta["model.b1"] * u[0],
            theta["model.a21"] * x[0] + theta["model.a22"] * x[1] + theta["model.b2"] * u[0],
        )

    def true_step(self, x: Expression, u: Expression, truth: LtiTruth, model: LtiModel, dt: float) -> Expression:
        a, b = ca.DM(np.array(truth.A or model.A)), ca.DM(np.array(truth.B or model.B))
        return ca.mtimes(a, x) + b * truth.input_gain[0] * u[0]

    def coupling(self, x: Expression, frame: Expression, slot: Expression, theta: Symbols) -> Expression:
        return x[0] - slot[0] - theta["cost.offset"]

    def state_cost(self, x: Expression, frame: Expression, error: Expression, theta: Symbols) -> list[Term]:
        return [Term(theta["cost.state_1"], error), Term(theta["cost.state_2"], x[1])]

    def input_cost(self, u: Expression, theta: Symbols) -> list[Term]:
        return [Term(theta["cost.input"], u[0])]

    def constraints(self, x: Expression, theta: Symbols) -> tuple[Expression, Expression]:
        outside = ca.vertcat(theta["lower"] - x[0], x[0] - theta["upper"]) + theta["constraints.backoff"]
        return theta["bounded"] * (outside + 1) - 1, theta["violation"]

    def margins(self, agent: AgentSettings, spread: Array) -> dict[str, float]:
        return {"constraints.backoff": 3 * float(spread[0])} if agent.bounds else {}
