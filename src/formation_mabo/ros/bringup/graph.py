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
    "physics": (False, "The simulated plant is MuJoCo."),
    "rehearse": (False, "The bases are simulated."),
    "stay": (False, "The run goes on until it is stopped."),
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


def describe_graph(job: Job, scenario_file: Path, **learner_settings: Any) -> list[NodeSpec]:
    """The learner comes last; the run is over when it ends."""
    options, controller = job.options, job.fleet.mission.controller
    common = {"scenario": str(scenario_file.absolute()), "use_sim_time": options.use_sim_time}
    real_time = options.engine == "robots"
    nodes = []
    for name in job.agents_here:
        if real_time:
            nodes.append(NodeSpec("guard", f"/{name}", common, restarts=True))
        settings = common | {"scheme": controller.scheme, "real_time": real_time}
        nodes.append(NodeSpec("controller", f"/{name}", settings, restarts=real_time))
    if not real_time:
        nodes.append(NodeSpec("plant", "", common | {"physics": options.physics}))
    elif options.rehearse:
        nodes.append(NodeSpec("plant", "", common | {"real_time": True, "seed": job.seed, "physics": options.physics}))
    if options.display:
        nodes.append(NodeSpec("display", "", common))
    given = {key: getattr(options, key) for key in LEARNER_SETTINGS if getattr(options, key) is not None}
    if "identify" in given:
        given["identify"] = str(given["identify"]).lower()
    return [*nodes, NodeSpec("learner", "", common | given | learner_settings)]
