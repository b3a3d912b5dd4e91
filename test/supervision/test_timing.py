"""Clocks that are set, and computers that are overloaded. The truth is scored."""

import random

import numpy as np
import pytest
from fleets import robots_at, scenario
from memory_fleet import MemoryFleet

from formation_mabo.estimation.frames.frame_tree import Link, Transform
from formation_mabo.estimation.frames.tf_pose import TfPose
from formation_mabo.estimation.latency import IN_BURSTS, Arrival, Latency
from formation_mabo.faults import Kind
from formation_mabo.runtime.memory import Link as NetworkLink
from formation_mabo.scenario.frames import TfNames
from formation_mabo.supervision.roster import NO_STEPS


def lab_of(localisation="odometry", steps=30, physics=False, **changes):
    robots = {"timeout": 1e3, "localisation": localisation}
    data = robots_at([(0, 0, 0)], [(0, 0)], steps=steps, reference={"velocity": [0.15, 0]}, robots=robots)
    return MemoryFleet(scenario(data | changes), physics=physics)


def quirks(lab):
    return lab.bases.bases["robot1"].quirks


def assert_arrives(lab):
    assert lab.run(20, lambda: lab.finished) and not lab.recorder.ended_early, lab.notices
    assert lab.poses[0, 0] == pytest.approx(0.15 * lab.mission.steps * lab.mission.dt, abs=0.04)


@pytest.mark.parametrize("seed", range(20))
def test_delay_is_told_from_steps_of_either_clock(seed):
    draw, latency = random.Random(seed), Latency()
    theirs = ours = now = 0.0
    for sent in np.arange(400) * 0.05:
        if round(sent / 0.05) % 40 == 20:
            step = draw.choice([-1, 1]) * draw.choice([0.2, 1.0, 3.0, 3600.0])
            of_theirs, of_ours = draw.choice([(1, 0), (0, 1), (1, 1)])
            theirs, ours = theirs + step * of_theirs, ours + step * of_ours
        delay = 0.7 if 16.2 < sent < 16.3 else draw.uniform(0, 0.01)
        now, stamp = max(now, sent + delay), 1e6 + sent + theirs
        latency.receive(Arrival(stamp, 1e6 + now + ours - stamp, now))
        if round(sent / 0.05) % 40 < 20:
            assert latency.delay == pytest.approx(now - sent, abs=0.02)
            assert latency.offset == pytest.approx(ours - theirs, abs=0.02)


def test_one_message_out_of_order_is_no_step_and_hides_no_delay():
    latency = Latency()
    for index in range(40):
        now = index * 0.05 + 0.7 * (index > 30)
        stamp = 100 + index * 0.05 - 3 * (index == 10)
        latency.receive(Arrival(stamp, 100 + now - stamp, now))
    assert latency.delay == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("localisation", "base", "computer"),
    [
        ("odometry", -3, 0),
        ("amcl", -3, 0),
        ("amcl", -60, -60),
        ("mocap", -3, 0),
        ("odometry", -1, 0),
        ("odometry", 3, 0),
        ("mocap", 0, 3),
        ("odometry", 0, -3),
    ],
)
def test_robot_drives_on_after_a_clock_is_set(localisation, base, computer):
    lab = lab_of(localisation, steps=40)
    lab.run(5)
    quirks(lab).clock, lab.network.clock_offsets["robot1"] = base, computer
    assert_arrives(lab)
    assert lab.episode().states[-1, 0] == pytest.approx(lab.poses[0], abs=0.03)
    # Commands are stamped with our time less this offset, which must give the base's time.
    assert lab.guards["robot1"].localiser.base_clock.offset == pytest.approx(computer - base, abs=0.03)
    assert all("clock" in notice or notice == "The fleet goes on." for notice in lab.notices)


@pytest.mark.parametrize("localisation", ["odometry", "amcl", "mocap"])
@pytest.mark.parametrize(("before", "after"), [(0, -3), (3, 0)])
def test_clock_that_is_set_back_in_a_silence_is_named_and_accepted_by_arming(localisation, before, after):
    lab = lab_of(localisation)
    quirks(lab).clock = before
    lab.run(3)
    quirks(lab).silent, quirks(lab).clock = True, after
    lab.run(3.5)
    quirks(lab).silent = False
    assert lab.run(1, lambda: "or its clock is that far behind" in lab.notices[-1])
    lab.operator.arm(True)
    assert_arrives(lab)


