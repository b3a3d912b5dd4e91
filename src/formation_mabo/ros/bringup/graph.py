"""Which nodes a job needs. The launch files and `--engine` both start them from this description."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from formation_mabo.campaign.job import Job

# The fields of Options as parameters, which cannot be None: "" and -1 stand for it.
LEARNER_SETTINGS: dict[str, tuple[Any, str]] = {
    "learn": (True, "False runs one episode."),
    "engine": ("ros", "Which nodes to expect."),
    "out": ("", "The run folder."),
    "seed": (-1, "Of the learner, the disturbance and the noise."),
    "parameters": ("", "A parameter file to start from."),
    "controller": ("", "Replaces the scenario's controller.scheme."),
    "report": (True, "Write report.html."),
    "arm": (False, "Let robots move without waiting for the service."),
    "method": ("", "The learner."),
    "tune": ("", "Parameter groups, separated by commas."),
    "episodes": (-1, "In all."),
    "resume": (False, "Go on with the run in `out`."),
    "identify": ("", "`true` or `false` replaces the scenario's learning.identify."),
    "patience": (-1, "Stop after this many episodes without a gain."),
}


@dataclass(frozen=True)
class NodeSpec:
    name: str
    namespace: str
    parameters: dict[str, Any]
    restarts: bool = False
    """Started again if it dies. Otherwise its death ends the run."""

    @property
    def full_name(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def executable(self) -> str:
        return f"{self.name}_node"


def _common(scenario_file: Path, use_sim_time: bool) -> dict[str, Any]:
    return {"scenario": str(scenario_file.absolute()), "use_sim_time": use_sim_time}


def agent_nodes(
    scenario_file: Path, agent: str, scheme: str, real_time: bool, use_sim_time: bool = False
) -> list[NodeSpec]:
    common = _common(scenario_file, use_sim_time)
    controller = NodeSpec("controller", f"/{agent}", common | {"scheme": scheme, "real_time": real_time}, real_time)
    return [NodeSpec("guard", f"/{agent}", common, restarts=True), controller] if real_time else [controller]


def describe_graph(job: Job, scenario_file: Path, **learner_settings: Any) -> list[NodeSpec]:
    """The learner comes last; the run is over when it ends."""
    use_sim_time = job.options.use_sim_time
    common = _common(scenario_file, use_sim_time)
    settings = {key: getattr(job.options, key) for key in LEARNER_SETTINGS}
    options = {key: value for key, value in settings.items() if value is not None}
    if "identify" in options:
        options["identify"] = str(options["identify"]).lower()
    scheme = job.fleet.mission.controller.scheme
    real_time = job.options.engine == "robots"
    nodes = [
        node for name in job.agents_here for node in agent_nodes(scenario_file, name, scheme, real_time, use_sim_time)
    ]
    if not real_time:
        nodes.append(NodeSpec("plant", "", common))
    elif job.options.rehearse:
        nodes.append(NodeSpec("plant", "", common | {"real_time": True, "seed": job.seed}))
    if job.options.display:
        nodes.append(NodeSpec("display", "", common))
    return [*nodes, NodeSpec("learner", "", common | options | learner_settings)]
