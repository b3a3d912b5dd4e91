"""The baseline cost that scores an episode. Learning never changes it."""

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.plants.fleet import Fleet
from formation_mabo.symbolic import BoundFunction, ca

COST, VIOLATION, ERROR = 0, 1, slice(2, None)
"""The columns of a stage: its cost, the distance outside the constraints, and the error from the slot."""


class Score:
    """Each agent's stage cost L_i, from what was measured and commanded."""

    def __init__(self, fleet: Fleet) -> None:
        plant = fleet.plant
        count = len(fleet.names)
        x, u = ca.SX.sym("x", len(plant.states), count), ca.SX.sym("u", len(plant.inputs), count)
        frames = ca.SX.sym("frames", 3, count)
        slots = ca.SX.sym("slots", len(plant.slot), count)
        thetas = [member.defaults | member.constants for member in fleet.members.values()]
        errors = [plant.coupling(x[:, i], frames[:, i], slots[:, i], theta) for i, theta in enumerate(thetas)]
        error_of = dict(zip(fleet.names, errors, strict=True))
        columns = []
        for i, (member, theta) in enumerate(zip(fleet.members.values(), thetas, strict=True)):
            terms = plant.state_cost(x[:, i], frames[:, i], errors[i], theta) + plant.input_cost(u[:, i], theta)
            cost = sum(term.weight * ca.sumsqr(term.residual) for term in terms)
            cost += sum(theta["cost.formation"] * ca.sumsqr(errors[i] - error_of[j]) for j in member.neighbours)
            excess, penalty = plant.constraints(x[:, i], theta)
            violation = ca.sum1(ca.vertcat(0, ca.fmax(excess, 0)))
            columns.append(ca.vertcat(cost + penalty * violation, violation, errors[i]))
        self._own_slots = np.array([member.settings.slot for member in fleet.members.values()])
        self._slots = self._own_slots.copy()
        self._states = np.zeros(x.shape[::-1])
        self._commands = np.zeros(u.shape[::-1])
        self._frames = np.zeros((count, 3))
        self._output = np.zeros((count, 2 + fleet.error_size))
        arrays = [self._states, self._commands, self._frames, self._slots]
        self._function = BoundFunction([x, u, frames, slots], ca.horzcat(*columns), arrays, self._output)

    def stage(self, states: Array, commands: Array, frame: Array) -> Array:
        """(agent, column). `frame` is the formation's pose, or else a row with each agent's own target."""
        self._states[:] = states
        self._commands[:] = commands
        self._frames[:] = frame
        self._slots[:] = self._own_slots if frame.ndim == 1 else 0.0
        self._function.evaluate()
        return self._output.copy()
