"""Yielding to people: the guard alone, the NMPC's half-planes, the formation's decision, and all three together."""

import numpy as np
import pytest
from fleets import robots_at, scenario
from memory_fleet import MemoryFleet
from people import task

from formation_mabo.arrays import points_of
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.world import World
from formation_mabo.control.nmpc.yielding import track_half_planes
from formation_mabo.control.schemes import make_agent
from formation_mabo.estimation.readings import Reading, Source
from formation_mabo.navigation.yielding import TIMES, Yielding
from formation_mabo.perception.tracks import Track, as_readings, would_collide
from formation_mabo.runtime import topics
from formation_mabo.simulation.plant import make_plant

CROSSING = {"path": [[0.6, -3.6], [0.6, 3.0]]}


@pytest.mark.parametrize(
    ("person", "direction", "stops"),
    [
        (CROSSING, 1, True),
        ({"path": [[4.0, 0.1], [-3.0, 0.1]]}, 1, True),
        ({"path": [[-0.6, -3.6], [-0.6, 3.0]]}, -1, True),
        ({"path": [[0.85, 0.55, 2.4], [0.85, -3.0]], "speed": 0.6}, 1, True),
        ({"path": [[4.0, 0.8], [-3.0, 0.8]]}, 1, False),
        ({"path": [[-0.1, -3.6], [-0.1, 3.0]]}, 1, False),
    ],
    ids=["crossing", "head-on", "reversing", "setting off", "alongside", "behind"],
)
def test_the_guard_alone_stops_a_robot_that_would_meet_somebody(person, direction, stops):
    chosen = scenario(robots_at([(0, 0, 0)], [(0, 0)]) | {"truth": {"people": [person]}})
    fleet = checked_fleet(chosen)
    plant = make_plant(fleet, chosen, physics=True)
    world = World(fleet, plant)
    speeds = [
        world.step(np.array([[0.18 * direction, 0.0]])).commands[0][0] for _ in range(round(5 / fleet.mission.dt))
    ]
    assert (0.0 in speeds[5:]) == stops and speeds[-1] == pytest.approx(0.18 * direction)
    assert plant.people_contacts[0, 1] == 0


@pytest.mark.parametrize(("x", "meets"), [(0.05, True), (-0.25, False)])
def test_a_track_that_passes_just_behind_the_axle_may_have_a_leg_ahead_of_it(x, meets):
    assert would_collide([Track(x, 1.0, 0.0, -1.4, 0.2)], 0.2 * TIMES[:6] + 0j, TIMES[:6], 0.1) == meets


@pytest.mark.parametrize("seed", range(10))
def test_standing_still_satisfies_every_half_plane(seed):
    random, times = np.random.default_rng(seed), 0.2 * np.arange(16)
    plan = 0.2 * times * np.exp(1j * random.uniform(0, 6))
    tracks = [Track(x, y, -x + dx, -y + dy, 0.2) for x, y, dx, dy in random.normal(0, [1, 1, 0.2, 0.2], (4, 4))]
    assert track_half_planes(tracks, plan, times, 0.2).least_room(plan[0] - plan) >= -1e-12


def test_the_nmpc_plans_to_stay_out_of_a_predicted_way():
    fleet = checked_fleet(scenario(robots_at([(0, 0, 0)], [(2, 0)], dt=0.2)))
    track, gaps = Track(0.6, -2.4, 0.0, 1.0, 0.2), []
    for tracks in ([], [track]):
        agent = make_agent(fleet, "robot1")
        agent.reset(0)
        for step in range(3):
            agent.sense([Reading(Source.POSE, 0.0, (0.0, 0.0, 0.0)), *as_readings(tracks, 0.0)], 0.0)
            agent.begin(step, np.zeros(3))
            while agent.advance():
                pass
            agent.finish()
        plan = points_of(agent.plan.states)
        gaps.append(np.abs(plan - track.position - 0.2j * np.arange(len(plan))).min() - track.radius - 0.105)
    assert gaps[0] < 0 and gaps[1] > fleet.mission.safety.clearance - 0.01


def waits(yielding, time, x, track):
    targets = (x + 0.2 * TIMES)[:, None] + 0j
    yielding.update(time, [track], targets, targets[0], np.array([True]))
    return yielding.waits


@pytest.mark.parametrize(("x", "expected"), [(-1.2, False), (-0.65, True), (0.1, False), (0.7, False)])
def test_a_formation_stops_before_a_carts_way_and_drives_out_of_it(x, expected):
    assert waits(Yielding(np.array([0.1])), 0.0, x, Track(0.0, -1.5, 0.0, 0.3, 0.25)) == expected


def test_its_patience_with_a_stream_ends_and_comes_back():
    yielding, coming, gone = Yielding(np.array([0.1])), Track(0, -2, 0, 1, 0.2), Track(0, 2, 0, 1, 0.2)
    assert [waits(yielding, time, -0.55, coming) for time in range(8)] == [True] * 5 + [False] * 3
    assert not waits(yielding, 11, -0.55, gone) and waits(yielding, 12, -0.55, coming)


def test_a_formation_waits_together_for_a_walker_and_displays_get_the_track():
    fleet, shown = MemoryFleet(scenario(task([{"path": [[1.2, -4], [1.2, 4]], "start": 1.0}])), physics=True), []
    fleet.user.subscribe(topics.FLEET_TRACKS, lambda message: shown.append(message.tracks))
    fleet.run(9)
    travel = points_of(fleet.places() - fleet.places()[0])
    assert np.abs(travel[:, :, None] - travel[:, None]).max() < 0.05
    assert 0.6 < travel[-1].real.min() < 1.0 and not fleet.bases.plant.people_contacts.any()
    assert np.median([tracks[0] for tracks in shown if tracks], axis=0)[[0, 3]] == pytest.approx([1.2, 1.2], abs=0.1)
    assert shown[-1] == [] and not len(fleet.operator.navigation.navigator.world.obstacle_layer.points)
    assert fleet.recorder.finish(fleet.poses).tracks[:, 1] == pytest.approx(1.2, abs=0.3)
