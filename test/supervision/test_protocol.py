"""The operator, guards and controllers together, over a network that misbehaves and with no clock."""

import random
import re

import numpy as np
import pytest
from fleets import crossing, distances, robots_at, scenario, shape_error
from memory_fleet import MemoryFleet

from formation_mabo.errors import FormationError, NodeLost
from formation_mabo.runtime.memory import Link
from formation_mabo.simulation.standins import Quirks
from formation_mabo.supervision.homing import Reset
from formation_mabo.supervision.operator import ATTEMPTS, State

WORST = Link(loss=0.3, delay=(0.0, 0.5), duplicates=0.2)
REACH = 0.8 + 0.5 + 0.05
"""Seconds for which an order can still move a robot: its life, its longest delay, and a tick."""
SETTING_OFF = 3.5
"""Seconds in which a healthy fleet is found steady, configured, counted down and under way, on the worst network."""
SENSOR_FAULTS = [
    ("silent", True),
    ("nan", True),
    ("late", 0.7),
    ("reset", True),
    ("spike", 125.0),
    ("hidden", True),
    ("frozen", True),
]


def pair(steps=30, **robots):
    slots = [(0, 0.5), (0, -0.5)]
    starts = [(*slot, 0) for slot in slots]
    return robots_at(starts, slots, steps=steps, reference={"velocity": [0.1, 0]}, robots={"timeout": 1e3} | robots)


class Watch:
    """Judges the true motion at every tick."""

    def __init__(self, lab):
        self.lab = lab
        for values in lab.parameters.values():
            # Unlike the default that a restarted controller has.
            values["cost.terminal"] += 0.01
        self.allowed_at = self.looked_at = -np.inf
        self.rests_at, self.excused_at = lab.poses, dict.fromkeys(lab.fleet.names, lab.now)
        self.moved = 0.0

    def tick(self):
        lab, before = self.lab, self.lab.poses
        # A stalled process has not heard of the stop yet.
        if (lab.operator and not lab.operator.switches.halted) or any(bus.suspended for bus in lab.buses.values()):
            self.allowed_at = lab.now
        lab.tick()
        self.moved += np.linalg.norm((lab.poses - before)[:, :2], axis=1).min()
        for name in lab.fleet.names:
            if lab.guards[name] and any(lab.commands[name]) and not lab.buses[f"{name}/guard"].suspended:
                assert lab.now - self.allowed_at < REACH, "it moves unarmed, or after a stop"
                controller = lab.nodes.get(f"{name}/controller")
                assert not controller or controller.agent.values == lab.parameters[name], (
                    "it moves without its parameters"
                )
        if lab.now - self.looked_at > 0.09:
            self.look_for_reasons()

    def look_for_reasons(self):
        lab, self.looked_at = self.lab, self.lab.now
        for row, name in enumerate(lab.fleet.names):
            moves = np.abs(lab.poses[row] - self.rests_at[row]).max() > 0.01
            if moves or self.has_a_reason(name) or not self.should_move(row):
                self.rests_at[row], self.excused_at[name] = lab.poses[row], lab.now
            assert lab.now - self.excused_at[name] < SETTING_OFF, f"{name} stands without a reason: {lab.notices}"

    def should_move(self, row):
        """A fleet that waits must set off, and a robot of one that runs must close on its target."""
        lab = self.lab
        if lab.operator.state is not State.RUNNING:
            return True
        target = lab.operator.navigation.navigator.targets(lab.recorder.step * lab.mission.dt)[row]
        return np.linalg.norm(target[:2] - lab.poses[row, :2]) > 0.05

    def has_a_reason(self, name):
        """One that the log or `/diagnostics` gives. Another robot's fault counts only if the fleet waits for it."""
        lab, guard = self.lab, self.lab.guards[name]
        if lab.operator is None or lab.operator.switches.halted or (guard and guard.pipeline.obstruction):
            return True
        faults = lab.operator.roster.faults(lab.now)
        return name in faults or (bool(faults) and lab.operator.state is State.WAITING)


