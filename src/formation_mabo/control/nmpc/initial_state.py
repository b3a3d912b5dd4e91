"""A plan's initial state: the state at the moment when its first command will act."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.estimation.estimator import Estimator
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.plants.fleet import MAX_DELAY_STEPS, Fleet
from formation_mabo.symbolic import BoundFunction, ca


class InitialState(Protocol):
    @property
    def model(self) -> dict[str, float]:
        """The parameters that it has estimated while driving."""

    @property
    def delay(self) -> float:
        """Of a command, as it now believes, s."""

    def configure(self, values: Mapping[str, float]) -> None: ...

    def reset(self) -> None: ...

    def sense(self, readings: Iterable[Reading], due: float) -> None:
        """A guard's readings since the last step. `due` is the next command's time, on the readings' clock."""

    def state(self, step: int, measured: Array, age: float) -> Array:
        """`age` is how long before the next command is sent the state was measured."""

    def sent(self, command: Array) -> None: ...


class MeasuredState:
    """The measurement, predicted on under the commands that are still on their way."""

    def __init__(self, fleet: Fleet, name: str) -> None:
        self._member = fleet.members[name]
        self._dt = fleet.mission.dt
        x = ca.SX.sym("x", len(fleet.plant.states))
        u = ca.SX.sym("u", len(fleet.plant.inputs))
        vector, theta = fleet.symbols()
        self._state = np.zeros(x.numel())
        self._input = np.zeros(u.numel())
        self._theta = np.zeros(vector.numel())
        following = fleet.believed_step(x, u, theta, self._dt)
        self._model = BoundFunction(
            [x, u, vector], following, [self._state, self._input, self._theta], self._state.copy()
        )
        self.delay = 0.0
        self._sent = np.zeros((MAX_DELAY_STEPS + 1, u.numel()))
        """The latest commands, the newest first."""

    @property
    def model(self) -> dict[str, float]:
        return {}

    def configure(self, values: Mapping[str, float]) -> None:
        self._theta[:] = self._member.vector(values)
        self.delay = values["model.delay"]

    def reset(self) -> None:
        self._sent[:] = 0

    def sense(self, readings: Iterable[Reading], due: float) -> None:
        """The measurement is all that it uses."""

    def state(self, step: int, measured: Array, age: float) -> Array:
        self._state[:] = measured
        steps = min((age + self.delay) / self._dt, MAX_DELAY_STEPS)
        if steps > 0:
            whole = int(steps)
            self._advance(self._sent[whole], steps - whole)
            for command in self._sent[:whole][::-1]:
                self._advance(command, 1.0)
        return self._state

    def sent(self, command: Array) -> None:
        self._sent[1:] = self._sent[:-1]
        self._sent[0] = command

    def _advance(self, command: Array, share: float) -> None:
        self._input[:] = command
        self._model.evaluate()
        self._state += share * (self._model.output - self._state)


class EstimatedState:
    """The estimator's pose and motor speeds. Without a guard's readings, the measurement feeds it."""

    def __init__(self, fleet: Fleet, name: str) -> None:
        self._dt = fleet.mission.dt
        self.estimator = Estimator(fleet, name)
        self._due = 0.0
        self._sensed = False

    @property
    def model(self) -> dict[str, float]:
        return self.estimator.model

    @property
    def delay(self) -> float:
        return self.estimator.delay

    def configure(self, values: Mapping[str, float]) -> None:
        self.estimator.configure(values)

    def reset(self) -> None:
        self.estimator.reset()
        self._sensed = False

    def sense(self, readings: Iterable[Reading], due: float) -> None:
        self.estimator.receive(readings)
        self._due = due
        self._sensed = True

    def state(self, step: int, measured: Array, age: float) -> Array:
        if not self._sensed:
            self._due = step * self._dt
            self.estimator.receive([Reading(Source.POSE, self._due - age, tuple(measured.tolist()))])
        self._sensed = False
        return self.estimator.state_when_obeyed(self._due)

    def sent(self, command: Array) -> None:
        self.estimator.receive([Reading(Source.COMMAND, self._due, tuple(command.tolist()))])
