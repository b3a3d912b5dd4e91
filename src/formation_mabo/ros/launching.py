"""Builds the launch descriptions that the files in launch/ return.

`ros2 launch` runs on the system's Python, which lacks our dependencies. So this module, and all that it imports,
uses only the standard library and ROS. Whatever needs more is asked of the executable `launch_planner`.
"""

import signal
from collections.abc import Mapping
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction, Shutdown
from launch.event_handlers import OnShutdown
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from formation_mabo.errors import FormationError, NodeLost
from formation_mabo.ros.bringup.isolation import PrivateDomain
from formation_mabo.ros.bringup.launch_plan import Plan, PlannedNode, Request, ask
from formation_mabo.ros.launch_arguments import FLEET, ROBOT, SIMULATION, switch
from formation_mabo.ros.main import GRACE, REPORT_GRACE

PACKAGE = "formation_mabo"
_SCENARIO: dict[str, tuple[str | None, str]] = {"scenario": (None, "A scenario file, or a shipped scenario's name.")}
_AGENT: dict[str, tuple[str | None, str]] = {"agent": (None, "This robot's name in the scenario.")}
# A Ctrl-C then waits until the node has its handlers, where Python's own start-up would print a traceback.
_HOLD_CTRL_C = "env --block-signal=INT"
_interruptions: list[int] = []
"""Shared by all fleets of one launch, as the signal's handler is."""


def simulation(scenario: str | None = None) -> Any:
    """Without a `scenario`, it is a required argument."""
    if scenario is None:
        return _description("ros", _SCENARIO | SIMULATION)
    return _description("ros", SIMULATION, scenario=scenario)


def fleet() -> Any:
    return _description("robots", _SCENARIO | FLEET)


def robot() -> Any:
    return _description("robots", _SCENARIO | _AGENT | ROBOT)


def _description(engine: str, arguments: Mapping[str, tuple[str | None, str]], **fixed: str) -> Any:
    def start(context: Any) -> list[Any]:
        # Only our own arguments: the context also holds those of an including launch.
        given = {name: context.launch_configurations[name] for name in arguments} | fixed
        ends_launch = switch(given, "shutdown")
        planner = ExecutableInPackage("launch_planner", PACKAGE).perform(context)
        _note_ctrl_c(context)
        if _interruptions:
            return []
        try:
            plan = ask([planner], Request(engine, given))
        except FormationError:
            if _interruptions:
                return []
            raise
        return [] if _interruptions else _Run(plan, ends_launch).start(context)

    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _note_ctrl_c(context: Any) -> None:
    """Until the launch shuts down, Ctrl-C is noted instead of raising KeyboardInterrupt.

    Launch hears of the signal through a socket. The exception only breaks whatever it lands in: while a process is
    being started, that leaves the launch waiting for ever.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        _interruptions.clear()
        signal.signal(signal.SIGINT, lambda number, _: _interruptions.append(number))

        def restore(*_: Any) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)

        context.register_event_handler(OnShutdown(on_shutdown=restore))


class _Run:
    """The processes of one plan, which end together."""

    def __init__(self, plan: Plan, ends_launch: bool) -> None:
        self._plan = plan
        self._ends_launch = ends_launch
        self._domain = PrivateDomain(plan.domain) if plan.isolated else None
        if self._domain:
            self._domain.make_room(len(plan.nodes))
            if any(node.parameters.get("rehearse") for node in plan.nodes):
                self._domain.register_rehearsal()
        self._processes: list[Any] = []
        self._over = False

    def start(self, context: Any) -> list[Any]:
        environment = self._domain.environment() if self._domain else None
        # A prefix of ours would displace the user's, such as a debugger.
        prefix = None if context.launch_configurations.get("launch-prefix") else _HOLD_CTRL_C
        self._processes = [self._node(node, environment, prefix) for node in self._plan.nodes]
        if self._plan.rviz_config:
            self._processes.append(self._rviz(environment))
        notices = [LogInfo(msg=str(self._domain))] if self._domain else []
        return [*notices, *self._processes]

    def _node(self, node: PlannedNode, environment: dict[str, str] | None, prefix: str | None) -> Any:
        # Without the type, launch would read the text "007" or "true" as YAML.
        parameters = {key: ParameterValue(value, value_type=type(value)) for key, value in node.parameters.items()}
        # After this time, launch sends SIGTERM, and soon SIGKILL.
        grace = REPORT_GRACE if node.name == "learner" else GRACE
        return Node(
            package=PACKAGE,
            executable=node.executable,
            exec_name=node.executable,
            namespace=node.namespace or None,
            parameters=[parameters],
            env=environment,
            prefix=prefix,
            output="screen",
            sigterm_timeout=LaunchConfiguration("sigterm_timeout", default=str(grace)),
            respawn=node.restarts,
            on_exit=None if node.restarts else lambda event, context: self._ended(node, event, context),
        )

    def _rviz(self, environment: dict[str, str] | None) -> Any:
        # Made relative, the topics follow a pushed namespace.
        remappings = [(topic, topic.lstrip("/")) for topic in self._plan.rviz_topics]
        arguments = ["-d", self._plan.rviz_config]
        return Node(package="rviz2", executable="rviz2", arguments=arguments, remappings=remappings, env=environment)

    def _ended(self, node: PlannedNode, event: Any, context: Any) -> list[Any]:
        # After a Ctrl-C, the learner's status still tells how the run went.
        run_failed = node.name == "learner" and event.returncode != 0
        if self._over or not node.essential or (context.is_shutdown and not run_failed):
            return []
        self._over = True
        if node.name == "learner" and event.returncode == 0:
            if self._domain:
                self._domain.release()
            return [Shutdown(reason="the learner has finished")] if self._ends_launch else self._stop()
        namespace = event.action.expanded_node_namespace.replace(Node.UNSPECIFIED_NODE_NAMESPACE, "")
        loss = f"{namespace.rstrip('/')}/{node.name} ended with status {event.returncode}"
        if self._ends_launch:
            # Raising is the only way to give `ros2 launch` an exit status; it stops the other nodes too.
            raise NodeLost(loss)
        get_logger(PACKAGE).error(loss)
        return self._stop()

    def _stop(self) -> list[Any]:
        """Ends this run's processes and no others."""
        return [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(each))) for each in self._processes]