class Mischief:
    """People who arm, disarm, stop and release, processes that die or stall, clocks and sensors, all at random."""

    def __init__(self, lab, seed):
        self.lab, self.random = lab, random.Random(seed)
        self.repair = None

    def tick(self):
        self.mend_when_due()
        if self.random.random() < 0.016:
            people = [self.go_on] * 5 + [self.disarm, self.lab.press_stop]
            self.random.choice([*people, self.set_a_clock, self.set_a_clock, self.stall] + [self.break_something] * 4)()

    def go_on(self):
        if self.lab.operator:
            self.lab.operator.release()
            self.lab.operator.arm(True)

    def disarm(self):
        if self.lab.operator:
            self.lab.operator.arm(False)

    def set_a_clock(self):
        """A base's, its guard's computer's, or the one that they share."""
        name, step = self.random.choice(self.lab.fleet.names), self.random.choice([-3600, -3, -3, 3, 3600])
        of_base, of_computer = self.random.choice([(1, 0), (1, 0), (0, 1), (1, 1)])
        self.lab.bases.bases[name].quirks.clock += step * of_base
        self.lab.network.clock_offsets[name] += step * of_computer

    def stall(self):
        seconds, processes = self.random.uniform(0.2, 1.2), list(self.lab.buses.values())
        for process in self.random.choice([processes, [self.random.choice(processes)]]):
            process.suspend(seconds)

    def break_something(self):
        if not self.repair:
            repair = self.random.choice([self.kill, self.upset_a_sensor])(self.random.choice(self.lab.fleet.names))
            self.repair = (self.lab.now + self.random.uniform(0.4, 1.5), repair)

    def kill(self, name):
        lab, victim = self.lab, self.random.choice(["operator", "guard", "controller"])
        if victim == "operator":
            lab.kill("learner")
            return lambda: lab.start_operator(armed=False)
        if victim == "guard":
            lab.kill(f"{name}/guard")
            return lambda: lab.start_guard(name)
        lab.kill(f"{name}/controller")
        return lambda: lab.start_controller(name)

    def upset_a_sensor(self, name):
        quirks, (key, value) = self.lab.bases.bases[name].quirks, self.random.choice(SENSOR_FAULTS)
        setattr(quirks, key, value)
        return lambda: setattr(quirks, key, getattr(Quirks(), key))

    def mend_when_due(self):
        if self.repair and self.lab.now > self.repair[0]:
            self.repair[1]()
            self.repair = None


