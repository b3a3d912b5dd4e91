"""Faults, false alarms and the lidar. Usage: faults.py [table] [healthy] [boxes] [filtered] [--bag DIR]"""

import argparse
from pathlib import Path

import numpy as np
from fleets import burgers_in_line, robots_at, scenario, shipped, worn_fleet
from limits import FRESH_SEEDS, episodes_of, learned, true_cost
from memory_fleet import MemoryFleet

from formation_mabo.estimation.latency import Arrival
from formation_mabo.geometry import Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.runtime.memory import Link
from formation_mabo.safety.pipeline import Pipeline

STRIKES_AT = 5.0
WORN = {"delay": 0.15, "lag": 0.15, "noise": [0.001, 0.001, 0.005]}
LOSSY = Link(loss=0.2, delay=(0.03, 0.07))
FAULTS = {
    "motion capture repeats its last pose": ("mocap", {"frozen": True}, {}),
    "the base drives backwards": ("odometry", {}, {"input_gain": [-1, 1]}),
    "the motors cut out": ("odometry", {}, {"input_gain": [0, 0]}),
    "AMCL's heading flips": ("amcl", {"turned": np.pi}, {}),
    "a wheel dies": ("odometry", {}, {"wheel_gain": [0, 1]}),
    "the marker is turned by 40 degrees": ("mocap", {"turned": 0.7}, {}),
    "left and right are swapped": ("odometry", {}, {"input_gain": [1, -1]}),
    "the base drives six times as fast": ("odometry", {}, {"input_gain": [6, 1]}),
}
"""Each one's localisation, quirk and change of the truth, which strike robot2."""


def struck(fault, physics=False, learning=False, on_loss="stop", steps=500):
    """A lab at the moment when the fault strikes a fleet that follows an arc."""
    localisation, quirks, change = FAULTS[fault]
    robots = {"localisation": localisation, "on_loss": on_loss}
    data = burgers_in_line(steps=steps, reference={"velocity": [0.12, 0.05]}, robots=robots)
    for agent in data["agents"].values():
        agent["truth"] = dict(WORN)
    data["agents"]["robot2"]["truth"]["changes"] = [{"time": STRIKES_AT} | change] if change else []
    lab = MemoryFleet(scenario(data), physics=physics, learning=learning)
    lab.run(STRIKES_AT)
    vars(lab.bases.bases["robot2"].quirks).update(quirks)
    return lab


def stop_after(lab, seconds=15):
    """The time until robot2's guard finds a fault, the way that it drives until it is at rest, and the fault."""
    began, first = lab.now, len(lab.track)
    lab.run(seconds, lambda: lab.guards["robot2"].fault(lab.now))
    taken, fault = lab.now - began, lab.guards["robot2"].fault(lab.now)
    lab.run(2)
    return taken, np.linalg.norm(np.diff(lab.places()[first - 1 :, 1], axis=0), axis=1).sum(), fault


def table(_bag):
    for fault in FAULTS:
        for physics in (False, True):
            seconds, way, found = stop_after(struck(fault, physics))
            plant = "MuJoCo" if physics else "RK4"
            print(f"| {fault} | {plant} | {seconds:.1f} s | {way:.2f} m | {found and found.reason} |")


