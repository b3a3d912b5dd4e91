"""An agent that solves its own problem and agrees on a plan with its neighbours."""

from collections.abc import Collection, Mapping
from math import inf, isfinite

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.control.agent import Agent, Effort
from formation_mabo.control.coordination import Admm, DualAscent, default_gain
from formation_mabo.control.message import Block, Message
from formation_mabo.control.planner import COLD_START, Planner
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.graph import hops_from
from formation_mabo.scenario.reference import Reference


class DistributedAgent(Agent):
    """Nobody coordinates the end of a step: each agent marks its last message, and is then not waited for.

    It does so when its rounds are used up, or when everyone within a few hops has settled.
    The payload is the plan (stage, coupling), then the rule's outbox.
    """

    def __init__(self, fleet: Fleet, name: str) -> None:
        super().__init__(fleet, name)
        settings, self.peers = fleet.mission.coordination, fleet.neighbours[name]
        self._planner = planner = Planner(fleet, [name])
        self.seat = planner.seats[name]
        self._shifted = (settings.multipliers or ("shifted" if settings.rule == "admm" else "zero")) == "shifted"
        self._rounds = settings.rounds or (4 if self._shifted else 200)
        self._tolerance = settings.tolerance
        # News of a disagreement travels one hop a round; a quarter of the rounds may go on waiting for it.
        self._reach = max(1, min(max(hops_from(name, fleet.neighbours).values()), self._rounds // 4))

        stages, size, degree = len(planner.errors), fleet.error_size, len(self.peers)
        self._plan_size, self._edge_shape = stages * size, (stages - 1, -1, 2, size)
        self._message = Message.empty(self._plan_size + (stages - 1) * degree * 2 * size)
        self._plan = self._message.payload[: self._plan_size].reshape(stages, size)
        self._copies = planner.copies.reshape(stages, degree, size)
        self._prices = planner.solver.parameter("price")[1:].reshape(stages - 1, degree, 2, size)
        outbox = self._message.payload[self._plan_size :].reshape(self._prices.shape)
        rule = Admm if settings.rule == "admm" else DualAscent
        gain = settings.gain or default_gain(fleet)
        self._rule = rule(gain, self._prices, self._plan[1:], self._copies[1:], outbox)
        planner.solver.parameter("penalty")[1:] = self._rule.penalty
        self._inboxes = {peer: self._inbox(fleet, edge, peer) for edge, peer in enumerate(self.peers)}
        self._overrides: dict[str, float] = {}
        self._fleet, self._present = fleet, self.peers
        self.watched = tuple(other for other in fleet.names if other != name) if fleet.avoids else ()
        self.reset(0)

    def _inbox(self, fleet: Fleet, edge: int, peer: str) -> tuple[int, Array, Array, Array]:
        """A buffer for the peer's payload, with views of its plan and of what it writes for this agent."""
        (stages, size), theirs = self._plan.shape, fleet.neighbours[peer]
        payload = np.zeros(self._plan_size + (stages - 1) * len(theirs) * 2 * size)
        outbox = payload[self._plan_size :].reshape(self._edge_shape)[:, theirs.index(self.name)]
        return edge, payload, payload[self._plan.shape[1] : self._plan_size].reshape(stages - 1, size), outbox

    def configure(self, values: Mapping[str, float]) -> None:
        super().configure(values)
        self._planner.configure(self.name, self.values | self._overrides)

    def head_home(self, home: bool) -> None:
        """Makes for its start on its own, with its tuned model; or else, takes up its slot again."""
        fleet, settings = self._fleet, self.member.settings
        alone = {"cost.formation": 0.0, "cost.fade": 0.0, "cost.terminal": 5.0, "constraints.input_fraction": 1.0}
        self._overrides = alone | fleet.plant.homing(fleet.cost) if home else {}
        self.configure({})
        self.link(() if home else self.peers)
        self.reference = Reference(np.array([[0.0, *settings.start, 0.0, 0.0]])) if home else fleet.reference
        self.seat.slot[:] = 0.0 if home else settings.slot
        self.seat.park(home)

    def link(self, present: Collection[str]) -> None:
        """Plans as if the neighbours that are not `present` did not exist."""
        self._present = tuple(peer for peer in self.peers if peer in present)
        self._planner.solver.parameter("link")[:] = [peer in present for peer in self.peers]

    def layout(self, message: Message) -> list[Block]:
        stages, size = self._plan.shape
        per_stage = f"for {', '.join(self.peers) or 'no neighbour'} in turn, {self._rule.CONTENT}"
        return [
            Block("planned error, a row per stage", stages, size),
            Block(f"a row per stage from 1: {per_stage}", stages - 1, len(self.peers) * 2 * size),
        ]

    def path(self) -> Array | None:
        return self.seat.states[:, :2] if self._fleet.plant.planar else None

    def reset(self, episode: int) -> None:
        self.episode = episode
        self.paths.clear()
        self.seat.forget_commands()
        self._message.payload[:] = 0
        self._restart()

    def _restart(self) -> None:
        self._planner.clear()
        self._prices[:] = 0
        self._cold, self._settled, self._residual = True, 0, inf

    def begin(self, step: int, state: Array, age: float = 0.0) -> Message:
        planner, cold = self._planner, self._cold
        self._step, self._round, self._cold, self._failed = step, 0, False, False
        self._limit = self._rounds * (COLD_START if cold and self._shifted else 1)
        self._heard_settled = self._settled
        self.awaited, self._unheard = list(self._present), len(self._present)
        planner.solver.seconds[0] = 0
        planner.shift()
        self.seat.observe(step, state, self.reference, age)
        if cold:
            self.seat.guess()
        self.seat.steer(self.paths)
        planner.refresh_errors()
        # The last plan's view of this moment, against the measurement.
        surprise = max(map(abs, (planner.errors[0] - self._plan[1]).tolist()))
        if not isfinite(sum(state.tolist())):
            self._fail()
            return self._message.label(self.episode, step, 0, last=True)
        if self._shifted:
            self._prices[:-1] = self._prices[1:]
        else:
            self._prices[:] = 0
        if not (self._shifted and surprise < self._tolerance):
            self._settled = self._heard_settled = 0
        self._plan[:] = planner.errors
        return self._write()

    def hear(self, sender: str, message: Message) -> None:
        edge, payload, plan, outbox = self._inboxes[sender]
        if message.last and sender in self.awaited:
            self.awaited.remove(sender)
        if self._failed or message.payload.size != payload.size:
            return
        payload[:] = message.payload
        if not isfinite(payload.dot(payload)):
            return
        self._copies[0, edge] = payload[: plan.shape[1]]
        self._unheard -= 1
        self._heard_settled = min(self._heard_settled, message.settled)
        if message.round or self._shifted:
            self._rule.update(edge, plan, outbox)

    def advance(self) -> Message | None:
        last = self._message.last
        if not self._round and not self._failed:
            self.seat.keep_clear(self.paths)
        self._round += 1
        if not self._failed and not self._planner.solve():
            self._fail()
        if self._failed:
            return None if last else self._message.label(self.episode, self._step, self._round, last=True)
        self._residual = self._rule.residual()
        calm = self._residual < self._tolerance and (self._shifted or self._round > 1) and bool(self.peers)
        # Silence is not agreement.
        calm, self._unheard = calm and self._unheard <= 0, len(self.awaited)
        self._settled = self._heard_settled = min(self._heard_settled + 1, self._reach) if calm else 0
        self._planner.refresh_errors()
        self._plan[:] = self._planner.errors
        return None if last else self._write()

    def finish(self) -> Array:
        return self.seat.command(safe=self._failed)

    def effort(self) -> Effort:
        residual = self._residual if isfinite(self._residual) else 0.0
        sent = self._round * self._message.data.nbytes
        return Effort(self._round, self._failed, residual, self._planner.solver.seconds[0], sent)

    def _write(self) -> Message:
        self._rule.write()
        last = self._round + 1 >= self._limit or self._settled >= self._reach
        return self._message.label(self.episode, self._step, self._round, last, self._settled)

    def _fail(self) -> None:
        self._restart()
        self._failed = True
        self._message.payload[:] = np.nan
