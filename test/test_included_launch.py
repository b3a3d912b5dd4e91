"""`ros2 launch` as a user runs it: included, refused and interrupted. It needs a sourced workspace with the package."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from formation_mabo.ros.bringup.isolation import PrivateDomain

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2` is not installed")

GROUP = """
  <group>
    <push_ros_namespace namespace="{name}"/>
    <include file="$(find-pkg-share formation_mabo)/launch/triangle.launch.py">
      <arg name="domain" value="inherit"/>
      <arg name="shutdown" value="false"/>
      <arg name="learn" value="false"/>
      <arg name="report" value="false"/>
      <arg name="output" value="{name}"/>
    </include>
  </group>
"""


@contextmanager
def launched(folder, *arguments):
    """Yields the process, in a private domain and a process group of its own, and a function that reads its output."""
    domain, log = PrivateDomain(), folder / "launch.log"
    environment = domain.environment() | {"PYTHONUNBUFFERED": "1"}
    with log.open("w") as file:
        command = ["ros2", "launch", *arguments]
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=file, stderr=file, start_new_session=True
        )
    try:
        yield process, log.read_text
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        domain.release()
        print(log.read_text())


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def test_two_fleets_share_the_including_launchs_domain_and_it_goes_on(tmp_path):
    groups = GROUP.format(name="left") + GROUP.format(name="right/inner")
    (tmp_path / "lab.launch.xml").write_text(f'<launch>{groups}<executable cmd="sleep 600"/></launch>')
    with launched(tmp_path, "lab.launch.xml") as (process, printed):
        wait_until(lambda: printed().count("finished cleanly") == 10 or "[ERROR]" in printed())
        assert "[ERROR]" not in printed()
        assert "ROS_DOMAIN_ID" not in printed()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
    left, right = ((tmp_path / name / "trajectory.csv").read_text() for name in ("left", "right/inner"))
    assert left == right


def test_a_lost_node_ends_its_fleet_and_is_named_with_its_namespace(tmp_path):
    (tmp_path / "lab.launch.xml").write_text(
        f'<launch>{GROUP.format(name="left")}<executable cmd="sleep 600"/></launch>'
    )
    with launched(tmp_path, "lab.launch.xml") as (process, printed):
        wait_until(lambda: printed().count("process started") == 6)
        os.kill(int(re.search(r"plant_node.*pid \[(\d+)", printed())[1]), signal.SIGKILL)
        wait_until(lambda: printed().count("finished cleanly") == 4)
        assert "/left/plant ended with status -9" in printed()
        assert process.poll() is None


def test_a_bad_argument_gets_one_line(tmp_path):
    with launched(tmp_path, "formation_mabo", "triangle.launch.py", "method:=mbo") as (process, printed):
        assert process.wait(60) == 1
        (line,) = [line for line in printed().splitlines() if not line.startswith("[INFO]")]
        assert "method:= unknown choice 'mbo'" in line


@pytest.mark.parametrize("processes", [1, 5], ids=["while planning", "while the nodes start"])
def test_ctrl_c_during_start_up_gives_no_traceback(tmp_path, processes):
    with launched(tmp_path, "formation_mabo", "triangle.launch.py") as (process, printed):
        wait_until(lambda: len(children(process)) >= processes)
        time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        process.wait(60)
        assert "Traceback" not in printed()
        assert "[ERROR]" not in printed()


@pytest.mark.realtime
def test_ctrl_c_on_a_fleet_that_stays_gives_the_summary_and_the_report(tmp_path):
    arguments = ["scenario:=turtlebots", "rehearse:=true", "arm:=true", "stay:=true", "output:=out"]
    with launched(tmp_path, "formation_mabo", "fleet.launch.py", *arguments) as (process, printed):
        wait_until(lambda: "learner_node" in printed())
        domain = re.search(r"ROS_DOMAIN_ID=(\d+)", printed())[1]
        echo = "ros2 topic echo --no-daemon --once --qos-reliability best_effort /robot1/odom nav_msgs/msg/Odometry"
        has_driven = [*echo.split(), "--filter", "abs(m.pose.pose.position.x) > 0.2"]
        subprocess.run(has_driven, env=os.environ | {"ROS_DOMAIN_ID": domain}, check=True, timeout=120)
        os.killpg(process.pid, signal.SIGINT)
        # As on a slow computer: by default, launch kills a node 10 s after the Ctrl-C.
        wait_until(lambda: "Writing the results" in printed())
        learner = int(re.search(r"learner_node.*pid \[(\d+)", printed())[1])
        os.kill(learner, signal.SIGSTOP)
        time.sleep(11)
        os.kill(learner, signal.SIGCONT)
        assert process.wait(60) == 0
        assert "Cost:" in printed() and "out/report.html" in printed() and "[ERROR]" not in printed()
    assert "turtlebots" in (tmp_path / "out" / "report.html").read_text()


def test_a_failure_after_ctrl_c_is_named_and_fails_the_launch(tmp_path):
    with launched(tmp_path, "formation_mabo", "lti.launch.py", "episodes:=500", "output:=out") as (process, printed):
        wait_until((tmp_path / "out" / "episodes" / "0001.npz").exists)
        (tmp_path / "out" / "trajectory.csv").mkdir()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 1
        assert "Is a directory" in printed() and "Traceback" not in printed()
