"""Three Burgers among people, on the real nodes and the physics. Usage: people.py [PART ...] [--crowd FILE] [--bag BAG]

FILE has recorded pedestrians, in the format of `truth.people`; the route across them suits UCY's zara01.
BAG is a rosbag with `/scan` and `/odom`, whose tracks are listed.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np
from fleets import scenario, shipped
from memory_fleet import MemoryFleet
from rehearsal import rehearse

from formation_mabo.arrays import points_of, yaw_of
from formation_mabo.geometry import compose
from formation_mabo.maps.free_space import FreeSpace
from formation_mabo.perception.observation import View
from formation_mabo.perception.scan import Scan
from formation_mabo.perception.tracker import Tracker
from formation_mabo.perception.tracks import would_collide
from formation_mabo.scenario.bases import BASES

HALL = (0j, 5 + 0j)
PAVEMENT = (7 + 1.5j, 7 + 8j)
ARRIVED = 0.05
"""Metres from its goal, for every robot."""
LONGEST = 130.0
TARGETS = {"crossing": 1.15, "head-on": 1.15, "cart": 1.3, "stream": 1.7}


def task(people, route=HALL, seconds=LONGEST):
    """The shipped scenario's robots on an open floor, among these people."""
    data, (start, goal) = shipped("people", safety={}, truth={"people": people}, steps=round(seconds / 0.2)), route
    ahead = (goal - start) / abs(goal - start)
    yaw = math.atan2(ahead.imag, ahead.real)
    data["reference"] |= {"pose": [start.real, start.imag, yaw], "waypoints": [[goal.real, goal.imag]]}
    for agent in data["agents"].values():
        place = start + ahead * complex(*agent["slot"])
        agent["start"] = [place.real, place.imag, yaw]
    return data


def scripted(case, seed):
    """Each is timed to meet the formation, if that does not yield."""
    random = np.random.default_rng([seed, list(TARGETS).index(case)])
    speed = 0.3 if case == "cart" else random.uniform(1.0, 1.4)
    meeting = complex(random.uniform(1.5, 3.5), random.uniform(-0.5, 0.5))
    due = 1.0 + (meeting.real - random.uniform(-0.3, 0.6)) / 0.14
    turn = math.pi if case == "head-on" else random.choice([-1, 1]) * math.pi / 2
    half = 5 * np.exp(1j * (turn + random.uniform(-0.2, 0.2)))
    path = [[float(place.real), float(place.imag)] for place in (meeting - half, meeting + half)]
    person = {"path": path, "speed": speed, "start": due - 5 / speed}
    if case == "stream":
        person |= {"start": random.uniform(-12.5, -10.0), "every": 2.5}
    return [person | ({"radius": 0.3} if case == "cart" else {})]


def recorded(file, number):
    """The runs begin 14 s apart in the recording."""
    return [{"file": str(Path(file).absolute()), "start": -14.0 * number}]


def drive(people, route=HALL, seed=0):
    """The seconds from the first command until all have arrived, the contacts, and the largest error of the shape."""
    data = task(people, route)
    fleet = MemoryFleet(scenario(data), seed, physics=True)
    starts = points_of([agent["start"] for agent in data["agents"].values()])
    goals = starts + route[1] - route[0]
    arrived = fleet.run(LONGEST, lambda: np.abs(points_of(fleet.poses) - goals).max() < ARRIVED)
    counts = fleet.bases.plant.people_contacts
    walked_into, drove_into = (0, 0) if counts is None else counts.sum(axis=0).tolist()
    travel = points_of(fleet.places()) - starts
    return {
        "seconds": fleet.now - min(times[0] for times in fleet.bases.moved_at.values()) if arrived else math.inf,
        "drove into": drove_into,
        "walked into": walked_into,
        "shape": float(np.abs(travel[:, :, None] - travel[:, None]).max()),
    }


def report(case, runs, empty):
    ratios = [run["seconds"] / empty["seconds"] for run in runs]
    totals = {key: sum(run[key] for run in runs) for key in ("drove into", "walked into")}
    shapes = [run["shape"] for run in runs]
    print(
        f"{case}, {len(runs)} runs: {totals}; time over the empty floor's {empty['seconds']:.1f} s:",
        f"median {np.median(ratios):.2f}, most {max(ratios):.2f};",
        f"peak shape error: median {np.median(shapes):.2f} m, most {max(shapes):.2f} m",
        flush=True,
    )


def told(label, run):
    print(f"  {label}: {json.dumps({key: round(value, 2) for key, value in run.items()})}", flush=True)
    return run


def paths(options):
    empty = drive([])
    for case in options.cases:
        seeds = options.seeds or range(10)
        report(case, [told(f"{case} {seed}", drive(scripted(case, seed), seed=seed)) for seed in seeds], empty)


def crowd(options):
    if options.crowd:
        numbers = options.seeds or range(20)
        runs = [told(f"crowd {n}", drive(recorded(options.crowd, n), PAVEMENT, round(n))) for n in numbers]
        report("crowd", runs, drive([], PAVEMENT))


def dds(options):
    """One case of each kind, with real processes. People walk from the plant's start, so the stream is the case."""
    cases = [task(scripted("stream", 0), seconds=62.0)]
    cases += [task(recorded(options.crowd, 0), PAVEMENT, seconds=70.0)] if options.crowd else []
    for data in cases:
        rehearse(data)


def read_scans(bag):
    """Each scan's time, the scan, and the odometry's pose in the middle of its sweep."""
    from rosbags.highlevel import AnyReader

    scans, poses = [], []
    with AnyReader([Path(bag)]) as reader:
        for connection, _, raw in reader.messages([c for c in reader.connections if c.topic in ("/scan", "/odom")]):
            message = reader.deserialize(raw, connection.msgtype)
            time = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
            if connection.topic == "/odom":
                pose = message.pose.pose
                poses.append((time, pose.position.x, pose.position.y, yaw_of(pose.orientation)))
            else:
                limits = message.range_min, message.range_max
                scan = Scan(message.angle_min, message.angle_increment, message.ranges, *limits)
                scans.append((time + message.scan_time / 2, scan))
    times, *columns = np.transpose(poses)
    columns[2] = np.unwrap(columns[2])
    return [(time, scan, tuple(float(np.interp(time, times, column)) for column in columns)) for time, scan in scans]


def real_scans(options):
    if not options.bag:
        return
    burger = BASES["turtlebot3_burger"]
    tracker, mounting, scans = Tracker(), burger.lidar, read_scans(options.bag)
    tracked = stops = 0
    times = np.linspace(0, 1, 12)
    for time, scan, pose in scans:
        points = complex(*pose[:2]) + np.exp(1j * pose[2]) * scan.points(mounting)
        tracker.update(
            points, View(complex(*compose(pose, mounting)[:2]), scan.range_max, points), [], FreeSpace(), time
        )
        path = complex(*pose[:2]) + np.exp(1j * pose[2]) * burger.speed * times
        stops += would_collide(tracker.tracks(time, tentative=True), path, times, burger.radius)
        if tracks := tracker.tracks(time):
            tracked += 1
            print(f"  {time - scans[0][0]:.1f} s: {np.round(tracks, 2).tolist()}")
    print(f"{tracked} of {len(scans)} scans have a track; {stops} would stop a robot at its top speed")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paths, crowd, real_scans, dds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["paths", "crowd", "real_scans"])
    parser.add_argument("--crowd")
    parser.add_argument("--bag")
    parser.add_argument("--cases", nargs="+", default=list(TARGETS))
    parser.add_argument("--seeds", nargs="+", type=json.loads)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)
