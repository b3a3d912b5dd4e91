"""A car-like robot whose wheelbase and steering trim are not known exactly."""

from typing import ClassVar

import casadi as ca
from pydantic import NonNegativeFloat, PositiveFloat

from formation_mabo.plants import Plant, Section, Term, Tunable, rk4, weight


class CarCost(Section):
    formation: NonNegativeFloat
    position: NonNegativeFloat
    input: tuple[NonNegativeFloat, NonNegativeFloat]


class Chassis(Section):
    wheelbase: PositiveFloat = 0.3
    trim: float = 0.0


def drive(x, u, wheelbase, trim, dt):
    def rate(s):
        return ca.vertcat(s[3] * ca.cos(s[2]), s[3] * ca.sin(s[2]), s[3] * ca.tan(u[1] + trim) / wheelbase, u[0])

    return rk4(rate, x, dt)


class Car(Plant):
    # Each name, and the field of the odometry or the twist that carries it on ROS.
    states: ClassVar = {"x": "x", "y": "y", "yaw": "yaw", "speed": "vx"}
    inputs: ClassVar = {"acceleration": "vx", "steering": "wz"}
    slot = ("x", "y")
    Cost, Model, Truth = CarCost, Chassis, Chassis

    def tunables(self, mission, agent, cost, model):
        return [
            weight("cost.position", cost.position, "Weight on the distance from the slot."),
            weight("cost.acceleration", cost.input[0], "Weight on the acceleration."),
            weight("cost.steering", cost.input[1], "Weight on the steering angle."),
            Tunable("model.wheelbase", model.wheelbase, "Between the axles, m.", (0.1, 1.0), (0.01, 10.0), log=True),
            Tunable("model.trim", model.trim, "The steering angle at a command of zero.", (-0.2, 0.2), (-0.5, 0.5)),
        ]

    def step(self, x, u, theta, dt):
        return drive(x, u, theta["model.wheelbase"], theta["model.trim"], dt)

    def true_step(self, x, u, truth, model, dt):
        return drive(x, u, truth.wheelbase, truth.trim, dt)

    def coupling(self, x, frame, slot, theta):
        cos, sin = ca.cos(frame[2]), ca.sin(frame[2])
        return x[:2] - frame[:2] - ca.vertcat(cos * slot[0] - sin * slot[1], sin * slot[0] + cos * slot[1])

    def state_cost(self, x, frame, error, theta):
        return [Term(theta["cost.position"], error)]

    def input_cost(self, u, theta):
        return [Term(theta["cost.acceleration"], u[0]), Term(theta["cost.steering"], u[1])]
