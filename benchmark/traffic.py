"""What one robot and the operator send and receive as the fleet grows, and one robot's processor time.

The messages are the product's own, serialised as its nodes do. DDS's and UDP's headers are not counted.
"""

import math
from collections import defaultdict

import numpy as np
from fleets import burger_grid, scenario
from memory_fleet import MemoryFleet
from rclpy.serialization import serialize_message
from stopwatch import Stopwatch, row, spread
from threadpoolctl import threadpool_limits

from formation_mabo.ros.transport.codecs import codec_of
from formation_mabo.supervision.operator import State

SIZES, SPACING = (12, 48, 100), 0.8
SETTLING, TURNS, TURN_SECONDS = 2.0, 5, 0.8
"""The fleets take turns, so that the machine's drift affects all alike."""
KINDS = ("multipliers", "path", "guard_status", "orders")
OPERATOR = "learner"


def burger_ring(count):
    """The grid's robots and task, on a circle."""
    data, radius = burger_grid(count), SPACING / 2 / math.sin(math.pi / count)
    for index, agent in enumerate(data["agents"].values()):
        agent["slot"] = [radius * f(2 * math.pi * index / count) for f in (math.cos, math.sin)]
        agent["start"] = [*agent["slot"], 0]
    return data


def straight_ring(count):
    """On the arc, a large circle's robots must drive askew to the heading that is scored. Here all have one task."""
    return burger_ring(count) | {"reference": {"velocity": [0.1, 0.0]}}


def close_grid(count):
    """Near enough for the guards to listen to each other."""
    return burger_grid(count, spacing=0.5)


class CountingFleet(MemoryFleet):
    """A message counts once for each process that gets it, as under unicast."""

    def __init__(self, data):
        self.received = defaultdict(list)
        """Sizes, by the receiver's computer and the topic."""
        self.watch = Stopwatch()
        super().__init__(scenario(data))
        self.network.on_delivery = self._count
        for name in self.fleet.names:
            self.nodes[f"{name}/controller"].agent.prepare()
            for kind in ("guard", "controller"):
                self.watch.watch(self.buses[f"{name}/{kind}"], "run")

    def _count(self, topic, message, receiver):
        kind = topic.name.rpartition("/")[2]
        if kind in (*KINDS, "record"):
            codec = codec_of(topic.type)
            sent = codec.encode(message)
            self.received[receiver.host, kind].append(len(sent if codec.raw else serialize_message(sent)))
            if receiver.host != OPERATOR:
                self.watch.timed(codec.decode)(sent)

    def settle(self):
        if not self.run(10, lambda: self.operator.state is State.RUNNING):
            raise SystemExit(f"the fleet did not set off: {self.notices}")
        self.run(SETTLING)
        self.received.clear()

    def turn(self):
        """One robot's share of a core."""
        before = self.watch.seconds
        self.run(TURN_SECONDS)
        if self.operator.state is not State.RUNNING:
            raise SystemExit(f"the fleet stopped: {self.notices}")
        return (self.watch.seconds - before) / len(self.guards) / TURN_SECONDS

    def rates(self, receivers, kinds=KINDS):
        """(receiver, packets and kB), in a second."""
        sizes = [[size for kind in kinds for size in self.received[name, kind]] for name in receivers]
        return np.array([(len(own), sum(own) / 1e3) for own in sizes]) / (TURNS * TURN_SECONDS)


def pair(rates):
    return "{:.0f}; {:.1f}".format(*rates)


def measure(shape):
    labs = {count: CountingFleet(shape(count)) for count in SIZES}
    for lab in labs.values():
        lab.settle()
    shares = dict(zip(SIZES, np.array([[lab.turn() for lab in labs.values()] for _ in range(TURNS)]).T, strict=True))
    print(f"\n{shape.__name__}: packets; kB, in a second")
    row("robots", "near", "% of a core", *KINDS, "mean robot", "busiest", "operator in", "operator out", "largest, B")
    for count, lab in labs.items():
        names = lab.fleet.names
        near = float(np.mean([len(lab.nodes[f"{name}/controller"].agent.watched) for name in names]))
        kinds = [lab.rates(names, [kind]).mean(axis=0) for kind in KINDS]
        robots = lab.rates(names).mean(axis=0), lab.rates(names).max(axis=0)
        operator = lab.rates([OPERATOR], ["guard_status", "record"])[0], lab.rates(names, ["orders"]).sum(axis=0)
        largest = {kind: max(max(lab.received[name, kind], default=0) for name in names) for kind in KINDS}
        largest["record"] = max(lab.received[OPERATOR, "record"])
        row(count, near, 100 * shares[count], *map(pair, [*kinds, *robots, *operator]), largest)
    few, many = (labs[count].rates(labs[count].fleet.names).mean(axis=0) for count in (SIZES[0], SIZES[-1]))
    packets, size = many / few
    time = spread(shares[SIZES[-1]] / shares[SIZES[0]])
    print(f"From {SIZES[0]} to {SIZES[-1]} robots: time {time}, packets {packets:.2f}, bytes {size:.2f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        for shape in (burger_grid, close_grid, straight_ring, burger_ring):
            measure(shape)
