"""Builds the launch descriptions that the files in launch/ return."""

from collections.abc import Callable, Mapping
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.errors import NodeLost
from formation_mabo.ros.graph import NodeSpec, agent_nodes, describe_graph
from formation_mabo.ros.isolation import PrivateDomain
from formation_mabo.ros.launch_arguments import FLEET, ROBOT, SIMULATION, options_from
from formation_mabo.scenario.loading import config_folder, find_scenario, read_scenario

_SCENARIO: dict[str, tuple[str | None, str]] = {"scenario": (None, "A scenario file, or a shipped scenario's name.")}


def simulation(scenario: str | None = None) -> Any:
    """Without a `scenario`, it is a required argument."""
    return _description(({} if scenario else _SCENARIO) | SIMULATION, _start_job, "ros", scenario)


def fleet() -> Any:
    return _description(_SCENARIO | FLEET, _start_job, "robots", None)


def robot() -> Any:
    return _description(_SCENARIO | {"agent": (None, "This robot's name in the scenario.")} | ROBOT, _start_robot)


def _description(arguments: Mapping[str, tuple[str | None, str]], start: Callable[..., Any], *fixed: Any) -> Any:
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start, args=list(fixed))])


def _start_job(context: Any, engine: str, scenario: str | None) -> list[Any]:
    given = context.launch_configurations
    file = find_scenario(scenario or given["scenario"])
    job = Job(read_scenario(file), options_from(given, engine))
    actions, environment = [], None
    if engine == "ros" or job.options.rehearse:
        domain = PrivateDomain(job.options.domain)
        # The claim on the domain lasts as long as this reference.
        context.extend_globals({f"formation_mabo_domain_{domain.number}": domain})
        actions, environment = [LogInfo(msg=str(domain))], domain.environment()
    if job.options.display:
        # One static transform tells RViz that the world frame exists.
        frames = ["--frame-id", "world", "--child-frame-id", "map"]
        view = ["-d", str(config_folder() / "fleet.rviz")]
        actions.append(Node(package="rviz2", executable="rviz2", arguments=view, env=environment))
        actions.append(
            Node(package="tf2_ros", executable="static_transform_publisher", arguments=frames, env=environment)
        )
    return [*actions, *(_node(node, environment) for node in describe_graph(job, file))]


def _start_robot(context: Any) -> list[Any]:
    given = context.launch_configurations
    file = find_scenario(given["scenario"])
    job = Job(
        read_scenario(file), Options(engine="robots", agents=given["agent"], controller=given["controller"] or None)
    )
    scheme = job.fleet.mission.controller.scheme
    return [_node(node, None) for name in job.agents_here for node in agent_nodes(file, name, scheme, real_time=True)]


def _node(node: NodeSpec, environment: dict[str, str] | None) -> Any:
    def ended(event: Any, context: Any) -> Any:
        if context.is_shutdown:
            return None
        if node.name == "learner" and event.returncode == 0:
            return Shutdown(reason="the learner has finished")
        # Raising is the only way to give `ros2 launch` an exit status; it stops the other nodes too.
        raise NodeLost(f"{node.full_name} ended with status {event.returncode}")

    # Without the type, launch would read the text "007" or "true" as YAML.
    parameters = {key: ParameterValue(value, value_type=type(value)) for key, value in node.parameters.items()}
    return Node(
        package="formation_mabo",
        executable=node.executable,
        namespace=node.namespace or None,
        parameters=[parameters],
        env=environment,
        output="screen",
        respawn=node.restarts,
        on_exit=None if node.restarts else ended,
    )
