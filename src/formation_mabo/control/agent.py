"""An agent does no I/O: its state and its neighbours' messages go in, its message and its command come out.

Every engine drives a step the same way:

    message = agent.begin(step, state)
    while message:
        # send it to agent.peers, and call agent.receive() for everyone in agent.awaited
        message = agent.advance()
    command = agent.finish()
"""

from abc import ABC, abstractmethod
from cmath import isfinite
from collections.abc import Collection, Iterable, Mapping

from formation_mabo.arrays import Array, as_points
from formation_mabo.control.message import Block, Message
from formation_mabo.control.nmpc.passing import Path
from formation_mabo.errors import InputError
from formation_mabo.estimation.readings import Reading
from formation_mabo.navigation.setpoint import Setpoint
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.document import suggestion
from formation_mabo.supervision.records import Effort


class Agent(ABC):
    """One robot's controller, whatever the scheme and the engine."""

    peers: tuple[str, ...]
    """Those that it exchanges messages with."""
    awaited: list[str]
    """Peers that have not sent their last message of this step."""

    watched: tuple[str, ...] = ()
    """Those whose `path` it must get through `on_path` after `begin`, to keep clear of them."""

    guided: tuple[str, ...] = ()
    """Those that it plans for, and whose setpoints it must `follow` before `begin`."""

    def __init__(self, fleet: Fleet, name: str) -> None:
        self.name = name
        self.member = fleet.members[name]
        self.values = self.member.defaults
        self.avoids = fleet.avoids
        self.episode = 0
        self.paths: dict[str, Path] = {}

    def configure(self, values: Mapping[str, float]) -> None:
        """Takes all of the values or, if one is wrong, none."""
        for name, value in values.items():
            if name not in self.values:
                raise InputError(f"{self.name} has no parameter {name}; {suggestion(name, self.values)}")
            if objection := self.member.tunables[name].objection(value):
                raise InputError(f"{self.name}: {objection}")
        self.values = self.values | dict(values)

    def prepare(self) -> None:  # noqa: B027
        """Compiles all that it may come to need, so that no step is held up by it."""

    def watch(self, others: Iterable[str]) -> None:  # noqa: B027
        """From now on only these can come near."""

    def follow(self, name: str, setpoint: Setpoint) -> None:  # noqa: B027
        """Until it is given a setpoint, a robot follows the scenario's reference."""

    def sense(self, readings: Collection[Reading], due: float) -> None:  # noqa: B027
        """Before `begin`: its guard's readings. `due` is the next command's time, on the readings' clock."""

    def path(self) -> Array | None:
        """Where it expects to be over the horizon, as of `begin`, if it plans on the floor itself."""
        return None

    def on_path(self, other: str, path: Array, yields: bool = True) -> None:
        """`path` is (stage, 2), and is kept. `yields`: the other robot does its share of keeping clear."""
        places = as_points(path)
        if isfinite(sum(places.tolist())):
            self.paths[other] = Path(places, yields)
        else:
            self.paths.pop(other, None)

    @abstractmethod
    def layout(self, message: Message) -> list[Block]:
        """Of the payload of one of its own messages."""

    @abstractmethod
    def reset(self, episode: int) -> None:
        """Forgets everything but the parameters."""

    @abstractmethod
    def begin(self, step: int, state: Array, age: float = 0.0) -> Message:
        """`age`: how long before the command will be sent the state was measured."""

    @abstractmethod
    def receive(self, sender: str, message: Message) -> None: ...

    @abstractmethod
    def advance(self) -> Message | None:
        """Solves with the messages received. Returns the next message, or None when the rounds are over."""

    @abstractmethod
    def finish(self) -> Array:
        """The command of the best plan so far; zero if the solver failed."""

    @abstractmethod
    def effort(self) -> Effort: ...
