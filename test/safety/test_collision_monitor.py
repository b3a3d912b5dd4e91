"""Braking for lidar returns, the age of scans, and what is passed on to be steered round."""

import cmath
import math

import numpy as np
import pytest
from guard_bench import WALL_CLOCK, Bench, mission_of, scan_of

from formation_mabo.estimation.readings import Source
from formation_mabo.faults import OBSTRUCTION
from formation_mabo.geometry import Velocity
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.perception.scan_filter import Footprint
from formation_mabo.safety.fault_monitor import SCAN_SILENT, SCAN_STALE
from formation_mabo.safety.pipeline import Pipeline
from formation_mabo.safety.stopping import Stop
from formation_mabo.supervision.orders import Other

RADIUS = 0.2
BASE = {"speed": 0.5, "turn_rate": 2.0, "radius": RADIUS}
HERE, YAW = 3 - 2j, 0.5
POSE = (HERE.real, HERE.imag, YAW)


def in_world(point):
    return HERE + point * cmath.rect(1, YAW)


def seeing(*points, robots=(), hold=0.5, **base):
    pipeline = Pipeline(mission_of(base=BASE | base), "robot1", hold)
    pipeline.scans.update(scan_of(*points), POSE, robots, 1.0)
    return pipeline


def brake(pipeline, command, moving):
    """For a base of gain 1 at the speed `moving`, which responds in 0.6 s."""
    speed = max(math.copysign(1, command.speed) * moving, 0.0)
    stop = Stop(speed * 0.6, speed, pipeline.base.acceleration, 0.6)
    return pipeline.collision_monitor.limit_for_points(POSE, command, pipeline.scans.points, stop)


def free_distance(pipeline, pose, direction):
    return pipeline.collision_monitor.free_distance(pose, direction, pipeline.scans.points)


def find_unmapped(pipeline, robots, space, now):
    pipeline.unmapped.update(pipeline.scans.points, pipeline.scans.view, robots, space, now)


@pytest.mark.parametrize("direction", [1, -1], ids=["forwards", "in reverse"])
def test_guard_slows_and_stops_for_a_return_in_its_way_and_drives_away_from_it(direction):
    for gap, allowed in ((2.0, 0.2), (0.12, 0.05), (0.08, 0.0)):
        bench = Bench(mission_of(base=BASE))
        bench.step(1.0, (0.0, 0.0))
        bench.guard.on_scan(scan_of(direction * (RADIUS + gap)), 0.0, 1.0)
        bench.step(1.3, (-0.01 * direction, 0.0))
        assert bench.step(1.6, (0.2 * direction, 0.0)).speed == pytest.approx(direction * allowed)
        assert bench.guard.pipeline.obstruction == (OBSTRUCTION if allowed < 0.2 else "")
        assert bench.guard.status(1.6).blocked == (allowed == 0)
        assert bench.step(1.9, (-0.1 * direction, 0.0)).speed == -0.1 * direction
        assert not bench.guard.pipeline.blocked and not bench.guard.pipeline.obstruction


@pytest.mark.parametrize("direction", [1, -1])
def test_measured_speed_and_deceleration_count_only_towards_a_return(direction):
    pipeline = seeing(direction * (RADIUS + 0.08 + 0.4), acceleration=0.8)
    towards = brake(pipeline, Velocity(0.5 * direction, 0.0), 0.4 * direction)
    assert towards.speed == pytest.approx(direction * (0.4 - 0.4 * 0.6 - 0.4**2 / 1.6) / 0.5)
    away = brake(pipeline, Velocity(0.5 * direction, 0.0), -0.4 * direction)
    assert abs(away.speed) * 1.1 + away.speed**2 / 1.6 == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("room", "turn_rate", "expected"),
    [
        (0.08, 0.28, (0.1, 0.07)),
        (0.08, -0.32, (0.1, -0.32)),
        (0.017, 0, (0.02125, 0)),
        (0.015, 0.2, (0, 0)),
        (-0.05, 1, (0, 1)),
    ],
)
def test_braked_robot_keeps_its_curve_may_turn_away_and_does_not_creep(room, turn_rate, expected):
    assert brake(seeing(RADIUS + 0.08 + room), Velocity(0.4, turn_rate), 0.0) == pytest.approx(expected)


def test_slow_command_and_a_turn_on_the_spot_pass():
    assert brake(seeing(RADIUS + 0.09), Velocity(0.01, 0.1), 0.0) == (0.01, 0.1)
    assert brake(seeing(RADIUS + 0.01), Velocity(0.0, 0.1), 0.0) == (0.0, 0.1)
    assert brake(seeing(1j), Velocity(0.4, 0.1), 0.0) == (0.4, 0.1)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("point", "way"),
    [
        (1, 0.8),
        (1 + 0.12j, 0.84),
        (1 - 0.215j, 1),
        (0.05 + 0.21j, 0.05),
        (1 + 0.225j, math.inf),
        (-0.05 + 0.21j, math.inf),
    ],
)
def test_free_distance_is_that_of_a_disc_with_a_margin(point, way, direction):
    assert free_distance(seeing(direction * point), POSE, direction) == pytest.approx(way, abs=0.002)


