"""`formation-mabo check`: times the solver on this computer, and inspects the robots over DDS."""

import re
import time
from collections.abc import Iterator

import numpy as np

from formation_mabo.control.schemes import make_agent
from formation_mabo.errors import FormationError, InputError
from formation_mabo.plants.fleet import Fleet
from formation_mabo.ros.bringup.middleware import discover_all_topics, discovery_remedy
from formation_mabo.ros.transport.node import running
from formation_mabo.runtime.devices.transforms import require_tf
from formation_mabo.runtime.readiness import Finding, inspect_robots, report
from formation_mabo.scenario.schema import NAMESPACE


def check(fleet: Fleet, patience: float, use_sim_time: bool, namespace: str) -> None:
    if not re.fullmatch(NAMESPACE, namespace):
        raise InputError(f"--namespace: ROS forbids '{namespace}'; write it like /lab/fleet1")
    if fleet.mission.robots.localisation == "tf":
        require_tf()
    findings = {"solver": list(_solver(fleet))}
    arguments = ["-p", f"use_sim_time:={str(use_sim_time).lower()}", "-r", f"__ns:=/{namespace.strip('/')}"]
    discover_all_topics()
    with running("check", arguments) as node:
        findings |= inspect_robots(node, fleet.mission, patience, discovery_remedy())
    report(findings)


def _solver(fleet: Fleet) -> Iterator[Finding]:
    try:
        agent = make_agent(fleet, max(fleet.names, key=lambda name: len(fleet.neighbours[name])))
    except FormationError as error:
        yield Finding("FAULT", "it cannot be built", str(error))
        return
    times = []
    for step in range(6):
        start = time.perf_counter()
        agent.begin(step, np.array(agent.member.settings.start))
        while agent.advance():
            pass
        times.append(time.perf_counter() - start)
    typical, budget = float(np.median(times)), fleet.mission.robots.negotiation * fleet.mission.dt
    text = f"a step takes {1e3 * typical:.1f} ms on this computer, of {1e3 * budget:.0f} ms allowed"
    if agent.effort().failures:
        yield Finding("FAULT", "it fails from the start pose", "look for extreme weights or gains")
    yield (
        Finding("ok", text) if typical < budget else Finding("FAULT", text, "raise `dt`, or lower `controller.horizon`")
    )
