"""What agents tell each other in a round."""

from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array

HEADER = 5


class Block(NamedTuple):
    """A stretch of a message's numbers, described for someone who reads the topic."""

    label: str
    rows: int
    columns: int


HEADER_BLOCK = Block("episode, step, round, last, settled", 1, HEADER)


class Message:
    """One flat array, so that it crosses ROS without packing: a header of five numbers, then the payload."""

    __slots__ = ("data", "episode", "last", "payload", "round", "settled", "step")

    def __init__(self, data: Array) -> None:
        self.data = data
        self.payload = data[HEADER:]
        self.episode, self.step, self.round, last, self.settled = map(int, data[:HEADER].tolist())
        self.last = bool(last)

    @classmethod
    def empty(cls, size: int) -> "Message":
        return cls(np.zeros(HEADER + size))

    def label(self, episode: int, step: int, round_: int, last: bool, settled: int = 0) -> "Message":
        """`last`: the sender says no more in this step. `settled`: how many hops around it agree."""
        self.episode = episode
        self.step = step
        self.round = round_
        self.last = last
        self.settled = settled
        return self

    def packed(self) -> Array:
        self.data[:HEADER] = (self.episode, self.step, self.round, self.last, self.settled)
        return self.data
