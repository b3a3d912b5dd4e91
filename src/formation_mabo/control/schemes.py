"""Picks the agent that a scenario's controller scheme calls for."""

from collections.abc import Iterable

from formation_mabo.control.agent import Agent
from formation_mabo.control.centralised import Follower, Leader
from formation_mabo.control.distributed import DistributedAgent
from formation_mabo.plants.fleet import Fleet


def make_agent(fleet: Fleet, name: str) -> Agent:
    if fleet.mission.controller.scheme != "centralised":
        return DistributedAgent(fleet, name)
    return Leader(fleet) if name == fleet.names[0] else Follower(fleet, name)


def compile_solvers(fleet: Fleet, names: Iterable[str]) -> None:
    """Before any node starts, so that a missing compiler is one message and no node is late."""
    # The first of each kind, since a centralised fleet's first agent has its only solver.
    kinds = {(fleet.members[name].base, len(fleet.neighbours[name])): name for name in reversed(list(names))}
    for name in kinds.values():
        make_agent(fleet, name).prepare()
