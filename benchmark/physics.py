"""How much faster than real time the MuJoCo plant runs, in processor time: `python benchmark/physics.py`."""

from time import process_time

import numpy as np
from fleets import robots_at, scenario

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.simulation.plant import make_plant

PERIOD = 0.1
SECONDS = 20


def times_real_time(count, scanning):
    places = [(index % 4, index // 4) for index in range(count)]
    lab = scenario(robots_at([(*place, 0) for place in places], places) | {"base": "turtlebot3_burger"})
    plant = make_plant(checked_fleet(lab), lab, physics=True, dt=PERIOD)
    began = process_time()
    for _ in range(round(SECONDS / PERIOD)):
        plant.step(np.tile((0.15, 0.5), (count, 1)))
        if scanning:
            plant.scans()
    return SECONDS / (process_time() - began)


if __name__ == "__main__":
    for count in (3, 12):
        print(f"{count} robots: {times_real_time(count, False):.0f}x; with scans {times_real_time(count, True):.0f}x")
