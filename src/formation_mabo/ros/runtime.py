"""What all nodes share: start-up, settings and spinning."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from formation_mabo.errors import InputError
from formation_mabo.ros.main import stop_signals
from formation_mabo.scenario.document import suggestion
from formation_mabo.scenario.loading import Scenario, read_scenario
from formation_mabo.scenario.schema import Mission

try:
    from rclpy.experimental.events_executor import EventsExecutor as Executor
except ImportError:
    Executor = SingleThreadedExecutor

T = TypeVar("T")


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
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._spinner = Executor()
        self._spinner.add_node(self)

    @property
    def agent_name(self) -> str:
        return str(self.get_namespace()).rpartition("/")[2]

    def agent_in(self, mission: Mission) -> str:
        if self.agent_name not in mission.agents:
            hint = suggestion(self.agent_name, mission.agents)
            raise InputError(f"the namespace of a {self.get_name()} must be an agent's name; {hint}")
        return self.agent_name

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """By the steady clock, which neither `use_sim_time` nor a clock's correction can stop."""
        self.create_timer(seconds, callback, clock=self._steady)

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
            return read_scenario(name)
        raise InputError(f"{self.get_name()} needs a scenario: --ros-args -p scenario:=triangle")

    def spin_until(self, condition: Callable[[], object], seconds: float = inf) -> bool:
        """False if the time ran out. It goes by the steady clock."""
        deadline = time.monotonic() + seconds
        while not condition():
            if stop_signals:
                raise KeyboardInterrupt
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            self._spinner.spin_once(timeout_sec=min(left, 0.05))
        return True

    def spin_for(self, seconds: float = inf) -> None:
        self.spin_until(lambda: False, seconds)

    def close(self) -> None:
        self._spinner.shutdown()
        self.destroy_node()


@contextmanager
def running(name: str) -> Iterator[SpinningNode]:
    rclpy.init(args=None if "--ros-args" in sys.argv else [], signal_handler_options=SignalHandlerOptions.NO)
    node = SpinningNode(name)
    try:
        yield node
    finally:
        node.close()
        rclpy.try_shutdown()
