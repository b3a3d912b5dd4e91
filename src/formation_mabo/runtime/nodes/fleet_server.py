"""The operator's side of `formation_mabo.connect()`: it carries out each request once, and publishes a heartbeat."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from math import inf, isfinite

from formation_mabo.navigation.formation_reference import Refused
from formation_mabo.runtime import topics
from formation_mabo.runtime.bus import Bus
from formation_mabo.runtime.fleet_status import aged, fleet_state, robot_status
from formation_mabo.runtime.messages import Reply
from formation_mabo.runtime.requests import LEASE, Answer, Call, Calls, FleetStatus, Heartbeat
from formation_mabo.supervision.operator import Operator, State
from formation_mabo.supervision.records import Record

_PERIOD, _UNHEARD_PERIOD = 0.2, 1.0
"""Real seconds between heartbeats, with and without a known subscriber. A discovery server may name none before one."""
_RECENT_GOALS = 4
"""In each heartbeat. A client asks for any other."""
_SHORTEST_STOP = 1.0
"""Real seconds for which a release waits. Copies of the stop that are still under way would latch it again."""


@dataclass
class _Session:
    last_serial: int = 0
    heard_at: float = -inf
    answers: dict[int, Answer] = field(default_factory=dict)


class FleetServer:
    def __init__(
        self,
        bus: Bus,
        operator: Operator,
        switches: Mapping[str, Callable[[], Reply]],
        on_change: Callable[[], None],
        learning: bool,
        rehearsal: bool,
    ) -> None:
        """`switches` carry out the commands that services offer too. `on_change` follows each batch of requests."""
        self._clock = bus.clock
        self._operator = operator
        self._switches = switches
        self._on_change = on_change
        self._learning = learning
        self._rehearsal = rehearsal
        self._process = bus.clock.process_number()
        self._serials = count()
        self._sessions: dict[str, _Session] = {}
        self._solve_times: dict[str, float] = {}
        self._stopped_at: float | None = None
        self._latest: Heartbeat | None = None
        self._publisher = bus.advertise(topics.HEARTBEAT)
        bus.subscribe(topics.REQUESTS, self._on_calls)
        bus.every(_PERIOD, self._beat, real=True)
        if learning:
            bus.every_in_background(_UNHEARD_PERIOD, self._beat_while_busy)

    def on_record(self, name: str, record: Record) -> None:
        if isfinite(record.effort.solver_seconds):
            self._solve_times[name] = record.effort.solver_seconds

    def publish(self) -> None:
        operator, now, real = self._operator, self._clock.now(), self._clock.real()
        self._note_stop(real)
        # By then, every copy of their requests is too old to be taken for new.
        self._sessions = {name: each for name, each in self._sessions.items() if real - each.heard_at < 2 * LEASE}
        status = FleetStatus(
            state=fleet_state(operator, self._learning),
            armed=operator.switches.armed,
            stopped=operator.switches.stopped,
            learning=self._learning,
            rehearsal=self._rehearsal,
            robots={
                name: robot_status(robot, now, self._solve_times.get(name))
                for name, robot in operator.roster.robots.items()
            },
            goals=list(operator.goals.recent)[-_RECENT_GOALS:],
        )
        answers = {name: dict(session.answers) for name, session in self._sessions.items()}
        self._latest = Heartbeat(
            operator=self._process, serial=next(self._serials), stamp=real, status=status, answers=answers
        )
        self._publisher.publish(self._latest)

    def _beat(self) -> None:
        overdue = self._latest is None or self._clock.real() - self._latest.stamp >= _UNHEARD_PERIOD
        if overdue or self._publisher.count_subscribers():
            self.publish()

    def _beat_while_busy(self) -> None:
        """In another thread, while a fit holds up the node. An operator that hangs in an episode falls silent."""
        latest, real = self._latest, self._clock.real()
        if latest and self._operator.state is State.IDLE and real - latest.stamp > 2 * _PERIOD:
            status = aged(latest.status, real - latest.stamp)
            changes = {"serial": next(self._serials), "stamp": real, "status": status}
            self._publisher.publish(latest.model_copy(update=changes))

    def _note_stop(self, real: float) -> None:
        if not self._operator.switches.stopped:
            self._stopped_at = None
        elif self._stopped_at is None:
            self._stopped_at = real

    def _on_calls(self, message: Calls) -> None:
        real = self._clock.real()
        if message.operator != self._process or real - message.stamp > LEASE or not message.calls:
            return
        session = self._sessions.setdefault(message.client, _Session())
        session.heard_at = real
        oldest = message.calls[0].serial
        session.answers = {serial: answer for serial, answer in session.answers.items() if serial >= oldest}
        before = session.last_serial
        for call in message.calls:
            if call.serial <= session.last_serial:
                continue
            answer = self._carry_out(call, real)
            if answer is None:
                break
            session.answers[call.serial] = answer
            session.last_serial = call.serial
        if session.last_serial != before:
            self._on_change()
            self.publish()

    def _carry_out(self, call: Call, real: float) -> Answer | None:
        """None if it must wait."""
        operator, now = self._operator, self._clock.now()
        self._note_stop(real)
        if call.command == "goal" and call.goal:
            try:
                return Answer(goal=operator.submit(call.goal, now, call.goal_id))
            except Refused as reason:
                return Answer(refusal=f"the goal is refused: {reason}")
        if call.command == "cancel":
            operator.cancel(call.goal_id, now)
        if call.command in ("cancel", "query"):
            goal = operator.goals.get(call.goal_id)
            return Answer(goal=goal, refusal="" if goal else f"the fleet remembers no goal '{call.goal_id}'")
        if call.command == "confirm" and operator.state is not State.PLACING:
            return Answer(refusal="the fleet is not waiting for its robots to be put on their starts")
        if call.command == "release" and self._stopped_at is not None:
            if call.made_at < self._stopped_at:
                return Answer(refusal="the fleet was stopped after this release was asked for")
            if real - self._stopped_at < _SHORTEST_STOP:
                return None
        if call.command == "stop":
            self._stopped_at = real
        if call.command not in self._switches:
            return Answer(refusal="the request holds no goal")
        reply = self._switches[call.command]()
        return Answer(refusal="" if reply.success else reply.message)