@pytest.mark.parametrize("step", [-3600, -3, -1, 3])
def test_poses_from_tf_keep_their_true_times_after_a_clock_is_set(step):
    frames, guard = (
        TfPose(TfNames("/tf", "map", "base", "frames"), 3.0, 0.4),
        lab_of("tf").guards["robot1"],
    )
    localiser = guard.localiser
    for index in range(160):
        now = 0.05 * index
        stamp = 1e6 + now + step * (index // 60)
        links = [Link("odom", "base", Transform.from_floor((0.1 * now, 0, 0)), stamp)]
        if index % 4 == 0:
            links.append(Link("map", "odom", Transform.from_floor((1, 1, 0)), stamp + 1))
        if fix := frames.receive(links, now):
            localiser.absolute(fix.pose, Arrival(fix.stamp, 1e6 + now - fix.stamp, now), fix.predicted)
    assert not guard.pipeline.faults.pose_fault(now) and localiser.pose == pytest.approx((1 + 0.1 * now, 1, 0))
    assert localiser.readings[-1].time == pytest.approx(now, abs=0.01)


def test_robot_with_a_lidar_drives_on_after_its_clock_is_set_back():
    lab = lab_of("mocap", physics=True)
    lab.run(3)
    quirks(lab).clock = -3
    assert_arrives(lab)


def test_arming_does_not_make_late_data_pass_for_a_clock():
    lab = lab_of()
    lab.run(3)
    quirks(lab).late = 3.0
    lab.run(4)
    lab.operator.arm(True)
    assert not lab.run(3, lambda: any(lab.commands["robot1"])) and "late by 3.0 s" in lab.notices[-1]


def test_poses_as_late_as_the_scenario_allows_do_not_idle_the_controller():
    lab = lab_of(safety={"pose_delay": 1.2})
    quirks(lab).late = 0.9
    assert_arrives(lab)


def test_controller_that_gets_no_readings_is_named():
    lab = lab_of(steps=100)
    lab.run(3)
    lab.nodes["robot1/controller"].control.receive = lambda readings: None
    assert lab.run(5, lambda: lab.notices) and NO_STEPS.reason in lab.notices[0]


def test_stall_that_the_scenario_allows_stops_nothing():
    lab = lab_of(steps=50, safety={"link_timeout": 5, "controller_timeout": 5})
    lab.run(3)
    lab.buses["robot1/controller"].suspend(4)
    assert_arrives(lab)
    assert not lab.notices


def overload(lab, seconds):
    """The bases get the processor in short turns, in which they publish and leave their commands queued."""
    lab.network.topic_links["/robot1/cmd_vel"] = NetworkLink(delay=(1.5, 1.5))
    for _ in range(round(seconds / 0.3)):
        lab.buses["plant"].suspend(0.26)
        lab.run(0.3)
    lab.network.topic_links.clear()


@pytest.mark.parametrize("localisation", ["odometry", "mocap"])
def test_healthy_robot_on_an_overloaded_computer_is_called_late_and_goes_on(localisation):
    # It starts ahead of its slot, so its commands change their sign.
    lab = lab_of(localisation, steps=50, agents={"robot1": {"start": [0.15, 0, 0], "slot": [0, 0]}})
    overload(lab, 8)
    assert lab.notices[0] == f"The fleet stops: robot1: {IN_BURSTS}."
    assert_arrives(lab)
    assert "motors" not in str(lab.notices)


def test_reversed_robot_is_stopped_in_an_overload_and_accused_after_it():
    lab = lab_of(agents={"robot1": {"start": [0, 0, 0], "slot": [0, 0], "truth": {"input_gain": [-1, 1]}}})
    for _ in range(20):
        lab.buses["plant"].suspend(0.26)
        lab.run(0.3)
    assert lab.guards["robot1"].fault(lab.now) is IN_BURSTS and lab.poses[0, 0] > -0.2
    lab.run(8)
    assert lab.guards["robot1"].fault(lab.now).kind is Kind.DISAGREEMENT and lab.poses[0, 0] > -0.4


@pytest.mark.parametrize("seconds", [0.6, 6.0])
@pytest.mark.parametrize("stalled", ["plant", "learner", "robot1/guard", "robot1/controller", "all"])
def test_run_goes_on_by_itself_after_a_stall(stalled, seconds):
    lab = lab_of(steps=60 if seconds > 1 else 30)
    lab.run(3)
    for process in lab.buses if stalled == "all" else [stalled]:
        lab.buses[process].suspend(seconds)
    assert_arrives(lab)
    assert ("The learner was stalled for 6.0 s" in str(lab.notices)) == (seconds > 1 and stalled in ("learner", "all"))


def test_bases_do_not_drive_through_a_long_stall_of_their_own_process():
    lab = lab_of(steps=100)
    lab.run(4)
    before = lab.poses[0, 0]
    lab.buses["plant"].suspend(5)
    lab.run(5.2)
    assert lab.poses[0, 0] - before < 0.15


def test_log_names_a_fault_that_keeps_the_fleet_from_starting_once():
    lab = lab_of()
    quirks(lab).nan = True
    lab.run(10)
    assert len(lab.notices) == 1 and lab.notices[0].startswith("Waiting: robot1: odometry is NaN")
