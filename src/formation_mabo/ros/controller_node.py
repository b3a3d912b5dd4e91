"""`/<agent>/controller`: one agent as a node."""

from formation_mabo.control.schemes import make_agent
from formation_mabo.errors import InputError
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.lockstep_controller import LockstepController
from formation_mabo.ros.runtime import running
from formation_mabo.ros.tuning import declare_tunables
from formation_mabo.scenario.document import suggestion


def main() -> None:
    with running("controller") as node:
        scheme = node.setting("scheme", "", "Replaces the scenario's controller.scheme.")
        scenario = node.scenario().with_settings("controller", scheme=scheme or None)
        with scenario.document.located():
            fleet = Fleet(scenario.mission)
        if node.agent_name not in fleet.names:
            raise InputError(
                f"a controller's namespace must be an agent's name; {suggestion(node.agent_name, fleet.names)}"
            )
        agent = make_agent(fleet, node.agent_name)
        declare_tunables(node, agent)
        LockstepController(node, fleet, agent).serve()
