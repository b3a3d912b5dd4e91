"""Observations and the layer that they mark and clear."""

import zlib
from base64 import b64encode

import numpy as np
import pytest
from pydantic import ValidationError

from formation_mabo.arrays import NO_POINTS
from formation_mabo.perception.observation import Observation, View
from formation_mabo.perception.obstacle_layer import FRESH, ObstacleLayer

HERE = 2 - 1j


def look(layer, *obstacles, times=1, others=(), robots=(), range_max=12.0, **view):
    """Everything is measured from the lidar. `others` stop beams, and are no obstacles."""
    obstacles, others, robots = (HERE + np.array(each, complex) for each in (obstacles, others, robots))
    observation = Observation.of(View(HERE, range_max, np.r_[obstacles, others], **view), obstacles)
    for _ in range(times):
        layer.receive(observation, robots, np.full(len(robots), 0.3))
    return sorted(np.abs(layer.points - HERE).round(2).tolist())


def test_observation_keeps_every_return_within_a_centimetre_in_less_than_one_packet():
    random = np.random.default_rng(0)
    returns = HERE + random.uniform(0.2, 3.5, 360) * np.exp(1j * np.radians(np.arange(360) + random.random(360)))
    text = Observation.of(View(HERE, 3.5, returns), returns).model_dump_json()
    assert np.abs(Observation.model_validate_json(text).decoded()[1] - returns).max() < 0.01 and len(text) < 1200
    assert len(Observation.of(View(HERE, 3.5), NO_POINTS).model_dump_json()) < 80


@pytest.mark.parametrize("rays", ["", "?", "AAAA", b64encode(zlib.compress(bytes(10**6))).decode()], ids=range(4))
def test_broken_observation_is_refused(rays):
    with pytest.raises(ValidationError):
        Observation(place=(0, 0), rays=rays)


@pytest.mark.parametrize("distance", [0.8, 3.0, 11.0])
def test_return_is_marked_when_repeated_and_cleared_when_seen_through_at_any_range(distance):
    layer = ObstacleLayer()
    assert look(layer, distance) == [] and look(layer, distance, times=4) == [distance]
    assert look(layer) == [distance] and layer.clearing_count == 0
    assert look(layer) == [] and layer.clearing_count == 1


@pytest.mark.parametrize(
    "hidden",
    [{"others": [1.0]}, {"range_max": 1.9}, {"bearing": np.pi, "width": 1.5 * np.pi}],
    ids=["behind somebody", "out of range", "outside the field of view"],
)
def test_what_no_ray_reaches_stays(hidden):
    layer = ObstacleLayer()
    look(layer, 2.0, times=2)
    assert look(layer, times=5, **hidden) == [2.0]


def test_surface_that_is_seen_better_is_no_opening():
    layer = ObstacleLayer()
    look(layer, 2.0, times=3)
    assert look(layer, 2.08, times=3) == [2.08] and layer.clearing_count == 0


def test_robot_that_the_guard_does_not_know_of_is_not_marked():
    assert look(ObstacleLayer(), 2.9, 2j, times=2, robots=[3.0]) == [2.0]


def test_unobserved_cell_goes_stale_and_is_forgotten():
    layer = ObstacleLayer()
    look(layer, 1.0, times=2)
    for time, counts in ((FRESH - 1, (1, 0)), (FRESH + 1, (0, 1)), (121.0, (0, 0))):
        layer.advance(time)
        assert (len(layer.fresh), len(layer.stale)) == counts


def test_cells_of_the_last_episode_are_stale():
    layer = ObstacleLayer()
    layer.advance(3.0)
    look(layer, 1.0, times=2)
    layer.advance(0.0)
    layer.advance(0.2)
    assert (len(layer.fresh), len(layer.stale)) == (0, 1)
