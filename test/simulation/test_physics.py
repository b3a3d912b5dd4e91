"""Both simulated plants against closed forms."""

import numpy as np
import pytest
from fleets import robots_at, scenario, shipped
from support import fleet_of

from formation_mabo.campaign.storage.run_folder import RunFolder
from formation_mabo.errors import InputError
from formation_mabo.simulation import plant as plants
from formation_mabo.simulation.bodies import TURRET_RADIUS, wheel_sizes
from formation_mabo.simulation.plant import check_plant, make_plant

BURGER = "turtlebot3_burger"
OWN = {"speed": 0.5, "turn_rate": 2.0, "radius": 0.25, "wheel_separation": 0.4, "lidar": [0.1, 0.05, -1.0]}
BASES = [BURGER, "turtlebot3_waffle", "turtlebot4", OWN]
BOX = {"boxes": [[0.6, 0, 1.0, 0.2, np.pi / 2]]}
"""Its face is at x = 0.5."""
on_both = pytest.mark.parametrize("physics", [False, True])


def lab(base=BURGER, starts=((0, 0, 0),), hidden=None, **truth):
    data = robots_at(starts, [start[:2] for start in starts]) | {"base": base, "truth": hidden}
    for agent in data["agents"].values():
        agent["truth"] = truth
    return data


def plant_of(data, physics=True, dt=0.1):
    return make_plant(fleet_of(data), scenario(data), physics, dt)


def drive(plant, command, steps):
    """The first robot's speed and turn rate in the last step, if that took 0.1 s."""
    for _ in range(steps):
        before = plant.states[0].copy()
        plant.step(np.broadcast_to(command, (len(plant.states), 2)))
    x, y, yaw = (plant.states[0] - before) / 0.1
    heading = (before[2] + plant.states[0, 2]) / 2
    return x * np.cos(heading) + y * np.sin(heading), yaw


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("command", [(0.2, 0.0), (0.0, 1.5), (0.1, -0.8)])
def test_steady_motion_follows_from_the_wheels(base, command):
    data = lab(base)
    separation = fleet_of(data).members["robot1"].base.wheel_separation
    left, right = (command[0] + np.array([-1, 1]) * command[1] * separation / 2) * wheel_sizes("robot1")
    plant = plant_of(data)
    speed, turn_rate = drive(plant, command, 30)
    assert speed == pytest.approx((left + right) / 2, abs=0.002)
    assert turn_rate == pytest.approx((right - left) / separation, rel=0.02, abs=0.002)
    assert plant.odometry().poses == pytest.approx(plant.states, abs=0.015)
    assert plant.odometry().velocities[0] == pytest.approx((speed, turn_rate), abs=0.003)
    assert not plant.contacts.any()


def test_limits_and_resolution_apply():
    assert drive(plant_of(lab()), (1.0, 0), 10)[0] == pytest.approx(0.21, abs=0.001)
    assert drive(plant_of(lab()), (0.019, 0), 10)[0] == pytest.approx(0.01, abs=0.001)
    assert drive(plant_of(lab("turtlebot4")), (0.3, 0), 2)[0] == pytest.approx(0.9 * 0.15, abs=0.02)


def test_encoders_alone_miss_the_curve_of_unequal_wheels():
    plant = plant_of(lab(gyro=False))
    drive(plant, (0.2, 0), 50)
    assert 0.01 < abs(plant.states[0, 2]) * 0.16 < 0.02
    assert plant.odometry().poses[0] == pytest.approx((1, 0, 0), abs=0.01)


def test_the_step_length_does_not_matter():
    ends = []
    for dt in (0.01, 0.05, 2.0):
        plant = plant_of(lab(delay=0.2, lag=0.2), dt=dt)
        drive(plant, (0.05, 2.0), round(4 / dt))
        ends.append(plant.states[0])
    assert np.array(ends) == pytest.approx(np.tile(ends[0], (3, 1)), rel=0.005, abs=0.003)
    assert ends[0][2] == pytest.approx(2.0 * 3.6, rel=0.02)


@pytest.mark.parametrize("base", BASES)
def test_scans_show_cylinders_and_turrets(base):
    data = lab(base, [(0.2, -0.1, 0.7), (-1.0, 0, 0)], {"obstacles": [[1.2, 0.5, 0.3], [0, 14, 1]]})
    data["safety"] = {"obstacles": [[0, -2, 0.4]]}
    mounting = fleet_of(data).members["robot1"].base.lidar
    scan = plant_of(data).scans()[0]
    lidar = 0.2 - 0.1j + complex(*mounting[:2]) * np.exp(0.7j)
    beams = np.exp(1j * (0.7 + mounting[2] + np.radians(np.arange(360))))
    expected = np.full(360, np.inf)
    for centre, radius in [(1.2 + 0.5j, 0.3), (-2j, 0.4), (complex(*mounting[:2]) - 1, TURRET_RADIUS)]:
        seen = (centre - lidar) / beams
        hit = (abs(seen.imag) < radius) & (seen.real > 0)
        assert hit.any()
        expected[hit] = seen.real[hit] - np.sqrt(radius**2 - seen.imag[hit] ** 2)
    assert scan.ranges == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("base", "radius", "spins"), [(BURGER, 0.105, True), ("turtlebot4", 0.175, False)])
