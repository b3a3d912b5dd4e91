"""Parameters that a person sets on a running controller."""

import json
import os
import signal

import pytest
from fleets import robots_at, saved
from rcl_interfaces.msg import ParameterEvent
from rcl_interfaces.srv import GetParameters
from ros_support import Probe, latched, nodes_in
from std_msgs.msg import Int64, String
from std_srvs.srv import SetBool
from support import node_pid, started

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.ros.bringup.graph import describe_graph
from formation_mabo.scenario.loading import read_scenario

CONTROLLER = "/robot1/controller"


@pytest.mark.realtime
def test_they_outlast_arming_a_pause_and_a_restart_and_are_recorded(tmp_path, domain):
    data, out = robots_at([(0, 0, 0)], [(0, 0)], steps=200), tmp_path / "out"
    flags = ["--engine", "robots", "--rehearse", "--stay", "--no-report", "--out", out, "--domain", domain.number]
    # The run claims the domain for itself.
    domain.release()
    probe = Probe(domain.number)
    events = probe.listen(ParameterEvent, "/parameter_events")
    progress = probe.listen(String, "/fleet/progress", latched(1))

    def values_after(action):
        """Once the learner has sent the controller its parameters, and the fleet has set off."""
        events.clear()
        action()
        probe.until(lambda: any(len(event.changed_parameters) > 1 for event in events))
        probe.idle(1.5)
        reply = probe.call(GetParameters, f"{CONTROLLER}/get_parameters", names=["cost.position", "cost.heading"])
        return [value.double_value for value in reply.values]

    def arm(*states):
        for state in states:
            assert probe.call(SetBool, "/fleet/arm", data=state).success
            probe.idle(0.3)

    with started("run", saved(data, tmp_path), *flags) as run:
        probe.until(lambda: progress and any(event.node == CONTROLLER for event in events))
        probe.idle(1)
        assert probe.set_remote(CONTROLLER, "cost.position", 3).successful
        assert values_after(lambda: arm(True))[0] == 3
        assert probe.set_remote(CONTROLLER, "cost.heading", 0.25).successful
        assert not probe.set_remote(CONTROLLER, "cost.position", -1.0).successful
        assert values_after(lambda: arm(False, True)) == [3, 0.25]
        assert values_after(lambda: os.kill(node_pid(run, "controller", "robot1"), signal.SIGKILL)) == [3, 0.25]
        os.killpg(run.pid, signal.SIGINT)
        printed = run.communicate(timeout=60)[0]
    probe.close()
    changes = json.loads((out / "summary.json").read_text())["outcome"]["parameter_changes"]
    assert [(change["name"], change["value"]) for change in changes] == [("cost.position", 3), ("cost.heading", 0.25)]
    assert changes[0]["time"] == 0 < changes[1]["time"] and "cost.position of robot1 to 3 at 0 s" in printed


def test_in_lockstep_a_change_is_recorded_and_a_collision_fails_the_learner_of_a_launch(tmp_path, domain, probe, capfd):
    safety = {"avoid_collisions": False, "obstacles": [[0.5, 0, 0.1]]}
    path = saved(robots_at([(0, 0, 0)], [(1, 0)], base=None, safety=safety, steps=1500), tmp_path)
    job = Job(read_scenario(path), Options(engine="ros", out=str(tmp_path / "out"), report=False))
    *others, learner = describe_graph(job, path)
    recorded = probe.listen(Int64, "/learner/recorded", latched(1))
    with nodes_in(tmp_path, domain) as start:
        _, plant, process = map(start, [*others, learner])
        probe.until(lambda: recorded)
        plant.send_signal(signal.SIGSTOP)
        assert probe.set_remote(CONTROLLER, "cost.position", 3).successful
        plant.send_signal(signal.SIGCONT)
        assert process.wait(90) == 1
    printed = capfd.readouterr()
    assert printed.out.startswith("Collision:  robot1 overlapped the obstacle at (0.5, 0)")
    assert "Changed:    cost.position of robot1 to 3 at" in printed.out and "error: robot1 overlapped" in printed.err
