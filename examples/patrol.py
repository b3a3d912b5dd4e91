"""Patrols between two places: out as a column, and back abreast.

Start these in two terminals, in either order:

    formation-mabo run turtlebots --engine robots --rehearse --stay
    python examples/patrol.py

It commands only a rehearsal on this computer, unless you add --real.
"""

import argparse
import math
import sys

import formation_mabo

SPACING = 0.6
"""Between neighbours, m."""


def require_arrival(what: str, goal: formation_mabo.Goal) -> None:
    print(f"{what}: {goal.status}", flush=True)
    if goal.status != "arrived":
        sys.exit(f"The patrol ends: {goal.reason}.")


def patrol(fleet: formation_mabo.FleetClient, length: float, laps: int) -> None:
    count = len(fleet.status().robots)
    offsets = [SPACING * ((count - 1) / 2 - index) for index in range(count)]
    column = [(offset, 0.0) for offset in offsets]
    abreast = [(0.0, offset) for offset in offsets]
    fleet.arm()
    for _ in range(laps):
        require_arrival("form a column", fleet.set_shape(column))
        require_arrival("drive out", fleet.go_to(length, 0.0, 0.0))
        require_arrival("form abreast", fleet.set_shape(abreast))
        require_arrival("drive back", fleet.go_to(0.0, 0.0, math.pi))


def main() -> None:
    parser = argparse.ArgumentParser(description="Patrol along the x axis, changing shape at each end.")
    parser.add_argument("--length", type=float, default=1.0, help="m (default: 1)")
    parser.add_argument("--laps", type=int, default=1, help="default: 1")
    parser.add_argument("--real", action="store_true", help="arm and drive the robots on your ROS_DOMAIN_ID")
    arguments = parser.parse_args()
    print(f"Waiting for {'the fleet' if arguments.real else 'a rehearsal'}.", flush=True)
    try:
        with formation_mabo.connect(timeout=None, rehearsal=not arguments.real) as fleet:
            patrol(fleet, arguments.length, arguments.laps)
    except formation_mabo.FormationError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")


if __name__ == "__main__":
    main()
