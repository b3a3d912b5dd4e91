"""`/<agent>/controller`: one agent as a node."""

from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.control.schemes import make_agent
from formation_mabo.errors import InputError
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.engines.lockstep_controller import LockstepController
from formation_mabo.ros.transport.node import running
from formation_mabo.runtime.nodes.controller import ControllerNode


def main() -> None:
    with running("controller") as node:
        scheme = node.setting("scheme", "", "Replaces the scenario's controller.scheme.")
        scenario = node.scenario().with_settings("controller", scheme=scheme or None)
        with scenario.document.located():
            fleet = Fleet(scenario.mission)
        agent = make_agent(fleet, node.agent_in(fleet.mission))
        agent.prepare()
        if not node.setting("real_time", False, "Follow the clock and a guard, not the simulated plant."):
            LockstepController(node, fleet, agent).serve()
        elif isinstance(agent, DistributedAgent) and fleet.plant.wheeled:
            ControllerNode(node, fleet.mission, agent)
            node.spin_for()
        else:
            raise InputError("real time needs a wheeled plant and a distributed controller")
