"""`/plant/truth`: where rehearsed robots really are, for the run's files. Nothing that drives listens to it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formation_mabo.campaign.episode import Episode
from formation_mabo.ros.transport.notes import note_sender, on_note
from formation_mabo.ros.transport.runtime import SpinningNode
from formation_mabo.simulation.standins import StandIns
from formation_mabo.supervision.orders import PERIOD, Note

_TOPIC = "plant/truth"


class Truth(Note):
    stamp: float
    poses: list[list[float]]
    contacts: list[int] | None
    """For each robot, the count of steps so far in which it touched something."""


def publish_truth(node: SpinningNode, standins: StandIns) -> None:
    send, clock = note_sender(node, _TOPIC), node.clock

    def publish() -> None:
        stamp = clock.stamp() + standins.time - clock.now()
        contacts = None if standins.contacts is None else standins.contacts.tolist()
        send(Truth(sender=0, stamp=stamp, poses=standins.plant.states.tolist(), contacts=contacts))

    node.every(PERIOD, publish)


class TruthLog:
    def __init__(self, node: SpinningNode, seconds: float) -> None:
        """It keeps at least so many seconds."""
        self._clock = node.clock
        self._received: deque[tuple[float, Truth]] = deque(maxlen=round(2 * seconds / PERIOD))
        on_note(node, _TOPIC, Truth, self._receive)

    def _receive(self, truth: Truth) -> None:
        self._received.append((self._clock.now() + truth.stamp - self._clock.stamp(), truth))

    def added_to(self, episode: Episode, times: Sequence[float]) -> Episode:
        """`times` are those of its states. Real robots have no truth to add."""
        if not (self._received and times) or self._received[0][0] > times[0]:
            return episode
        # A run that ended early has no later time for its final state.
        wanted = np.pad(times, (0, len(episode.states)), mode="edge")[: len(episode.states)]
        received = np.array([time for time, _ in self._received])
        poses = np.array([truth.poses for _, truth in self._received])
        columns = [np.interp(wanted, received, column) for column in poses.reshape(len(received), -1).T]
        episode = replace(episode, true_states=np.transpose(columns).reshape(episode.states.shape))
        if self._received[0][1].contacts is None:
            return episode
        counts = np.array([truth.contacts for _, truth in self._received])[
            np.searchsorted(received, wanted, "right") - 1
        ]
        return replace(episode, contacts=(np.diff(counts, axis=0, prepend=counts[:1]) > 0).astype(float))
