"""Tunable values as ROS parameters: declared by a controller, set by the learner."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.exceptions import ParameterException
from rclpy.parameter import Parameter

from formation_mabo.control.agent import Agent
from formation_mabo.errors import FormationError, InputError, NodeLost
from formation_mabo.ros.transport.runtime import SpinningNode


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


class RemoteNodes:
    """Sets other nodes' parameters, and finds out which of them have stopped answering."""

    def __init__(self, node: SpinningNode, names: list[str]) -> None:
        self._node = node
        self._clients = {
            n: node.create_client(SetParametersAtomically, f"{n}/set_parameters_atomically") for n in names
        }

    def set(self, values: Mapping[str, Mapping[str, Any]], seconds: float, fault: str) -> None:
        """Asks again every second, because a reply is lost while a service is still being discovered."""
        pending, deadline = dict(values), self._node.clock.real() + seconds
        while pending:
            if self._node.clock.real() > deadline:
                raise NodeLost(f"{', '.join(map(self._node.in_fleet, pending))} {fault} within {seconds:g} s")
            calls = {
                name: self._call(name, pending[name]) for name in pending if self._clients[name].service_is_ready()
            }
            self._await(list(calls.values()))
            for name, call in calls.items():
                if not call.done():
                    self._clients[name].remove_pending_request(call)
                elif (result := call.result().result).successful:
                    del pending[name]
                else:
                    raise FormationError(f"{self._node.in_fleet(name)} refused its parameters: {result.reason}")

    def ping(self, seconds: float, fault: str) -> None:
        self.set({name: {} for name in self._clients}, seconds, fault)

    def _await(self, calls: list[Any]) -> None:
        self._node.spin_until(lambda: calls and all(call.done() for call in calls), 1.0 if calls else 0.1, real=True)

    def _call(self, name: str, values: Mapping[str, Any]) -> Any:
        parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        return self._clients[name].call_async(SetParametersAtomically.Request(parameters=parameters))
