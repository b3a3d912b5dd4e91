"""Builds the launch descriptions that the files in launch/ return."""

from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from formation_mabo.campaign.job import Job
from formation_mabo.errors import NodeLost
from formation_mabo.ros.graph import NodeSpec, describe_graph
from formation_mabo.ros.isolation import PrivateDomain
from formation_mabo.ros.launch_arguments import SIMULATION, options_from
from formation_mabo.scenario.loading import find_scenario, read_scenario
from launch import LaunchDescription


def simulation(scenario: str | None = None) -> Any:
    """Without a `scenario`, it is a required argument."""
    arguments = [
        DeclareLaunchArgument(name, default_value=value, description=text)
        for name, (value, text) in SIMULATION.items()
    ]
    if scenario is None:
        arguments.insert(
            0, DeclareLaunchArgument("scenario", description="A scenario file or a shipped name.")
        )
    return LaunchDescription([*arguments, OpaqueFunction(function=_simulate, args=[scenario])])


def _simulate(context: Any, scenario: str | None) -> list[Any]:
    given = context.launch_configurations
    file = find_scenario(scenario or given["scenario"])
    job = Job(read_scenario(file), options_from(given, "ros"))
    domain = PrivateDomain(job.options.domain)
    # The claim on the domain lasts as long as this reference.
    context.extend_globals({"formation_mabo_domain": domain})
    return [
        LogInfo(msg=str(domain)),
        *(_node(node, domain.environment()) for node in describe_graph(job, file)),
    ]


def _node(node: NodeSpec, environment: dict[str, str]) -> Any:
    def ended(event: Any, context: Any) -> Any:
        if context.is_shutdown:
            return None
        if node.name == "learner" and event.returncode == 0:
            return Shutdown(reason="the learner has finished")
        # Raising is the only way to give `ros2 launch` an exit status; it stops the other nodes too.
        raise NodeLost(f"{node.full_name} ended with status {event.returncode}")

    # Without the type, launch would read the text "007" or "true" as YAML.
    parameters = {
        key: ParameterValue(value, value_type=type(value)) for key, value in node.parameters.items()
    }
    return Node(
        package="formation_mabo",
        executable=node.executable,
        namespace=node.namespace or None,
        parameters=[parameters],
        env=environment,
        output="screen",
        on_exit=ended,
    )