def test_wheels_spin_or_stall_against_a_box(base, radius, spins):
    plant = plant_of(lab(base, hidden=BOX))
    drive(plant, (0.2, 0), 10)
    assert not plant.contacts[0]
    drive(plant, (0.2, 0), 40)
    assert plant.contacts[0]
    assert plant.states[0, 0] == pytest.approx(0.5 - radius, abs=0.005)
    assert (plant.odometry().velocities[0, 0] > 0.1) == spins


def test_only_the_robots_that_meet_have_a_contact():
    plant = plant_of(lab(starts=[(0, 0, 0), (0.6, 0, np.pi), (0, 2, 0)]))
    drive(plant, (0.2, 0), 12)
    assert plant.contacts.tolist() == [True, True, False]


def test_an_episode_depends_on_its_seed_alone():
    push = {"low": [-0.002] * 3, "high": [0.002] * 3}
    data = lab(hidden=BOX, noise=[0.01] * 3, disturbance=push, lag=0.1, changes=[{"time": 1, "delay": 0.3}])

    def episode(plant, seed, scanning):
        plant.reset(seed, 2)
        rows = []
        for _ in range(30):
            drive(plant, (0.2, 0.1), 1)
            rows.append([plant.states.copy(), plant.measure(), plant.odometry().poses])
            if scanning:
                plant.scans()
        return np.array(rows).tobytes()

    used = plant_of(data)
    assert episode(used, 5, True) != episode(used, 1, True) == episode(plant_of(data), 1, False)


@on_both
def test_changes_add_up_and_start_again_in_each_episode(physics):
    changes = [{"time": 0.7, "input_gain": [-0.5, 0]}, {"time": 1.5, "delay": 0.5}]
    plant = plant_of(lab(changes=changes), physics)
    for episode in range(2):
        plant.reset(0, episode)
        assert drive(plant, (0.2, 0), 7)[0] == pytest.approx(0.2, abs=0.002)
        assert drive(plant, (0.2, 1), 1)[0] < 0.1
        assert drive(plant, (0.1, 1), 12) == pytest.approx((-0.05, 0), abs=0.01)
        assert drive(plant, (0, 0), 5)[0] == pytest.approx(-0.05, abs=0.002)
        assert drive(plant, (0, 0), 3)[0] == pytest.approx(0, abs=0.002)


@on_both
@pytest.mark.parametrize(
    ("truth", "command", "expected"),
    [
        ({"wheel_gain": [0, 1]}, (0.1, 0), (0.05, 0.1 / 0.16)),
        ({"turn_slowing": 1.1, "input_gain": [1, 0.5]}, (0.1, -1), (0.1 * np.exp(-0.55), -0.5)),
    ],
)
def test_dead_wheels_and_slowing_in_turns(physics, truth, command, expected):
    assert drive(plant_of(lab(**truth), physics), command, 10) == pytest.approx(expected, rel=0.025)


@pytest.mark.parametrize(
    ("data", "physics", "reason"),
    [
        (shipped("lti"), True, "not wheeled"),
        (lab(None), True, "needs a `base`"),
        (lab(hidden=BOX), False, "add --physics"),
        (lab(starts=[(0.45, 0.4, 0)], hidden=BOX), True, "overlaps robot1"),
        (lab(hidden={"boxs": []}), True, "did you mean 'boxes'"),
        (lab(None, wheel_gain=[0, 1]), False, "wheel_separation"),
        (lab(changes=[{"lag": 1}]), False, "time: this key is required"),
        (lab(changes=[{"time": 2}, {"time": 1}]), False, "order of their times"),
        (lab(changes=[{"time": 2, "lagg": 1}]), False, "did you mean 'lag'"),
    ],
)
def test_what_cannot_be_simulated_is_named(data, physics, reason):
    with pytest.raises(InputError, match=reason):
        check_plant(fleet_of(data), scenario(data), physics)


def test_a_missing_mujoco_names_the_extra(monkeypatch):
    monkeypatch.setattr(plants, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="extra `physics`"):
        plant_of(lab())


def test_a_run_keeps_its_hidden_things_and_resumes_only_with_them(tmp_path):
    folder, manifest = RunFolder(tmp_path), {"engine": "local", "start": {}}
    with folder.opened(scenario(lab(hidden=BOX)), manifest, resume=False):
        folder.require_same(scenario(lab(hidden=BOX)), manifest)
        with pytest.raises(InputError, match=r"truth\.boxes"):
            folder.require_same(scenario(lab()), manifest)


@pytest.mark.parametrize("name", ["world", "main", "rolling", "solid", "left", "robot"])
def test_robot_may_have_a_name_that_mujoco_uses(name):
    data = lab(hidden=BOX)
    data["agents"] = {name: data["agents"]["robot1"]}
    plant = plant_of(data)
    assert drive(plant, (0.2, 0.0), 10)[0] == pytest.approx(0.2, abs=0.003)
    assert not plant.contacts.any()
    drive(plant, (0.2, 0.0), 15)
    assert plant.contacts.all()
