"""Stray beams, and lidars that lie. Usage: lidars.py [strays] [lies] [--dds] [--bag DIR]"""

import argparse
import json
from math import pi
from pathlib import Path

import numpy as np
from faults import replay
from fleets import burgers_in_line, scenario, shape_error
from load import rehearsal
from memory_fleet import MemoryFleet

WALLS = [[-1.5, 0.3, 0.1, 3.8, 0], [6.5, 0.3, 0.1, 3.8, 0], [2.5, -1.6, 8, 0.1, 0], [2.5, 2.2, 8, 0.1, 0]]
"""Of a room, as `truth.boxes`."""
LIES = {
    "only infinity": {"only_infinity": True},
    "turned by 180°": {"turned": pi},
    "turned by 90°": {"turned": pi / 2},
    "mirrored": {"mirrored": True},
    "frozen": {"frozen": True},
}


def in_a_room(mapped, strays=0, velocity=(0.15, 0.0), steps=170, **changes):
    """Three Burgers, which drive 5 m."""
    data = burgers_in_line(steps=steps, reference={"velocity": list(velocity)}, **changes)
    for agent in data["agents"].values():
        agent["truth"] = {"stray_beams": strays}
    if not mapped:
        return data | {"truth": {"boxes": WALLS}}
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    polygons = [(np.array(wall[:2]) + corners * wall[2:4]).tolist() for wall in WALLS]
    return data | {"safety": data.get("safety", {}) | {"polygons": polygons}}


def stray_run(seed, strays, localisation):
    """The stops, the seconds for which a robot was slowed, and the largest shape error."""
    data = in_a_room(mapped=bool(seed % 2), strays=strays, robots={"localisation": localisation})
    lab = MemoryFleet(scenario(data), seed, physics=True)
    held = []
    lab.user.every(0.04, lambda: held.append([guard.pipeline.obstruction != "" for guard in lab.guards.values()]))
    assert lab.run(60, lambda: lab.finished)
    return len(lab.episode().events), 0.04 * np.sum(held), shape_error(data, lab.places()).max()


def strays():
    """On odometry the true shape drifts whatever the lidar does, so the same seeds are run without stray beams too."""
    for localisation, count, runs in (("mocap", 3, 10), ("odometry", 3, 3), ("odometry", 0, 3)):
        stops, slowed, errors = np.transpose([stray_run(seed, count, localisation) for seed in range(200, 200 + runs)])
        print(
            f"{localisation}, {count} stray beams: {stops.sum():.0f} stops, slowed for {slowed.sum():.2f} s;", end=" "
        )
        print(f"shape errors {np.round(100 * errors, 2)} cm", flush=True)


def lies():
    """On an arc. With a map, robot2's lidar is wrong from the start; without one, it goes wrong 2 s in."""
    for lie, quirks in LIES.items():
        for mapped in (True, False):
            lab = MemoryFleet(scenario(in_a_room(mapped, velocity=(0.12, 0.1))), physics=True)
            lab.run(0 if mapped else 2)
            vars(lab.bases.bases["robot2"].lidar.quirks).update(quirks)
            start, faults = lab.poses[1, :2], lab.guards["robot2"].pipeline.faults
            lab.run(15, lambda faults=faults: faults.lidar.fault)
            found = faults.lidar.fault
            lab.run(1)
            way = np.linalg.norm(lab.poses[1, :2] - start)
            print(f"| {lie} | {'map' if mapped else 'no map'} | {way:.2f} m | {found and found.reason} |")


def on_dds():
    data = in_a_room(mapped=False, strays=3, robots={"localisation": "mocap"})
    with rehearsal(data, ["--physics", "--use-sim-time"]) as (process, out):
        process.wait()
        rows = np.genfromtxt(out / "trajectory.csv", delimiter=",", names=True, usecols=("true_x", "true_y"))
        outcome = json.loads((out / "summary.json").read_text())["outcome"]
    errors = shape_error(data, np.column_stack([rows["true_x"], rows["true_y"]]).reshape(-1, len(data["agents"]), 2))
    print(f"on DDS: status {process.returncode}, shape error at most {100 * errors.max():.2f} cm; {outcome['events']}")


def real_scans(bag):
    changes = {
        "as recorded": lambda scan: scan,
        "turned by 180°": lambda scan: scan._replace(first_angle=scan.first_angle - pi),
        "turned by 90°": lambda scan: scan._replace(first_angle=scan.first_angle - pi / 2),
        "turned by -90°": lambda scan: scan._replace(first_angle=scan.first_angle + pi / 2),
        "mirrored": lambda scan: scan._replace(first_angle=-scan.first_angle, angle_step=-scan.angle_step),
    }
    for name, change in changes.items():
        print(name)
        replay(bag, change)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (strays, lies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--dds", action="store_true", help="rehearse one run with stray beams")
    parser.add_argument("--bag", type=Path, help="a real TurtleBot3's recording of /odom, /cmd_vel and /scan")
    arguments = parser.parse_args()
    for part in arguments.parts or ([] if arguments.dds or arguments.bag else parts):
        parts[part]()
    if arguments.dds:
        on_dds()
    if arguments.bag:
        real_scans(arguments.bag)
