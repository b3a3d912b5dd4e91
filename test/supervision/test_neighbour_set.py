"""Who is told of whom."""

import numpy as np
import pytest
from fleets import burger_grid, scenario

from formation_mabo.perception.scan import OBSTACLE_RANGE
from formation_mabo.supervision.neighbour_set import NeighbourSets

TOP_SPEED, TOUCHING = 0.211, 0.21


def watching(count, spacing=0.5):
    mission = scenario(burger_grid(count, spacing)).mission
    return NeighbourSets(mission), np.array([agent.start for agent in mission.agents.values()])


def linked(lists):
    return np.array([[other in others for other in lists] for others in lists.values()])


def apart(poses):
    return np.linalg.norm(poses[:, None, :2] - poses[:, :2], axis=2) + np.diag([np.inf] * len(poses))


@pytest.mark.parametrize("spacing", [0.35, 0.5, 0.8])
def test_a_crowd_of_any_size_gives_a_robot_as_many_to_hear(spacing):
    most = []
    for count in (49, 144):
        neighbour_sets, poses = watching(count, spacing)
        neighbour_sets.update(poses)
        most.append(linked(neighbour_sets.near).sum(axis=1).max())
    assert most[0] == most[1] <= 12


def test_one_that_comes_at_a_crowd_is_known_from_afar_by_those_in_its_way():
    neighbour_sets, poses = watching(26)
    front = poses[:25, 0].argmin()
    poses[25, :2] = poses[front, :2] - (1.9, 0.0)
    neighbour_sets.update(poses)
    assert "robot26" in neighbour_sets.near[f"robot{front + 1}"]


@pytest.mark.parametrize("seed", range(4))
def test_robots_that_drive_blindly_are_near_for_a_second_before_they_touch(seed):
    random = np.random.default_rng(seed)
    neighbour_sets, poses = watching(30, spacing=1.0)
    known_for, touches, screened = np.zeros((30, 30)), 0, 0
    for _ in range(100):
        poses[:, 2] = np.where(random.random(30) < 0.05, random.uniform(-np.pi, np.pi, 30), poses[:, 2])
        poses[:, :2] += 0.1 * TOP_SPEED * np.c_[np.cos(poses[:, 2]), np.sin(poses[:, 2])]
        neighbour_sets.update(poses)
        near, behind = linked(neighbour_sets.near), linked(neighbour_sets.screened)
        known_for = np.where(near, known_for + 0.1, 0.0)
        assert (near == near.T).all()
        assert not (near & behind).any()
        assert (near | behind)[apart(poses) < OBSTACLE_RANGE + TOUCHING].all()
        assert (known_for[apart(poses) < TOUCHING] > 1.0).all()
        touches += (apart(poses) < TOUCHING).sum()
        screened += behind.sum()
    assert touches
    assert screened


def test_noise_does_not_make_links_come_and_go():
    random = np.random.default_rng(0)
    neighbour_sets, poses = watching(36, spacing=0.8)
    changes = np.zeros((36, 36))
    neighbour_sets.update(poses)
    for _ in range(50):
        before = linked(neighbour_sets.near)
        neighbour_sets.update(poses + random.normal(0, 0.005, poses.shape))
        changes += linked(neighbour_sets.near) != before
    assert changes.max() <= 1


def test_a_robot_that_has_not_said_where_it_is_neither_is_near_nor_screens():
    neighbour_sets, poses = watching(16)
    poses[5] = np.nan
    neighbour_sets.update(poses)
    assert not (linked(neighbour_sets.near) | linked(neighbour_sets.screened))[:, 5].any()
    assert "robot7" in neighbour_sets.near["robot5"]
