"""TF on real DDS. `tf2_msgs` and `tf2_ros` have no wheels, so most of this needs a sourced ROS."""

import math
import time
from importlib.util import find_spec

import numpy as np
import pytest
from fleets import burgers_in_line, robots_at, saved
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from robot_lab import lab
from ros_support import Probe, nodes_in
from sensor_msgs.msg import LaserScan
from std_srvs.srv import SetBool
from support import started

from formation_mabo.ros.bringup.graph import NodeSpec

HAS_TF = find_spec("tf2_msgs") is not None
needs_tf = pytest.mark.skipif(not (HAS_TF and find_spec("tf2_ros")), reason="tf2_msgs and tf2_ros need a sourced ROS")
KEPT = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def transform(parent, child, x=0.0, y=0.0, yaw=0.0, seconds=0.0):
    entry = TransformStamped(child_frame_id=child)
    entry.header.frame_id, entry.header.stamp = parent, Time(nanoseconds=int(seconds * 1e9)).to_msg()
    entry.transform.translation.x, entry.transform.translation.y = float(x), float(y)
    entry.transform.rotation.z, entry.transform.rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return entry


class RobotFrames:
    """What a TurtleBot and AMCL publish beside a stand-in's odometry. All robots use the same names."""

    def __init__(self, probe, name, start):
        from tf2_msgs.msg import TFMessage

        self.kind, self.start, self.localised, self.count = TFMessage, list(start), True, 0
        self.moving = probe.create_publisher(TFMessage, f"/{name}/tf", 100)
        self.scans = probe.create_publisher(LaserScan, f"/{name}/scan", 1)
        parts = [transform("base_footprint", "base_link"), transform("base_link", "base_scan", x=-0.032)]
        probe.create_publisher(TFMessage, f"/{name}/tf_static", KEPT).publish(TFMessage(transforms=parts))
        probe.create_subscription(Odometry, f"/{name}/odom", self.moved, 10)

    def moved(self, odometry):
        pose, seconds = odometry.pose.pose, Time.from_msg(odometry.header.stamp).nanoseconds * 1e-9
        yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
        self.send(transform("odom", "base_footprint", pose.position.x, pose.position.y, yaw, seconds))
        self.count += 1
        if self.count % 10 == 0:
            scan = LaserScan(ranges=[1.0])
            scan.header.frame_id, scan.header.stamp = "base_scan", odometry.header.stamp
            self.scans.publish(scan)
            if self.localised:
                self.send(transform("map", "odom", *self.start, seconds + 1.0))

    def send(self, entry):
        self.moving.publish(self.kind(transforms=[entry]))


class Viewer:
    """tf2's own buffer on /tf, as RViz has it."""

    def __init__(self, probe):
        from tf2_msgs.msg import TFMessage
        from tf2_ros import Buffer, TransformListener

        self.buffer = Buffer()
        self.listener = TransformListener(self.buffer, probe)
        self.received = probe.listen(TFMessage, "/tf"), probe.listen(TFMessage, "/tf_static", KEPT)

    def place(self, frame, stamp=None):
        when = Time.from_msg(stamp) if stamp else Time()
        if not self.buffer.can_transform("world", frame, when):
            return None
        place = self.buffer.lookup_transform("world", frame, when).transform.translation
        return place.x, place.y

    def frames_with_two_parents(self):
        links = {(t.child_frame_id, t.header.frame_id) for kind in self.received for m in kind for t in m.transforms}
        children = [child for child, _ in links]
        return {child for child in children if children.count(child) > 1}


