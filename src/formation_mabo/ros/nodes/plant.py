"""`/plant`: the simulated plant as a node, in lockstep or as stand-in bases in real time."""

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.ros.engines.lockstep_plant import LockstepPlant
from formation_mabo.ros.transport.node import running
from formation_mabo.runtime.nodes.standins import ClockPublisher, StandInNode
from formation_mabo.runtime.nodes.truth import publish_truth
from formation_mabo.simulation.plant import make_plant
from formation_mabo.simulation.standins import PERIOD, StandIns


def main() -> None:
    with running("plant") as node:
        scenario = node.scenario()
        fleet = checked_fleet(scenario)
        physics = node.setting("physics", False, "Simulate the bases in MuJoCo.")
        if node.setting("real_time", False, "Act as real bases do, in real time."):
            plant = make_plant(fleet, scenario, physics, PERIOD)
            plant.reset(node.setting("seed", 0, "Of disturbance and noise."), 0)
            standins = StandIns(fleet, plant, node.clock.now())
            StandInNode(node, fleet.mission, standins)
            publish_truth(node, standins)
            if node.clock.simulated:
                # A rehearsal is its own simulator.
                ClockPublisher(node)
        else:
            LockstepPlant(node, fleet, make_plant(fleet, scenario, physics))
        node.spin_for()
