"""Tunable values as ROS parameters: declared by a controller, set by the learner."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, ParameterEvent, SetParametersResult
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.exceptions import ParameterException
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import qos_profile_parameter_events

from formation_mabo.control.agent import Agent
from formation_mabo.errors import FormationError, InputError, NodeLost
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.transport.runtime import SpinningNode

_ASK_AGAIN = 1.0
"""Real seconds. A reply is lost while a service is still being discovered."""


def declare_tunables(node: SpinningNode, agent: Agent) -> None:
    def apply(parameters: list[Any]) -> Any:
        values = {p.name: p.value for p in parameters if p.name in agent.values}
        try:
            for name, value in values.items():
                if type(value) not in (int, float):
                    raise InputError(f"{name} must be a number, not {value!r}")
            agent.configure({name: float(value) for name, value in values.items()})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(apply)
    for name, tunable in agent.member.tunables.items():
        allowed = FloatingPointRange(from_value=float(tunable.allowed[0]), to_value=float(tunable.allowed[1]))
        # Dynamic typing lets users write 10 for 10.0.
        descriptor = ParameterDescriptor(
            description=tunable.description, floating_point_range=[allowed], dynamic_typing=True
        )
        try:
            node.declare_parameter(name, float(tunable.default), descriptor)
        except ParameterException as error:
            raise InputError(str(error)) from None


def on_tunables_set(node: SpinningNode, fleet: Fleet, callback: Callable[[str, dict[str, float]], None]) -> None:
    """With an agent's name and the values that its controller took. The defaults of one that starts are not told."""
    members = {node.in_fleet(f"{name}/controller"): name for name in fleet.names}

    def receive(event: Any) -> None:
        if name := members.get(event.node):
            tunables = [each for each in event.changed_parameters if each.name in fleet.members[name].tunables]
            if tunables:
                callback(name, {each.name: float(parameter_value_to_python(each.value)) for each in tunables})

    node.create_subscription(ParameterEvent, "/parameter_events", receive, qos_profile_parameter_events)


class _Call(NamedTuple):
    reply: Any
    sent_at: float


class RemoteNodes:
    """Sets other nodes' parameters, and finds out which of them have stopped answering."""

    def __init__(self, node: SpinningNode, names: list[str]) -> None:
        self._node = node
        self._clients = {
            n: node.create_client(SetParametersAtomically, f"{n}/set_parameters_atomically") for n in names
        }
        self._calls: dict[str, _Call] = {}

    def offer(self, values: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """Does not wait: call it until it has returned each node. A node that is left out is no longer asked."""
        now, taken = self._node.clock.real(), []
        for name, call in list(self._calls.items()):
            if name in values and call.reply.done():
                del self._calls[name]
                result = call.reply.result().result
                if not result.successful:
                    raise FormationError(f"{self._node.in_fleet(name)} refused its parameters: {result.reason}")
                taken.append(name)
            elif name not in values or now - call.sent_at > _ASK_AGAIN:
                self._clients[name].remove_pending_request(self._calls.pop(name).reply)
        for name in values:
            if name not in taken and name not in self._calls and self._clients[name].service_is_ready():
                parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values[name].items()]
                request = SetParametersAtomically.Request(parameters=parameters)
                self._calls[name] = _Call(self._clients[name].call_async(request), now)
        return taken

    def set(self, values: Mapping[str, Mapping[str, Any]], seconds: float, fault: str) -> None:
        pending = dict(values)

        def all_taken() -> bool:
            for name in self.offer(pending):
                del pending[name]
            return not pending

        if not self._node.spin_until(all_taken, seconds, real=True):
            raise NodeLost(f"{', '.join(map(self._node.in_fleet, pending))} {fault} within {seconds:g} s")

    def ping(self, seconds: float, fault: str) -> None:
        self.set({name: {} for name in self._clients}, seconds, fault)
