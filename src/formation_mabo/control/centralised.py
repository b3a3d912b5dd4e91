"""The centralised controller (eq:centralized): the first agent plans for the whole fleet."""

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.agent import Agent, Effort
from formation_mabo.control.message import Block, Message
from formation_mabo.control.planner import COLD_START, Planner
from formation_mabo.plants.fleet import Fleet

_MAX_TURN = 0.5
"""Radians by which one iteration may change a planned heading."""


class Follower(Agent):
    """Sends its state's age, its state and its parameters in round 0, and hears its command in round 1."""

    def __init__(self, fleet: Fleet, name: str) -> None:
        super().__init__(fleet, name)
        self.peers = fleet.names[:1]
        self._shape, self._index = (len(fleet.names), len(fleet.plant.inputs)), fleet.names.index(name)
        self._report = Message.empty(1 + len(fleet.plant.states) + len(self.values))
        self._reply = Message.empty(0)

    def layout(self, message: Message) -> list[Block]:
        if message is self._report:
            return [Block("age of the state, state, parameters", 1, message.payload.size)]
        return [Block("commands, a row per agent", *self._shape)] if message.payload.size else []

    def reset(self, episode: int) -> None:
        self.episode = episode

    def begin(self, step: int, state: Array, age: float = 0.0) -> Message:
        self._step, self._replied, self.awaited = step, False, list(self.peers)
        self._commands = np.zeros(self._shape)
        self._report.payload[:] = [age, *state, *self.values.values()]
        return self._report.label(self.episode, step, 0, last=False)

    def hear(self, sender: str, message: Message) -> None:
        if message.last and message.payload.size == self._commands.size:
            self._commands[:] = np.nan_to_num(message.payload, posinf=0, neginf=0).reshape(self._shape)

    def advance(self) -> Message | None:
        if self._replied:
            return None
        self._replied = True
        return self._reply.label(self.episode, self._step, 1, last=True)

    def finish(self) -> Array:
        command: Array = self._commands[self._index]
        return command

    def effort(self) -> Effort:
        return Effort(2, 0, 0.0, 0.0, self._report.data.nbytes + self._reply.data.nbytes)


class Leader(Follower):
    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet, fleet.names[0])
        self.peers, self._settings = fleet.names[1:], fleet.mission.coordination
        self._planner, self._states = Planner(fleet, fleet.names), len(fleet.plant.states)
        yaw = fleet.plant.state_index("yaw")
        self._headings = slice(0) if yaw is None else slice(yaw, None, self._states)
        self._reply = Message.empty(self._shape[0] * self._shape[1])
        self.reset(0)

    def reset(self, episode: int) -> None:
        super().reset(episode)
        self._planner.clear()
        self._cold = True
        self._known: dict[str, list[float]] = {}
        for seat in self._planner.seats.values():
            seat.forget_commands()

    def begin(self, step: int, state: Array, age: float = 0.0) -> Message:
        report = super().begin(step, state, age)
        self._reports = {self.name: report.payload}
        self._failed, self._iterations, self._change = False, 0, 0.0
        self._planner.solver.seconds[0] = 0
        return report

    def hear(self, sender: str, message: Message) -> None:
        if not message.last and message.payload.size == self._report.payload.size:
            self._reports[sender] = message.payload.copy()

    def advance(self) -> Message | None:
        if not self._replied:
            self._failed = len(self._reports) < self._shape[0] or not self._plan()
            self._cold = self._failed
            if self._failed:
                self._planner.clear()
            self._commands[:] = [seat.command(self._failed) for seat in self._planner.seats.values()]
            self._reply.payload[:] = self._commands.ravel()
        return super().advance()

    def effort(self) -> Effort:
        sent = super().effort().bytes_sent
        return Effort(self._iterations, self._failed, self._change, self._planner.solver.seconds[0], sent)

    def _plan(self) -> bool:
        planner = self._planner
        planner.shift()
        for name, seat in planner.seats.items():
            age, state, values = np.split(self._reports[name], [1, 1 + self._states])
            if values.tolist() != self._known.get(name):
                self._known[name] = values.tolist()
                planner.configure(name, dict(zip(self.values, self._known[name], strict=True)))
            seat.observe(self._step, state, self.reference, float(age[0]))
            if self._cold:
                seat.guess()
        paths = {name: (seat.states[:, :2].copy(), True) for name, seat in planner.seats.items()}
        for seat in planner.seats.values():
            seat.steer(paths)
            seat.keep_clear(paths)
        planner.refresh_errors()
        for _ in range((self._settings.rounds or 4) * (COLD_START if self._cold else 1)):
            before = planner.errors.copy()
            self._iterations += 1
            if not self._improve():
                return False
            planner.refresh_errors()
            self._change = float(np.sqrt(np.mean((planner.errors - before) ** 2)))
            if self._change < self._settings.tolerance:
                break
        return True

    def _improve(self) -> bool:
        """One iteration, shortened if it turns far. A full one can land on a plan that spins round and reverses."""
        solver = self._planner.solver
        states, inputs = solver.x.copy(), solver.u.copy()
        if not self._planner.solve():
            return False
        turn = np.abs(solver.x - states)[:, self._headings].max(initial=0.0)
        if turn > _MAX_TURN:
            solver.x[:] = states + (solver.x - states) * _MAX_TURN / turn
            solver.u[:] = inputs + (solver.u - inputs) * _MAX_TURN / turn
        return True
