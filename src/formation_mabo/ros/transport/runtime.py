"""What all nodes share: start-up, settings and spinning."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import inf
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from formation_mabo.errors import InputError
from formation_mabo.ros.main import stop_signals
from formation_mabo.ros.transport.clock import Clock, SimulatedClock, Timer
from formation_mabo.scenario.document import suggestion
from formation_mabo.scenario.loading import Scenario, read_scenario
from formation_mabo.scenario.schema import Mission

try:
    from rclpy.experimental.events_executor import EventsExecutor as Executor
except ImportError:
    Executor = SingleThreadedExecutor

T = TypeVar("T")
_LONGEST_SLEEP = 0.1
"""Real seconds. A signal does not wake the executor."""
_ATTEND_EVERY = 0.05
_SLACK = 0.3
"""Of a timer's period. Waking up costs more than most timers' work."""
_SHORTEST_SLEEP = 5e-4
"""With less, the executor may time out before it has looked at its messages."""


def latched(depth: int) -> Any:
    """Reliable, and kept for late subscribers, so that nodes may start in any order."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def latest(depth: int = 5) -> Any:
    """Best effort, for data that are soon replaced. As a subscription it matches any publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class SpinningNode(Node):
    """Spun by its own loop, which ends in KeyboardInterrupt while messages can still be sent."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._of_an_agent = name in ("controller", "guard")
        self.clock = Clock()
        if self.get_parameter("use_sim_time").value:
            self.clock = SimulatedClock(lambda: 1e-9 * self.get_clock().now().nanoseconds)
        self._beats: list[Timer] = []
        self._attended_at = -inf
        self._closing = ExitStack()
        self._spinner = Executor()
        self._spinner.add_node(self)

    @property
    def agent_name(self) -> str:
        return str(self.get_namespace()).rpartition("/")[2]

    @property
    def fleet_root(self) -> str:
        """The namespace that the whole fleet was pushed into; empty if none."""
        namespace = str(self.get_namespace())
        return namespace.rpartition("/")[0] if self._of_an_agent else namespace.rstrip("/")

    def in_fleet(self, name: str) -> str:
        """The full name of something in the fleet's namespace, such as `fleet/arm` or `robot2/path`."""
        return f"{self.fleet_root}/{name}"

    def agent_in(self, mission: Mission) -> str:
        if self.agent_name not in mission.agents:
            hint = suggestion(self.agent_name, mission.agents)
            raise InputError(f"the namespace of a {self.get_name()} must be an agent's name; {hint}")
        return self.agent_name

    def every(self, seconds: float, callback: Callable[[], None], slack: float = _SLACK) -> Timer:
        """Unlike a ROS timer, it goes on while simulated time stands."""
        self._beats.append(Timer(self.clock, seconds, callback, slack))
        return self._beats[-1]

    def setting(self, name: str, default: T, description: str) -> T:
        """A parameter that is read once, at the start."""
        descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        value = self.declare_parameter(name, default, descriptor).value
        if isinstance(default, float) and type(value) is int:
            value = float(value)
        if type(value) is not type(default):
            raise InputError(f"the parameter {name} must be of type {type(default).__name__}, not {value!r}")
        typed: T = value
        return typed

    def scenario(self) -> Scenario:
        if name := self.setting("scenario", "", "A scenario file, or a shipped scenario's name."):
            generation = self.setting("generation", 0, "Replaces the scenario's controller.generation, unless 0.")
            return read_scenario(name).with_settings("controller", generation=generation or None)
        raise InputError(f"{self.get_name()} needs a scenario: --ros-args -p scenario:=triangle")

    def spin_until(self, condition: Callable[[], object], seconds: float = inf, *, real: bool = False) -> bool:
        """False if the time ran out: the robots' time, or `real` time."""
        read = self.clock.real if real else self.clock.now
        deadline = read() + seconds
        while not condition():
            left = deadline - read()
            if left <= 0:
                return False
            self.spin_once(left * self.clock.pace if real else left)
        return True

    def spin_for(self, seconds: float = inf, *, real: bool = False) -> None:
        self.spin_until(lambda: False, seconds, real=real)

    def poll(self) -> None:
        """For long work outside the node's loop: now and then, it handles what has come."""
        if self.clock.real() - self._attended_at > _ATTEND_EVERY:
            self.spin_for(_ATTEND_EVERY / 10 if self._beats else _SHORTEST_SLEEP, real=True)
            self._attended_at = self.clock.real()

    def spin_once(self, longest: float) -> None:
        """Until one message has been handled, for at most so much of the robots' time."""
        if stop_signals:
            raise KeyboardInterrupt
        clock = self.clock
        if longest > 0:
            next_beat = min([timer.latest for timer in self._beats], default=inf)
            sleep = min(longest / clock.pace, _LONGEST_SLEEP, next_beat - clock.real())
            self._spinner.spin_once(max(sleep, _SHORTEST_SLEEP))
        real = clock.real()
        for timer in self._beats:
            if real >= timer.earliest or clock.simulated:
                timer.poll(clock.now(), real)

    def on_close(self, callback: Callable[[], None]) -> None:
        self._closing.callback(callback)

    def close(self) -> None:
        self._closing.close()
        self._spinner.shutdown()
        self.destroy_node()


@contextmanager
def running(name: str, ros_arguments: Sequence[str] = ()) -> Iterator[SpinningNode]:
    """`ros_arguments` are for a node that was not started with `--ros-args`. It keeps no log file."""
    own = [name, "--ros-args", "--disable-external-lib-logs", *ros_arguments]
    rclpy.init(args=None if "--ros-args" in sys.argv else own, signal_handler_options=SignalHandlerOptions.NO)
    node = SpinningNode(name)
    try:
        yield node
    finally:
        node.close()
        rclpy.try_shutdown()
