"""Picks the agent that a scenario's controller scheme calls for."""

from formation_mabo.control.agent import Agent
from formation_mabo.control.centralised import Follower, Leader
from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.plants.fleet import Fleet


def make_agent(fleet: Fleet, name: str) -> Agent:
    if fleet.mission.controller.scheme != "centralised":
        return DistributedAgent(fleet, name)
    return Leader(fleet) if name == fleet.names[0] else Follower(fleet, name)
