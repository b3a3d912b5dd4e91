"""Poses from TF, and the frames for RViz, without ROS."""

import math

import numpy as np
import pytest
from fleets import burgers_in_line, saved
from hypothesis import given
from hypothesis import strategies as st
from rig import localiser_of
from scipy.spatial.transform import Rotation
from support import random_links

from formation_mabo.errors import InputError
from formation_mabo.estimation.frames.frame_copies import BodyCopy, MapJoin
from formation_mabo.estimation.frames.frame_tree import FrameTree, Link, Transform
from formation_mabo.estimation.frames.tf_pose import TfPose
from formation_mabo.estimation.latency import Arrival
from formation_mabo.scenario.frames import TfNames, tf_names
from formation_mabo.scenario.loading import read_scenario

NAMES = TfNames("/robot1/tf", "map", "base_link", "agents.robot1.frames")


def link(parent, child, x=0.0, y=0.0, yaw=0.0, stamp=0.0, static=False):
    return Link(parent, child, Transform.from_floor((x, y, yaw)), stamp, static)


def matrix(transform):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(transform.rotation).as_matrix(), transform.translation
    return result


@given(st.integers(0, 10**6), st.integers(0, 6), st.integers(0, 6))
def test_route_between_any_two_frames_is_the_product_of_their_matrices(seed, outer, inner):
    tree, in_root = FrameTree(), {"f0": np.eye(4)}
    for entry in random_links(seed):
        tree.receive(entry, 0.0)
        in_root[entry.child] = in_root[entry.parent] @ matrix(entry.transform)
    expected = np.linalg.inv(in_root[f"f{outer}"]) @ in_root[f"f{inner}"]
    assert matrix(tree.chain(f"f{outer}", f"f{inner}").transform()) == pytest.approx(expected, abs=1e-9)


def test_loop_of_frames_ends():
    tree = FrameTree()
    for parent, child in ("ab", "bc", "ca"):
        tree.receive(link(parent, child), 0.0)
    assert tree.chain("map", "a") is None and [entry.child for entry in tree.below("a")] == ["b", "c"]


def slam(now=0.0):
    source = TfPose(NAMES, timeout=3.0, pose_timeout=0.4)
    source.receive([link("base_footprint", "base_link", static=True)], now)
    source.receive([link("map", "odom", 1, 2, math.pi / 2, stamp=101.0)], now)
    return source


def drive(source, now, x=0.5):
    return source.receive([link("odom", "base_footprint", x, stamp=100 + now)], now)


def test_odometry_sets_the_pace_and_stamp_under_a_slow_and_post_dated_correction():
    source = slam()
    assert drive(source, 0.0).pose == pytest.approx((1, 2.5, math.pi / 2))
    fix = drive(source, 2.5, x=0.7)
    assert fix.pose == pytest.approx((1, 2.7, math.pi / 2)) and fix.stamp == 102.5 and not fix.predicted
    assert source.receive([link("map", "odom", 1.3, 2, math.pi / 2, stamp=103.5)], 2.5) is None
    assert source.receive([link("base_link", "wheel", stamp=102.5)], 2.5) is None
    fix = drive(source, 2.55, x=0.7)
    assert fix.pose[0] == pytest.approx(1.3) and fix.predicted == pytest.approx((1, 2.7, math.pi / 2))
    assert source.path() == ["map", "odom", "base_footprint", "base_link"]


def test_correction_that_only_repeats_its_stamp_has_stopped_and_gives_no_pose_until_it_goes_on():
    source = slam()
    source.receive([link("map", "odom", stamp=101.0)], 3.0)
    assert drive(source, 3.1) is None
    assert source.fault(3.1).reason == "TF from map to odom stopped" and "tf_timeout" in source.fault(3.1).remedy
    source.receive([link("map", "odom", stamp=104.2)], 3.2)
    assert drive(source, 3.2) and source.fault(3.5) is None
    assert source.fault(3.7).reason == "TF from odom to base_footprint stopped"


@given(st.permutations(range(1, 9)))
def test_newest_stamp_wins_in_whatever_order_a_burst_arrives(stamps):
    tree = FrameTree()
    for index, stamp in enumerate(stamps):
        tree.receive(link("map", "odom", x=stamp, stamp=stamp), 0.01 * index)
    assert tree.links["odom"].transform.translation[0] == 8


def test_stream_that_lags_or_repeats_never_replaces_the_newest_transform():
    source = slam()
    for now in np.arange(0, 2, 0.05):
        assert drive(source, now).pose == pytest.approx((1, 2.5, math.pi / 2))
        stale = [link("odom", "base_footprint", x=9, stamp=99 + now), link("map", "odom", x=9, stamp=100.5)]
        assert source.receive(stale, now) is None


@pytest.mark.parametrize("step", [-0.5, -3.0, -100.0])
def test_clock_that_steps_back_is_followed_before_the_pose_times_out(step):
    source = slam()
    drive(source, 1.0)
    for now in np.arange(1.05, 6, 0.05):
        stamp = 100 + now + step
        fix = source.receive([link("map", "odom", stamp=stamp), link("odom", "base_footprint", now, stamp=stamp)], now)
        assert source.fault(now) is None and (now < 1.35 or fix.pose[0] == pytest.approx(now))


def test_motion_capture_with_y_up_is_refused_until_a_static_link_turns_it():
    z_to_y = tuple(Rotation.from_euler("x", -90, degrees=True).as_quat())
    body = Link("optitrack", "base_link", Transform((1.0, 0.1, -2.0), z_to_y), stamp=5.0)
    raw = TfPose(NAMES._replace(world="optitrack"), 3.0, 0.4)
    assert raw.receive([body], 0.0) is None and "not upright" in raw.fault(0.0).reason
    fix = TfPose(NAMES, 3.0, 0.4).receive(
        [Link("optitrack", "map", Transform(rotation=z_to_y), static=True), body], 0.0
    )
    assert fix.pose == pytest.approx((1, 2, 0)) and fix.stamp == 5.0