def healthy_lab(seed, seconds):
    """Its plant, localisation and task follow the seed. Delay plus lag is up to 0.6 s, and gains are 0.5 to 1.5."""
    random = np.random.default_rng([seed, 11])
    data = worn_fleet(seed, ("parking", "arc")[seed // 8 % 2], count=2)
    for agent in data["agents"].values():
        slow, share = random.choice([0.6, random.uniform(0, 0.6)]), random.uniform()
        gains = random.choice([0.5, 1.5, random.uniform(0.5, 1.5)], 2).tolist()
        agent["truth"] |= {"input_gain": gains, "delay": float(slow * share), "lag": float(slow * (1 - share))}
    if "waypoints" in data["reference"]:
        data["reference"]["waypoints"] = random.uniform(-1, 1, (int(seconds / 15), 3)).tolist()
    # To the guard, TF is a source of whole poses as motion capture is.
    localisation = ("odometry", "mocap", "amcl", "tf")[seed // 2 % 4]
    data |= {"steps": round(seconds / data["dt"]), "robots": {"localisation": localisation}}
    lab = MemoryFleet(scenario(data), seed, physics=bool(seed % 2))
    lab.network.link = LOSSY
    return lab


def healthy(bag, fleets=48, seconds=150):
    alarms = 0
    for seed in range(fleets):
        lab = healthy_lab(seed, seconds)
        lab.run(seconds + 10, lambda lab=lab: lab.finished or lab.notices)
        alarms += bool(lab.notices)
        if lab.notices:
            print(f"seed {seed}, step {lab.recorder.step}: {lab.notices[0]}", flush=True)
    print(f"{alarms} alarms in {fleets} fleets of {seconds} s, {fleets * seconds / 3600:.1f} hours")
    if bag:
        replay(bag)


def replay(bag, change=lambda scan: scan):
    """A real Burger's recording, through the guard's checks and its lidar's brake. `change` spoils its scans."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    from formation_mabo.arrays import yaw_of

    data = robots_at([(0, 0, 0)], [(0, 0)], input_limits=[0.22, 2.84])
    pipeline = Pipeline(scenario(data).mission, "robot1")
    pipeline.enabled = True
    localiser, monitor = pipeline.localiser, pipeline.collision_monitor
    faults, ways, walls, braked, commands = [], [], [], 0, 0
    first_alarm = (0.0, 0.0)
    with AnyReader([bag], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
        command = Velocity(0.0, 0.0)
        wanted = [c for c in reader.connections if c.topic in ("/odom", "/cmd_vel", "/scan")]
        for connection, nanoseconds, raw in reader.messages(wanted):
            message, now = reader.deserialize(raw, connection.msgtype), (nanoseconds - reader.start_time) * 1e-9
            if connection.topic == "/cmd_vel":
                twist = getattr(message, "twist", message)
                command = Velocity(twist.linear.x, twist.angular.z)
            elif connection.topic == "/odom":
                pose, twist = message.pose.pose, message.twist.twist
                stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
                local = (pose.position.x, pose.position.y, yaw_of(pose.orientation))
                velocity = Velocity(twist.linear.x, twist.angular.z)
                localiser.odometry(local, velocity, Arrival(stamp, 1e-9 * nanoseconds - stamp, now))
            elif localiser.pose:
                # A guard waits for a scan that it can place, so one from before the first pose is no alarm.
                stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
                fields = (
                    message.angle_min,
                    message.angle_increment,
                    message.ranges,
                    message.range_min,
                    message.range_max,
                    message.time_increment,
                )
                age = 1e-9 * nanoseconds - stamp - localiser.base_clock.offset
                pipeline.on_scan(change(Scan(*fields)), Arrival(stamp, age, now), [])
                walls.append(pipeline.scans.points)
                ways.append(monitor.free_distance(localiser.pose, 1.0, pipeline.scans.points))
            if localiser.pose:
                # The base was sent the recorded command, whatever the collision monitor would have made of it.
                pipeline.stopping.on_pose(localiser.pose, localiser.velocity, localiser.measured_at, True)
                braked += monitor.limit(localiser.pose, command, [], pipeline.scans.points, now)[0] != command
                pipeline.stopping.on_command(command, now)
                localiser.on_command(command, True, now)
                pipeline.faults.on_command(command, True, now)
                faults += filter(None, [pipeline.faults.fault(now), localiser.warning])
                first_alarm = first_alarm if faults else (now, localiser.wheel_history.total.ahead)
                commands += bool(command.speed)
    print(f"{now:.0f} s: {len(faults)} alarms {set(faults) or ''}; {braked} of {commands} commands braked")
    if faults:
        print("the first after {:.1f} s and {:.2f} m".format(*first_alarm))
    # Read rightly, the same walls fall on the same places after the robot has moved and turned.
    misfit = [
        np.median(np.abs(late[:, None] - early).min(axis=1)) for early, late in zip(walls, walls[10:], strict=False)
    ]
    print(
        f"{len(walls)} scans: free way {min(ways):.2f} m; 10 scans on, walls are {1e3 * np.median(misfit):.0f} mm off"
    )


def towards_a_box(seed):
    """A worn base drives at a box that only the physics knows, forwards or backwards."""
    random = np.random.default_rng([seed, 12])
    base = ("turtlebot3_burger", "turtlebot3_waffle", "turtlebot4")[seed % 3]
    sign = -1 if seed % 2 and base != "turtlebot4" else 1
    data = robots_at([(0, 0, 0)], [(0, 0)], base, steps=70, input_limits=[0.3, 1.5])
    data["reference"] = {"velocity": [sign * random.uniform(0.1, 0.2), 0]}
    size, across = random.uniform(0.15, 0.5, 2).tolist(), random.uniform(-0.12, 0.12)
    data["truth"] = {"boxes": [[sign * random.uniform(0.8, 1.2), across, *size, random.uniform(-1.5, 1.5)]]}
    data["agents"]["robot1"]["truth"] = worn_fleet(seed, "parking")["agents"]["robot1"]["truth"]
    return scenario(data)


def boxes(_bag, runs=50):
    episodes = [episodes_of(towards_a_box(seed), seeds=[seed], physics=True)[0] for seed in range(runs)]
    touched = sum(bool(episode.contacts.any()) for episode in episodes)
    moves = np.array([np.abs(episode.true_states[-1] - episode.true_states[-6]).ravel() for episode in episodes])
    print(
        f"{touched} of {runs} touched; {sum(bool(e.ended_early) for e in episodes)} ended early; in the last second",
        end=" ",
    )
    print(f"they moved at most {1e3 * np.hypot(*moves.T[:2]).max():.1f} mm and {moves[:, 2].max():.3f} rad")


def filtered(_bag):
    """`turtlebots` after identification, with the estimator and without."""
    for estimator in (True, False):
        data = shipped("turtlebots")
        data["controller"]["estimator"] = estimator
        results = [learned(scenario(data), seed=seed, episodes=5, method="identify") for seed in range(3)]
        fresh = [episodes_of(scenario(data), result.parameters, FRESH_SEEDS) for result in results]
        cost = np.median([np.mean([true_cost(scenario(data), episode) for episode in own]) for own in fresh])
        print(f"estimator {estimator}: true cost {cost:.5f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, healthy, boxes, filtered)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--bag", type=Path, help="a real TurtleBot3's recording of /odom, /cmd_vel and /scan")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.bag)