def test_own_posts_and_the_fleets_robots_are_no_returns_and_the_mounting_counts():
    other = [Footprint(in_world(2j), 0.3)]
    assert seeing(0.185, -0.195, 1.66j, robots=other).scans.points == pytest.approx([in_world(-0.195)])
    assert seeing(1.64j, robots=other).scans.points == pytest.approx([in_world(1.64j)])
    assert seeing(1, lidar=[-0.04, 0, math.pi / 2]).scans.points == pytest.approx([in_world(-0.04 + 1j)])


def test_unmapped_returns_are_near_and_on_no_map_and_no_robot():
    known = in_world(-1.2)
    robots, space = [Footprint(in_world(1.2j), 0.2)], FreeSpace(circles=[(known.real, known.imag, 0.1)])
    for kept, dropped in ((1.49, 1.51), (-0.99, -1.01), (0.78j, 0.79j)):
        for point, expected in ((kept, [in_world(kept)]), (dropped, [])):
            pipeline = seeing(point)
            find_unmapped(pipeline, robots, space, 1.0)
            assert pipeline.unmapped.points == pytest.approx(expected)
            assert [complex(*reading.values) for reading in pipeline.unmapped.readings(1.0)] == pytest.approx(expected)


def test_controller_gets_the_nearest_returns_and_the_layer_all_of_them_now_and_then():
    pipeline = seeing(*(cmath.rect(1.4 - 0.005 * index, 0.07 * index) for index in range(80)))
    find_unmapped(pipeline, [], FreeSpace(), 1.0)
    observation = pipeline.unmapped.pop_observation()
    assert observation.place == POSE[:2] and len(observation.decoded()[1]) == 80
    assert np.abs(pipeline.unmapped.points - HERE).max() == pytest.approx(1.4 - 0.005 * 16)
    assert len(pipeline.unmapped.points) == 64 and pipeline.unmapped.pop_observation() is None
    pipeline.scans.update(scan_of(1.0, cmath.rect(1.0, 0.002)), POSE, [], 1.3)
    find_unmapped(pipeline, [], FreeSpace(), 1.3)
    assert pipeline.unmapped.pop_observation() is None and len(pipeline.unmapped.points) == 1
    find_unmapped(pipeline, [], FreeSpace(), 1.4)
    assert pipeline.unmapped.pop_observation().decoded()[1] == pytest.approx([in_world(1.0)], abs=0.01)


@pytest.mark.parametrize(("asked", "gap"), [(None, 0.08), (0.5, 0.08), (0.05, 0.04), (0.0, 0.032)])
def test_scan_gap_shrinks_with_the_clearance_down_to_the_minimum(asked, gap):
    for beyond, drives in ((0.001, False), (0.02, True)):
        pipeline = seeing(RADIUS + gap + beyond)
        pipeline.collision_monitor.set_clearance(asked)
        assert bool(brake(pipeline, Velocity(0.1, 0.0), 0.0).speed) == drives


@pytest.mark.parametrize(("gap", "share"), [(0.04, 0.4), (0.07, 0.7), (0.11, 1.0)])
def test_guard_slows_a_robot_by_the_gap_beside_it_in_a_narrow_passage(gap, share):
    pipeline = seeing(1j * (RADIUS + gap))
    top = Velocity(pipeline.base.speed, 0.0)
    assert brake(pipeline, top, top.speed) == top
    pipeline.collision_monitor.set_clearance(0.05)
    assert brake(pipeline, top, top.speed).speed == pytest.approx(share * top.speed)


def test_scans_are_missed_only_of_a_robot_that_offers_them():
    pipeline = Pipeline(mission_of(), "robot1")
    assert pipeline.faults.scan_fault(9.0) is None
    pipeline.scans.expect()
    assert pipeline.faults.scan_fault(9.0) is SCAN_SILENT
    pipeline.scans.update(scan_of(), POSE, [], 9.0)
    pipeline.scans.expect()
    assert (pipeline.faults.scan_fault(10.0), pipeline.faults.scan_fault(10.01)) == (None, SCAN_SILENT)


def scanning(stamp_at, until, bench=None, since=1.0):
    """Scans come at 5 Hz. The robot is told too little to be found stalled."""
    bench = bench or Bench(mission_of())
    for now in np.arange(since, until, 0.2).tolist():
        bench.step(now, (0.02, 0.0))
        stamp = stamp_at(now)
        bench.guard.on_scan(scan_of(3), WALL_CLOCK + now - stamp, now, stamp)
        command = bench.guard.command(now)
    return bench, command.speed, bench.guard.fault(now)


@pytest.mark.parametrize(
    "stamp_at",
    [
        lambda now: WALL_CLOCK + min(now, 2),
        lambda now: 5.0,
        lambda now: WALL_CLOCK + now - 1.5,
        lambda now: WALL_CLOCK + now - 30 * (now > 2),
        lambda now: WALL_CLOCK + now / 4,
        lambda now: 5 + round(5 * now) % 2 / 5,
    ],
    ids=["begins to repeat", "always repeats", "late", "becomes old", "backlog", "two in turn"],
)
def test_stale_scans_stop_the_robot(stamp_at):
    assert scanning(stamp_at, 3.5)[1:] == (0, SCAN_STALE)


