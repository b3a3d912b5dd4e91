"""What the report shows of a planned run."""

from dataclasses import replace

import numpy as np
import pytest
from fleets import robots_at
from support import fleet_of

from formation_mabo.campaign.episode import Recorder
from formation_mabo.navigation.status import NavigationStatus, Progress
from formation_mabo.plants.score import Score
from formation_mabo.report import figures
from formation_mabo.supervision.records import Effort, Rows

SLOTS = np.array([[0.0, 0.4], [0.0, -0.4]])


@pytest.fixture(scope="module")
def squeezed():
    """A pair drives 6 m in 60 s, and is half as wide at 3 m. The second's goal is a metre farther."""
    fleet = fleet_of(robots_at(np.c_[SLOTS, [0, 0]].tolist(), SLOTS.tolist(), steps=300, dt=0.2))
    recorder = Recorder(fleet, Score(fleet))
    for step, x in enumerate(np.linspace(0, 6, 301)):
        poses = np.c_[[x, x], SLOTS[:, 1] * min(0.5 + abs(x - 3), 1), [0, 0]]
        recorder.set_targets(step, np.c_[poses, SLOTS])
        if not recorder.done:
            recorder.add(Rows(poses, np.zeros((2, 2)), np.array([Effort()] * 2)))
    recorder.navigation_status = NavigationStatus(progress=Progress.BLOCKED, goals=[(6, 0.4), (7, -0.4)])
    return fleet, recorder.finish(poses)


def drawn(panel, label):
    return [line.get_xydata() for line in panel.lines if line.get_label() == label]


def test_paths_show_the_narrowest_moment_others_apart_from_it_and_only_the_missed_goal(squeezed):
    fleet, episode = squeezed
    (panel,) = figures.paths(fleet, {"run": episode}).axes
    assert drawn(panel, "most deformed")[0][:2] == pytest.approx(np.array([[3, 0.2], [3, -0.2]]))
    others = [shape[0, 0] for shape in drawn(panel, "shape on the way")]
    assert len(others) >= 3 and np.diff(sorted([3, *others])).min() > 0.8
    assert [goal.tolist() for goal in drawn(panel, "goal not reached")] == [[[7, -0.4]]]


def test_distances_tell_the_shape_from_the_plan_and_times_count_the_dropped_steps(squeezed):
    fleet, episode = squeezed
    episodes = {"run": replace(episode, first_step=500)}
    _, from_shape, from_plan = (panel.lines[0].get_xydata() for panel in figures.distances(fleet, episodes).axes)
    assert from_shape[from_shape[:, 1].argmin()] == pytest.approx([130, -0.4])
    assert from_plan[:, 1] == pytest.approx(0)
    assert "130 s" in [text.get_text() for text in figures.paths(fleet, episodes).axes[0].texts]
