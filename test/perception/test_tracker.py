"""The tracker, on scans that are ray-cast here, and its filter against least squares."""

import numpy as np
import pytest

from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.perception import tracker as tracking
from formation_mabo.perception.observation import View
from formation_mabo.perception.scan_filter import Footprint
from formation_mabo.perception.tracker import KalmanFilter, Tracker
from formation_mabo.perception.tracks import FleetTracks, Track, as_readings, from_readings
from formation_mabo.runtime.readings import pack_readings, unpack_readings

RANGE = 3.5
ARENA = FreeSpace(arena=((-1, 0.6), (-1, 1)))
"""Its edge is a line on the floor, which hides nobody."""


def watch(scene, seconds, robot=lambda time: 0j, period=0.2, beams=360, robots=lambda time: [], dropouts=0.0):
    """For each scan: its time, the tracks, and the points that are left as obstacles. `scene` gives discs."""
    tracker, random = Tracker(), np.random.default_rng(0)
    directions = np.exp(2j * np.pi * np.arange(beams) / beams)
    for time in np.arange(0.0, seconds, period).tolist():
        origin, ranges = robot(time), np.full(beams, np.inf)
        for centre, radius in scene(time):
            along = ((centre - origin) * directions.conj()).real
            with np.errstate(invalid="ignore"):
                hit = along - np.sqrt(along**2 - abs(centre - origin) ** 2 + radius**2)
            ranges = np.fmin(ranges, np.where(along > 0, hit, np.inf))
        seen = (ranges < RANGE) & (random.random(beams) >= dropouts)
        points = origin + (ranges[seen] + random.normal(0, 0.01, seen.sum())) * directions[seen]
        moving = tracker.update(points, View(origin, RANGE, points), robots(time), ARENA, time)
        yield time, tracker.tracks(time), points[~moving]


def legs(place, velocity):
    left = 0.1j * velocity / abs(velocity)
    return [(place + left, 0.06), (place - left, 0.06)]


def test_the_filter_gives_the_least_squares_estimate_of_the_whole_path():
    random = np.random.default_rng(1)
    steps = random.uniform(0.1, 0.4, 12)
    measured = random.normal(size=13) + 1j * random.normal(size=13)
    kalman = KalmanFilter(measured[0])
    for dt, place in zip(steps, measured[1:], strict=True):
        kalman.predict(dt)
        kalman.correct(place)

    unknowns = np.eye(26).reshape(13, 2, 26)
    rows = [*(unknowns[:, 0] / tracking.MEASUREMENT_NOISE), unknowns[0, 1] / tracking.PRIOR_SPEED]
    for index, dt in enumerate(steps):
        noise = tracking.ACCELERATION_NOISE * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        change = unknowns[index + 1] - np.array([[1, dt], [0, 1]]) @ unknowns[index]
        rows += list(np.linalg.solve(np.linalg.cholesky(noise), change))
    rows = np.array(rows)
    values = np.r_[measured / tracking.MEASUREMENT_NOISE, np.zeros(25)]
    assert [kalman.position, kalman.velocity] == pytest.approx(np.linalg.lstsq(rows, values, rcond=None)[0][-2:])
    assert kalman.covariance == pytest.approx(np.linalg.inv(rows.T @ rows)[[-2, -2, -1], [-2, -1, -1]])


@pytest.mark.parametrize(("period", "beams"), [(0.2, 360), (0.11, 260), (0.05, 1080)])
@pytest.mark.parametrize(
    ("start", "velocity"), [(1 - 3j, 1.2j), (3.4 + 0.5j, -1.0), (-2 - 2j, 0.5 + 1.1j), (0.5 + 0.1j, 1.0)]
)
def test_a_walker_gets_one_track_and_is_no_obstacle(start, velocity, period, beams):
    def scene(time):
        return legs(start + velocity * time, velocity)

    for time, tracks, obstacles in watch(scene, 2.4, lambda time: 0.2 * time + 0j, period, beams):
        if time > 1.5:
            (track,) = tracks
            assert abs(track.position - start - velocity * time) < 0.15
            assert abs(complex(track.vx, track.vy) - velocity) < 0.2
            assert not len(obstacles)


def test_a_slow_cart_is_tracked_whole_as_it_passes_close_by():
    for time, tracks, obstacles in watch(lambda time: [(0.6 + 0.3j * (time - 6), 0.3)], 10):
        if time > 3:
            (track,) = tracks
            assert track[1:] == pytest.approx((0.3 * (time - 6), 0.0, 0.3, 0.3), abs=0.13)
            assert not len(obstacles)


def test_two_who_pass_each_other_keep_their_velocities():
    def scene(time):
        return legs(1 + 1.2j * (time - 2), 1j) + legs(1.9 - 1.2j * (time - 2), 1j)

    for time, tracks, _ in watch(scene, 3.5):
        if time > 1.2:
            assert [track.vy for track in sorted(tracks)] == pytest.approx([1.2, -1.2], abs=0.3)


def test_somebody_who_stands_becomes_an_obstacle_and_is_tracked_again_on_leaving():
    def scene(time):
        return legs(1 + 1.2j * (min(time - 2, 0) + max(time - 6, 0)), 1j)

    for time, tracks, obstacles in watch(scene, 8):
        if 1.2 < time < 2 or time > 7.1:
            assert len(tracks) == 1 and not len(obstacles)
        elif 3.5 < time < 6:
            assert not tracks and np.abs(obstacles - 1).min() < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_clutter_gives_no_track_to_a_fast_robot_with_a_lidar_that_drops_beams(seed):
    random = np.random.default_rng(seed)
    places = random.uniform(-2, 8, 60) + 1j * random.uniform(0.4, 3, 60) * random.choice([-1, 1], 60)
    posts = list(zip(places.tolist(), random.uniform(0.02, 0.2, 60).tolist(), strict=True))
    assert not any(tracks for _, tracks, _ in watch(lambda _: posts, 6, lambda time: time + 0j, dropouts=0.1))


def test_a_robot_of_the_fleet_is_not_tracked():
    def turret(time):
        return [(1 + 0.5j * time, 0.05)]

    assert any(tracks for _, tracks, _ in watch(turret, 3))
    known = watch(turret, 3, robots=lambda time: [Footprint(1.08 + 0.5j * time, 0.1)])
    assert not any(tracks for _, tracks, _ in known)


def test_the_fleet_merges_its_views_and_forgets_old_ones():
    fleet = FleetTracks()
    fleet.receive("a", [Track(0, 0, 1, 0, 0.2), Track(5, 5, 0, 0.2, 0.1)], now=0.0)
    fleet.receive("b", [Track(0.3, 0, 1, 0, 0.2), Track(0, 2, 0, 1, 0.2)], now=0.2)
    merged = fleet.at(0.2, robots=np.array([5 + 5j]))
    assert np.array(merged) == pytest.approx(np.array([(0.25, 0, 1, 0, 0.2), (0, 2, 0, 1, 0.2)]))
    assert fleet.at(1.0, robots=np.array([5 + 5j])) == []


def test_the_controller_gets_the_latest_scans_tracks():
    old, new = [Track(9, 9, 0, 0, 1)], [Track(1, 2, 3, 4, 0.5), Track(5, 6, 7, 8, 0.25)]
    assert from_readings(unpack_readings(pack_readings(0.0, as_readings(old, 1.0) + as_readings(new, 2.0)))) == (new, 2)
