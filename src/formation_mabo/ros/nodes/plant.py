"""`/plant`: the simulated plant as a node, in lockstep or as stand-in bases in real time."""

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.ros.engines.lockstep_plant import LockstepPlant
from formation_mabo.ros.engines.standin_bases import ClockSource, StandInBases
from formation_mabo.ros.transport.runtime import running
from formation_mabo.simulation.simulator import Simulator
from formation_mabo.simulation.standins import PERIOD, StandIns


def main() -> None:
    with running("plant") as node:
        scenario = node.scenario()
        fleet = checked_fleet(scenario)
        if node.setting("real_time", False, "Act as real bases do, in real time."):
            simulator = Simulator(fleet, scenario.truth, PERIOD)
            simulator.reset(node.setting("seed", 0, "Of disturbance and noise."), 0)
            StandInBases(node, fleet, StandIns(fleet, simulator, node.clock.now()))
            if node.clock.simulated:
                # A rehearsal is its own simulator.
                ClockSource(node)
        else:
            LockstepPlant(node, fleet, Simulator(fleet, scenario.truth))
        node.spin_for()
