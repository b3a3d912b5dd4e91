"""People in the physics: their motion, the lidar's view of them, contacts, and what a run says of those."""

import numpy as np
import pytest
from fleets import robots_at, saved, scenario

import formation_mabo
from formation_mabo.campaign import wording
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.storage.run_folder import RunFolder
from formation_mabo.errors import InputError
from formation_mabo.scenario.loading import read_scenario
from formation_mabo.scenario.people import People
from formation_mabo.simulation.people import Crowd
from formation_mabo.simulation.plant import make_plant

BURGER_RADIUS = 0.105


def lab(*people, **truth):
    return robots_at([(0, 0, 0)], [(0, 0)]) | {"truth": {"people": list(people), **truth}}


def plant_of(data, physics=True):
    chosen = scenario(data)
    return make_plant(checked_fleet(chosen), chosen, physics, 0.1)


def test_a_path_is_walked_with_its_pauses_and_repeated():
    crowd = Crowd([People(path=[(0, 0), (2, 0, 3), (2, 4)], speed=2.0, start=1.0, every=5.0)])
    places = {time: sorted((each.centre for each in crowd.at(time)), key=abs) for time in (0.5, 1.5, 4, 6.5, 7.5)}
    assert places == {0.5: [], 1.5: [1], 4: [2], 6.5: [1, 2 + 3j], 7.5: [2]}


def test_the_lidar_sees_a_cart_as_it_sees_a_cylinder_of_the_physics():
    box = {"boxes": [[1.0, 0.6, 0.1, 0.2, 0.0]]}
    (cart,) = plant_of(lab({"path": [[1.5, 0.5, 9]], "radius": 0.3}, **box)).scans()
    (cylinder,) = plant_of(lab(obstacles=[[1.5, 0.5, 0.3]], **box)).scans()
    assert np.isfinite(cart.ranges).sum() > 20 and cart.ranges == pytest.approx(cylinder.ranges, abs=1e-6)


@pytest.mark.parametrize(
    ("person", "speed", "counts"),
    [
        ({"path": [[2, 0], [-2, 0]]}, 0.0, [1, 0]),
        ({"path": [[2, 0], [-2, 0]]}, 0.1, [0, 1]),
        ({"path": [[-2, 0], [2, 0]]}, 0.1, [1, 0]),
        ({"path": [[1, 0], [-2, 0]]}, 0.1, [1, 0]),
        ({"path": [[2, 0.3], [-2, 0.3]]}, 0.1, [0, 0]),
    ],
    ids=["standing", "head-on", "from behind", "just appeared", "passing"],
)
def test_only_a_robot_that_closes_on_somebody_drives_into_them(person, speed, counts):
    plant = plant_of(lab(person))
    for _ in range(30):
        plant.step(np.array([[speed, 0.0]]))
    assert plant.people_contacts.tolist() == [counts]
    assert plant.states[0, :2] == pytest.approx([3 * speed, 0], abs=0.02)


def test_being_walked_into_is_no_failure_and_hidden_things_count_for_the_least_gap(tmp_path):
    def outcome(name, data):
        file = saved(data | {"steps": 15}, tmp_path, f"{name}.yaml")
        return formation_mabo.run(file, out=tmp_path / name, physics=True, report=False).summary["outcome"]

    touched = outcome("touched", lab({"path": [[2, 0], [-2, 0]], "speed": 1.0, "radius": 0.2}))
    assert touched["people"] == {"drove_into": {}, "walked_into": {"robot1": [pytest.approx(1.8)]}}
    assert not wording.collision(touched) and touched["least_gap"]["other"] == "somebody"
    touched["people"]["drove_into"] = {"robot1": [2.0]}
    assert wording.collision(touched) == "robot1 drove into somebody at 2 s"

    gap = outcome("box", lab(boxes=[[0, 0.6, 1, 0.2, 0]]))["least_gap"]
    assert gap["distance"] == pytest.approx(0.5 - BURGER_RADIUS, abs=0.005)
    assert gap["other"] == "the hidden box at (0, 0.6)"


def test_a_run_keeps_its_recording_and_resumes_only_with_the_same(tmp_path):
    tracks, file = tmp_path / "tracks.txt", saved(lab({"file": "tracks.txt", "frame_rate": 10}), tmp_path)
    tracks.write_text("# frame, person, x, y\n100, 7, 0, 1\n100 8 5 5\n120 7 4 1 0.5 0.5\n")
    folder, manifest = RunFolder(tmp_path / "run"), {"engine": "local", "start": {}}
    with folder.opened(read_scenario(file), manifest, resume=False):
        folder.require_same(read_scenario(file), manifest)
    tracks.write_text("0 1 0 0\n1 1 1 1\n")
    with pytest.raises(InputError, match="checksum"):
        folder.require_same(read_scenario(file), manifest)
    (person,) = Crowd(read_scenario(folder.path / "scenario-as-run.yaml").hidden.people).at(0.5)
    assert person.centre == 1 + 1j


@pytest.mark.parametrize(
    ("person", "text", "message"),
    [
        ({}, "", "either a `path` or a `file`"),
        ({"path": [[1, 1], [1, 1]]}, "", "two different places"),
        ({"path": [[1, 1, -2], [2, 1]]}, "", "cannot be negative"),
        ({"path": [[1, 1], [2, 1]], "sped": 1}, "", "did you mean 'speed'"),
        ({"path": [[1, 1], [900, 1]], "every": 1}, "", "at once"),
        ({"file": "missing.txt"}, "", "no such file"),
        ({"file": "tracks.txt"}, "0 1 0 0\n1 1 east\n", "line 2"),
        ({"file": "tracks.txt"}, "0 1 0 0\n1 1 nan 0\n", "finite"),
        ({"file": "tracks.txt"}, "0 1 0 0\n0 1 5 0\n", "two places"),
    ],
)
def test_mistakes_are_named(tmp_path, person, text, message):
    (tmp_path / "tracks.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_scenario(saved(lab(person), tmp_path))


def test_people_need_the_physics():
    with pytest.raises(InputError, match="add --physics"):
        plant_of(lab({"path": [[1, 1], [2, 1]]}), physics=False)
