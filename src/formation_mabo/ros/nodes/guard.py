"""The process of `/<agent>/guard`."""

import time

from formation_mabo.geometry import STANDSTILL
from formation_mabo.ros.transport.node import running
from formation_mabo.runtime.nodes.guard import GuardNode

_FINAL_ZEROS, _FINAL_PAUSE = 5, 0.02
"""A TurtleBot3 keeps its last speed for ever, so the guard's last command is zero, sent more than once."""


def main() -> None:
    with running("guard") as node:
        mission = node.scenario().mission
        node.agent_in(mission)
        guard = GuardNode(node, mission)
        try:
            node.spin_for()
        finally:
            for _ in range(_FINAL_ZEROS):
                guard.send(STANDSTILL)
                time.sleep(_FINAL_PAUSE)
            guard.command_link.flush()
