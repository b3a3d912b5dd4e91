"""Parameters that a person sets on a running controller."""

import signal

from fleets import robots_at, saved
from ros_support import latched, nodes_in
from std_msgs.msg import Int64

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.ros.bringup.graph import describe_graph
from formation_mabo.scenario.loading import read_scenario

CONTROLLER = "/robot1/controller"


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