@pytest.mark.parametrize("seed", range(24))
def test_robots_move_only_when_they_may_and_stand_only_for_a_named_reason(seed):
    settings = {"on_loss": ("stop", "continue")[seed % 2], "localisation": ("odometry", "mocap", "amcl")[seed // 2 % 3]}
    lab = MemoryFleet(scenario(pair(steps=35, **settings)), seed, armed=seed % 5 > 0)
    lab.network.link, mischief, watch = WORST, Mischief(lab, seed), Watch(lab)
    for tick in range(5000):
        # It ends while there are steps left, so that every run must show that it recovers.
        if lab.recorder.step >= 15 or (tick >= 600 and watch.moved > 0.02):
            break
        mischief.tick()
        watch.tick()
    assert watch.moved > 0.02, "the rules were never tried on robots that move"
    while mischief.repair:
        mischief.mend_when_due()
        watch.tick()
    lab.network.link = Link()
    for tick in range(1000):
        # A stop that was still under way is answered once it has arrived.
        if tick in (75, 150):
            mischief.go_on()
        if not lab.finished:
            watch.tick()
    assert lab.finished and lab.recorder.step == 35 and not lab.recorder.ended_early, lab.notices
    assert lab.poses[:, 0] == pytest.approx(0.7, abs=0.1), lab.notices
    assert distances(lab.places()).min() > 0.21


def test_watch_notices_a_robot_that_stands_while_all_say_that_it_is_ready():
    lab = MemoryFleet(scenario(pair(steps=100)))
    lab.bases.command, watch = lambda *arguments: None, Watch(lab)
    for guard in lab.guards.values():
        guard.pipeline.faults.consistency.evaluate = lambda: None
    with pytest.raises(AssertionError, match="stands without a reason"):
        for _ in range(400):
            watch.tick()


@pytest.mark.parametrize("seed", range(5))
def test_guard_that_restarts_after_a_stop_is_not_moved_by_orders_still_under_way(seed):
    lab = MemoryFleet(scenario(pair(steps=500)), seed)
    lab.network.link = Link(delay=(0.3, 0.5))
    assert lab.run(10, lambda: lab.commands["robot1"][0] > 0.05)
    lab.operator.stop()
    lab.start_guard("robot1")
    lab.commands["robot1"] = (0, 0)
    assert not lab.run(3, lambda: any(lab.commands["robot1"]))


def test_fleet_keeps_its_shape_on_a_lossy_network_without_a_pause():
    data = pair(steps=60)
    lab = MemoryFleet(scenario(data))
    lab.network.link = Link(loss=0.2, delay=(0.03, 0.07))
    assert lab.run(16, lambda: lab.finished) and not lab.notices
    assert shape_error(data, lab.places()).max() < 0.02 and lab.poses[:, 0] == pytest.approx(1.2, abs=0.06)


def test_others_go_on_without_a_lost_robot_which_then_rejoins():
    data = pair(steps=100, on_loss="continue")
    lab = MemoryFleet(scenario(data))
    lab.run(3)
    lab.kill("robot2/controller")
    before = lab.poses
    lab.run(3)
    assert (lab.poses - before)[:, 0] == pytest.approx([0.3, 0.02], abs=0.05)
    lab.start_controller("robot2")
    assert lab.run(20, lambda: lab.finished) and shape_error(data, lab.places())[-1] < 0.02
    assert "without robot2: its controller is silent" in lab.notices[0] and lab.notices[1] == "robot2 rejoins."


def test_discarded_episode_is_repeated_from_the_starts_and_only_so_often():
    lab = MemoryFleet(scenario(pair(steps=15)), learning=True)
    quirks = lab.bases.bases["robot1"].quirks

    def cause_a_fault():
        assert lab.run(40, lambda: lab.operator.state is State.RUNNING and lab.recorder.step == 8)
        quirks.shift += 2
        lab.run(0.5)

    cause_a_fault()
    assert lab.run(40, lambda: lab.finished)
    assert "Episode 0 is discarded, and will be repeated: robot1: odometry jumped" in lab.notices[0]
    assert len(lab.episode().commands) == 15 and np.abs(lab.episode().states[0, :, 0]).max() < 0.04
    lab.begin(1)
    with pytest.raises(FormationError, match=f"episode 1 was discarded {ATTEMPTS} times"):
        for _ in range(ATTEMPTS):
            cause_a_fault()


def test_learning_waits_for_someone_to_put_the_robots_back():
    lab = MemoryFleet(scenario(pair(steps=10, between_episodes="confirm")), learning=True)
    assert lab.run(6, lambda: lab.finished)
    lab.begin(1)
    assert not lab.run(5, lambda: lab.finished) and "/fleet/confirm" in lab.notices[-1]
    lab.operator.confirm()
    assert lab.run(6, lambda: lab.finished) and lab.episode().states[0, :, 0] == pytest.approx(0, abs=0.01)


def test_drive_home_has_parameters_of_its_own_and_drift_asks_for_the_marks():
    lab = MemoryFleet(scenario(pair(steps=20, drift_distance=0.3, timeout=3.0)), learning=True)
    assert lab.run(10, lambda: lab.finished)
    lab.begin(1)
    resets = []

    def note_configuration():
        operator = lab.operator
        if operator.state is State.CONFIGURING and operator.reset not in resets:
            resets.append(operator.reset)
        return lab.finished

    assert lab.run(60, note_configuration)
    assert resets == [Reset.DRIVE_HOME, Reset.PLACE_IF_SOMEONE_IS_THERE, Reset.NONE]
    assert "Odometry has drifted" in lab.notices[0] and "Nobody confirmed" in lab.notices[1]


def test_fault_that_outlasts_the_timeout_ends_the_run_and_keeps_its_steps():
    lab = MemoryFleet(scenario(pair(timeout=2)))
    lab.run(3)
    lab.bases.bases["robot2"].quirks.silent = True
    assert lab.run(4, lambda: lab.finished)
    assert "robot2: odometry stopped" in lab.episode().ended_early and len(lab.episode().commands) > 5
    lab.begin(1)
    with pytest.raises(NodeLost, match="robot2: odometry stopped"):
        lab.run(4)


@pytest.mark.parametrize(
    ("quirk", "reason"),
    [
        ({"silent": True}, "odometry stopped"),
        ({"nan": True}, "odometry is NaN"),
        ({"reset": True}, "odometry was reset"),
        ({"shift": 1.0}, "odometry jumped by"),
        ({"late": 0.7}, "odometry (is late|stopped)"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_bad_odometry_stops_the_fleet_with_the_reason_until_it_is_mended(quirk, reason):
    lab = MemoryFleet(scenario(pair()))
    lab.run(3.5)
    quirks = vars(lab.bases.bases["robot2"].quirks)
    quirks.update(quirk)
    assert lab.run(0.5, lambda: not any(lab.commands["robot2"]))
    lab.run(0.3)
    assert not lab.run(2, lambda: any(any(command) for command in lab.commands.values()))
    assert re.search(f"The fleet stops: robot2: {reason}", lab.notices[0])
    quirks.update(silent=False, nan=False, late=0)
    lab.operator.arm(True)
    assert lab.run(10, lambda: lab.finished) and lab.poses[:, 0] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize(("count", "radius"), [(2, 0.5), (6, 0.65)], ids=["two swap head on", "six cross a circle"])
def test_crossing_robots_all_arrive_and_never_touch(count, radius):
    data = crossing(count, radius, steps=5000)
    slots, lab = np.array([agent["slot"] for agent in data["agents"].values()]), MemoryFleet(scenario(data))
    assert lab.run(60, lambda: np.linalg.norm(lab.poses[:, :2] - slots, axis=1).max() < 0.1)
    assert distances(lab.places()).min() > 0.21


@pytest.mark.parametrize("seconds", [3.36, 3.44, 3.7])
@pytest.mark.parametrize("truth", [{}, {"delay": 0.25, "lag": 0.2}], ids=["instant", "slow"])
def test_bases_whose_timing_is_not_the_models_do_not_sway_after_a_pause(truth, seconds):
    data = pair()
    for agent in data["agents"].values():
        agent["truth"] = truth
    lab = MemoryFleet(scenario(data))
    lab.run(seconds)
    lab.bases.bases["robot2"].quirks.silent = True
    lab.run(2.8)
    lab.bases.bases["robot2"].quirks.silent = False
    assert lab.run(10, lambda: lab.finished)
    assert lab.episode().commands[-6:, :, 0] == pytest.approx(0.1, abs=0.03)