@pytest.mark.skipif(HAS_TF, reason="tf2_msgs is installed")
@pytest.mark.parametrize("command", [["check"], ["run", "--engine", "robots", "--rehearse", "--out", "out"]])
def test_without_tf2_msgs_the_error_names_it(tmp_path, cli, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    status, printed = cli(command[0], saved(burgers_in_line(robots={"localisation": "tf"}), tmp_path), *command[1:])
    assert status == 2 and "needs the package tf2_msgs" in printed and "Traceback" not in printed
    assert not (tmp_path / "out").exists()


@needs_tf
@pytest.mark.parametrize("seed", range(5))
def test_lookups_agree_with_tf2(seed):
    from support import random_links
    from tf2_ros import Buffer

    from formation_mabo.estimation.frames.frame_tree import FrameTree
    from formation_mabo.ros.transport.codecs import codec_of
    from formation_mabo.runtime.messages import TRANSFORMS

    tree, buffer = FrameTree(), Buffer()
    for link in random_links(seed):
        tree.receive(link, 0.0)
        buffer.set_transform_static(codec_of(TRANSFORMS).encode([link]).transforms[0], "test")
    for outer in tree.frames():
        for inner in tree.frames():
            theirs, ours = buffer.lookup_transform(outer, inner, Time()).transform, tree.chain(outer, inner).transform()
            assert [getattr(theirs.translation, axis) for axis in "xyz"] == pytest.approx(ours.translation)
            assert abs(np.dot([getattr(theirs.rotation, axis) for axis in "xyzw"], ours.rotation)) == pytest.approx(1)


@needs_tf
@pytest.mark.realtime
def test_robots_with_equal_frame_names_drive_by_amcls_tf_show_in_the_world_and_stop_when_it_does(tmp_path):
    slots = [(1.0, 2.0), (1.0, 2.7)]
    settings = {"localisation": "tf", "tf_timeout": 1.5}
    data = robots_at([(*slot, 0.5) for slot in slots], slots, steps=5000, robots=settings)
    data["reference"]["velocity"] = [0.08, 0]
    with lab(tmp_path, data, "--display") as fleet:
        probe = Probe(fleet.domain.number)
        try:
            robots = {name: RobotFrames(probe, name, agent["start"]) for name, agent in data["agents"].items()}
            viewer, scans = Viewer(probe), probe.listen(LaserScan, "/fleet/scans")
            probe.until(lambda: "not armed" in fleet.printed())
            probe.call(SetBool, "/fleet/arm", data=True)
            probe.until(lambda: fleet.places()[-1, 1, 0] > 1.2 and viewer.place("map"))

            probe.until(lambda: {scan.header.frame_id for scan in scans} == {f"fleet/{n}/base_scan" for n in robots})
            scan = scans[-1]
            lidar = probe.until(lambda: viewer.place(scan.header.frame_id, scan.header.stamp), 5)
            robot = list(robots).index(scan.header.frame_id.split("/")[1])
            assert lidar == pytest.approx(fleet.places()[-1, robot] - (0.032, 0), abs=0.1)
            assert viewer.place("fleet/robot2/base_link") == pytest.approx(fleet.places()[-1, 1], abs=0.05)
            assert not viewer.frames_with_two_parents()

            robots["robot2"].localised, struck = False, time.monotonic()
            probe.until(lambda: "TF from map to odom stopped: restart SLAM or AMCL" in fleet.printed())
            probe.idle(0.5)
            assert fleet.bases.moving("robot2")[-1] - struck < 1.5 + 0.7
            robots["robot2"].localised, repaired = True, time.monotonic()
            probe.until(lambda: len(fleet.bases.moving("robot2", repaired)))

            robots["robot2"].localised = False
            file = tmp_path / "scenario.yaml"
            with started("check", file, "--wait", 4, env=fleet.domain.environment()) as check:
                probe.until(lambda: check.poll() is not None)
                printed = check.stdout.read()
            assert "ok    /robot1/tf (map > odom > base_footprint > base_link) at" in printed, printed
            assert "FAULT no TF leads from map to base_link, whose tree begins at odom\n        remedy: " in printed
        finally:
            probe.close()


@needs_tf
@pytest.mark.realtime
def test_rehearsal_on_a_shared_tf_keeps_its_shape_and_no_frame_gets_a_second_parent(tmp_path, domain, probe):
    data = burgers_in_line(steps=25, robots={"localisation": "tf", "tf": "shared"})
    data["agents"]["robot2"]["frames"] = {"base": "body2"}
    viewer = Viewer(probe)
    domain.release()
    flags = ("--engine", "robots", "--rehearse", "--arm", "--display", "--domain", domain.number, "--no-report")
    with started("run", saved(data, tmp_path), *flags, "--out", tmp_path / "out") as run:
        probe.until(lambda: run.poll() is not None, 120)
        assert run.returncode == 0, run.stdout.read()
    assert viewer.place("body2") == pytest.approx((-0.23 + 0.5, 0.4), abs=0.08)
    assert viewer.place("fleet/robot2/body2") == pytest.approx(viewer.place("body2"), abs=0.03)
    assert not viewer.frames_with_two_parents()


@needs_tf
def test_display_alone_makes_the_world_frame_exist(tmp_path, domain, probe):
    viewer = Viewer(probe)
    with nodes_in(tmp_path, domain) as start:
        start(NodeSpec("display", "", {"scenario": "triangle"}))
        assert probe.until(lambda: viewer.place("fleet")) == (0, 0)
        probe.await_surface("display")