@pytest.mark.parametrize(
    ("links", "cause", "remedy"),
    [
        ([], "no TF arrives on /robot1/tf", "robots.tf"),
        ([link("odom", "tb1/base_link")], "has no frame base_link", "frames.base; there are odom, tb1/base_link"),
        ([link("odom", "base_link")], "from map to base_link, whose tree begins at odom", "initial pose"),
        ([link("map", "base_link", static=True)], "is static", "frames.base"),
        ([link("odom", "base_link"), link("map", "base_link")], "two parents, map and odom", "stop one"),
        ([link("map", "base_link"), link("odom", "base_link")], "two parents, map and odom", "stop one"),
    ],
)
def test_unusable_tf_gives_no_pose_but_the_cause_and_remedy(links, cause, remedy):
    source = TfPose(NAMES, 3.0, 0.4)
    assert source.receive(links, 0.0) is None
    assert cause in source.fault(0.0).reason and remedy in source.fault(0.0).remedy


def test_hidden_body_with_a_zero_quaternion_is_no_pose_at_the_origin():
    hidden = Link("map", "base_link", Transform(rotation=(0.0, 0.0, 0.0, 0.0)), stamp=1.0)
    fix, localiser = TfPose(NAMES, 3.0, 0.4).receive([hidden], 0.0), localiser_of("tf")
    assert (
        not localiser.absolute(fix.pose, Arrival(fix.stamp, 0.0, 0.0))
        and localiser.fault(0.0).reason == "TF is NaN, or a zero quaternion"
    )


@pytest.mark.parametrize(("step", "corrected", "stops"), [(0.3, True, False), (0.3, False, True), (0.8, True, True)])
def test_pose_may_step_only_by_a_localisers_correction(step, corrected, stops):
    localiser = localiser_of("tf")
    localiser.has_moved = True
    localiser.absolute((1, 1, 0), Arrival(10.0, 0.0, 0.0))
    localiser.absolute((1 + step, 1, 0), Arrival(10.05, 0.0, 0.05), (1, 1, 0) if corrected else None)
    assert ("TF jumped" in str(localiser.fault(0.05))) == stops


def test_frames_follow_the_namespace_only_on_a_shared_topic_and_must_differ_there(tmp_path):
    data = burgers_in_line(robots={"localisation": "tf"})
    data["agents"]["robot2"]["frames"] = {"base": "/body", "world": "lab"}
    mission = read_scenario(saved(data, tmp_path)).mission
    assert tf_names(mission, "robot1", "/a")[:3] == ("/a/robot1/tf", "map", "base_link")
    data["robots"]["tf"] = "shared"
    mission = read_scenario(saved(data, tmp_path)).mission
    assert tf_names(mission, "robot1")[:3] == ("/tf", "map", "robot1/base_link")
    assert tf_names(mission, "robot2")[:3] == ("/tf", "lab", "body")
    data["agents"]["robot3"]["frames"] = {"base": "body"}
    with pytest.raises(InputError, match="body on /tf is robot2's frame already"):
        read_scenario(saved(data, tmp_path))


@pytest.mark.parametrize("prefixed", [False, True])
@pytest.mark.parametrize("namespaced", [False, True])
def test_copies_are_a_tree_of_new_names_whatever_the_robots_call_their_frames(prefixed, namespaced):
    shared, copies = FrameTree(), []
    for name in ("a", "b"):
        body, own = BodyCopy("world", "fleet", name, shared), f"{name}/" if prefixed else ""
        tree = body.own if namespaced else shared
        tree.receive(link("map", f"{own}odom", stamp=1.0), 0.0)
        tree.receive(link(f"{own}odom", f"{own}foot", stamp=1.0), 0.0)
        tree.receive(link(f"{own}foot", f"{own}lidar", static=True), 0.0)
        tree.receive(link(f"{own}foot", f"{own}wheel", stamp=1.0), 0.0)
        assert body.placed((1, 2, 0), 50.0) == [] and body.scan_stamp(50.0) is None
        body.base = f"{own}foot"
        copies += body.placed((1, 2, 0), 50.0) + body.static_links()
        assert body.placed((1, 2, 0), 50.0) == []
        assert [body.scan_stamp(stamp) for stamp in (49.8, 50.1, 20.0)] == [49.8, 50.0, 50.0]
    assert [(entry.parent, entry.child, entry.stamp) for entry in copies if "/b/" in entry.child] == [
        ("world", "fleet/b/foot", 50.0),
        ("fleet/b/foot", "fleet/b/wheel", 50.0),
        ("fleet/b/foot", "fleet/b/lidar", 0.0),
    ]
    assert len({entry.child for entry in copies}) == 6


@pytest.mark.parametrize("rival", [link("earth", "map"), link("map", "world"), link("world", "map", x=1.0)])
def test_map_is_joined_to_the_world_only_while_nobody_else_places_either(rival):
    join = MapJoin("world", "map")
    assert join.links(7.0, 100.0) == []
    join.receive([link("map", "odom")], 100.0)
    assert join.links(7.0, 100.5) == []
    join.receive(join.links(7.0, 104.0), 104.0)
    assert join.links(8.0, 105.0) == [link("world", "map", stamp=8.0)]
    join.receive([rival], 105.0)
    assert join.links(9.0, 106.0) == []