@pytest.mark.parametrize("offset", [0, -0.6, -3, -900, 0.5, 3600, None])
def test_lidar_on_another_clock_or_without_stamps_works(offset):
    assert scanning(lambda now: 0.0 if offset is None else WALL_CLOCK + now + offset, 4)[1:] == (0.02, None)


@pytest.mark.parametrize("step", [-3, -1.5, 1.5, 3])
def test_step_of_the_bases_clock_that_a_scan_shows_first_does_no_harm(step):
    bench = Bench(mission_of())
    for index in range(20):
        now = 1 + 0.2 * index
        bench.step(now, (0.02, 0.0))
        bench.guard.on_scan(scan_of(3), 0.05 - step * (index == 5), now, WALL_CLOCK + now + step * (index >= 5))
        assert bench.guard.fault(now) is None


def test_lidar_whose_clock_was_set_back_is_trusted_again_only_by_a_person():
    def stamp_at(now):
        return WALL_CLOCK + now - 30 * (now > 2)

    bench, _, _ = scanning(stamp_at, 3.5)
    bench.order(3.5, retries=1)
    assert scanning(stamp_at, 4, bench, 3.6)[2] is SCAN_STALE
    bench.order(4.0, armings=1)
    assert scanning(stamp_at, 5, bench, 4.1)[1:] == (0.02, None)


def test_late_scan_is_placed_by_the_pose_of_its_stamp_and_an_older_one_does_not_replace_it():
    bench = Bench(mission_of(base=BASE))
    for step in range(13):
        bench.step(1 + 0.05 * step, pose=(min(0.01 * step, 0.08), 0.0, 0.0), velocity=(0.2 * (step < 8), 0.0))
    for age in (0.5, 0.6):
        bench.guard.on_scan(scan_of(1.0), age, 1.6, WALL_CLOCK + 1.6 - age)
        assert bench.guard.pipeline.scans.points == pytest.approx([1.02])
    faults = bench.guard.pipeline.faults
    assert faults.scan_fault(2.05) is None and faults.scan_fault(2.15) is SCAN_SILENT


@pytest.mark.parametrize("phase", ["hold", "run"])
def test_returns_reach_the_controller_only_while_it_drives_and_never_those_of_the_fleet(phase):
    bench = Bench(mission_of(base=BASE))
    bench.guard.on_scan(scan_of(0.7), 0.0, 0.9)
    bench.step(1.0, pose=(0.0, 0.5, 0.0), phase=phase, others={"robot2": Other(pose=(0, 1.5, 0), drives=True)})
    bench.guard.on_scan(scan_of(1.0, 0.8j, 1.6), 0.0, 1.0)
    bench.guard.on_scan(scan_of(1.45, 0.8j), 0.0, 1.0)
    seen = [reading.values for reading in bench.guard.localiser.readings if reading.source is Source.OBSTACLE]
    assert bench.guard.pipeline.scans.points == pytest.approx([1.45 + 0.5j])
    assert seen[-1:] == ([(1.45, 0.5)] if phase == "run" else [])


def test_monitor_begins_with_no_returns_and_tells_slow_stale_scans_from_silence():
    bench, _, _ = scanning(lambda now: 5.0, 3.1)
    assert (bench.guard.pipeline.faults.scan_fault(3.45), bench.guard.pipeline.faults.scan_fault(3.55)) == (
        SCAN_STALE,
        SCAN_SILENT,
    )
    assert free_distance(Pipeline(mission_of(), "robot1"), (-1.0, 0.0, 0.0), 1) == math.inf


def test_long_step_is_allowed_for_and_rolling_away_earns_no_room():
    pipeline = seeing(RADIUS + 0.08 + 0.26, hold=1.0 + 0.3)
    assert brake(pipeline, Velocity(0.5, 0.0), -0.4).speed == pytest.approx(0.26 / (1.0 + 0.3))


@pytest.mark.parametrize("direction", [1, -1], ids=["forwards", "in reverse"])
def test_guard_takes_its_stopping_distance_from_the_way_to_a_return(direction):
    bench, moving = Bench(mission_of(base=BASE)), (0.3 * direction, 0.0)
    bench.sense(1.0, velocity=moving)
    bench.guard.on_scan(scan_of(direction * (RADIUS + 0.08 + 0.3 * 0.6 + 0.04)), 0.0, 1.0)
    assert bench.step(1.0, (0.3 * direction, 0.0), velocity=moving).speed == pytest.approx(direction * 0.04 / 0.1 / 4)


def test_scan_that_arrives_before_the_first_pose_is_not_called_stale():
    bench = Bench(mission_of())
    bench.guard.on_scan(scan_of(3), 0.0, 0.95, WALL_CLOCK + 0.95)
    assert bench.step(1.0, (0.1, 0.0)).speed == 0 and bench.guard.fault(1.0) is SCAN_SILENT
    bench.guard.on_scan(scan_of(3), 0.0, 1.15, WALL_CLOCK + 1.15)
    assert bench.guard.fault(1.15) is None
