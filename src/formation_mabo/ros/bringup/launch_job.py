"""Checks the job that a launch file was given, and plans its processes."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.control.schemes import compile_solvers
from formation_mabo.errors import InputError
from formation_mabo.ros.bringup.graph import NodeSpec, describe_graph
from formation_mabo.ros.bringup.launch_plan import Plan, PlannedNode, Request
from formation_mabo.ros.launch_arguments import INHERIT, options_from, switch
from formation_mabo.scenario.document import suggestion
from formation_mabo.scenario.loading import config_folder, find_scenario, read_scenario
from formation_mabo.web.access import LOOPBACK, listen


def plan_for(request: Request) -> Plan:
    given = request.arguments
    file = find_scenario(given["scenario"])
    if "agent" in given:
        return _plan_for_robot(file, given)
    job = Job(read_scenario(file), options_from(given, request.engine))
    page = _page(job.options)
    compile_solvers(job.fleet, job.agents_here)
    simulated = request.engine == "ros" or job.options.rehearse
    view = config_folder() / "fleet.rviz"
    return Plan(
        nodes=[*page, *_planned(describe_graph(job, file))],
        isolated=simulated and given["domain"] != INHERIT,
        domain=job.options.domain,
        rviz_config=str(view) if job.options.display else None,
        rviz_topics=_topics_in(view),
    )


def _page(options: Options) -> list[PlannedNode]:
    if options.web is None:
        return []
    # A port that is in use is refused before anything starts.
    listen(options.web, options.web_host)[0].close()
    parameters = {"port": options.web, "host": options.web_host or LOOPBACK}
    return [PlannedNode("web", "web_node", "", parameters, restarts=False, essential=False)]


def _plan_for_robot(file: Path, given: Mapping[str, str]) -> Plan:
    scenario = read_scenario(file)
    agent, known = given["agent"], scenario.mission.agents
    if agent not in known:
        raise InputError(f"agent:= unknown robot '{agent}'; {suggestion(agent, known)}")
    options = Options(
        engine="robots",
        agents=agent,
        controller=given["controller"] or None,
        use_sim_time=switch(given, "use_sim_time"),
    )
    job = Job(scenario, options)
    compile_solvers(job.fleet, job.agents_here)
    return Plan(_planned(node for node in describe_graph(job, file) if node.name != "learner"))


def _planned(nodes: Iterable[NodeSpec]) -> list[PlannedNode]:
    return [
        PlannedNode(node.name, node.executable, node.namespace.lstrip("/"), node.parameters, node.restarts)
        for node in nodes
    ]


def _topics_in(rviz_config: Path) -> list[str]:
    return re.findall(r"^ *Value: (/\S+)$", rviz_config.read_text(encoding="utf-8"), re.MULTILINE)
