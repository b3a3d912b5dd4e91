"""The people of `truth.people`: where they are, what a lidar sees of them, and their contacts with robots.

They never give way, and pass through whatever they meet. A body on a fixed path would push with unlimited force.
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import floor, inf, pi, sin
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array, Points, points_of
from formation_mabo.scenario.people import People

LEG_RADIUS = 0.06
CLOSING_SPEED = 0.03
"""m/s. A robot that closes on somebody faster than this, as they touch, has driven into them."""
ENTRY_TIME = 1.0
"""Seconds for which somebody who has just appeared cannot be driven into."""
WALKED_INTO, DROVE_INTO = 0, 1
"""The columns of the counts of contacts."""
_HALF_STANCE = 0.1
"""Metres from the middle of a person to each leg, sideways."""
_STRIDE = 1.4
"""Metres that a person walks while each leg swings forth and back."""
_SWING, _FULL_SWING_SPEED = 0.2, 1.2
"""Metres by which a leg leads at the most, from this speed in m/s on."""


class Person(NamedTuple):
    identity: tuple[int, int]
    """The walk, and its repetition."""
    age: float
    """Seconds in the scene."""
    centre: complex
    discs: tuple[complex, ...]
    """The legs, or the one of a cart."""
    radius: float
    """Of each disc."""


class _Walk:
    def __init__(self, rows: Array, people: People) -> None:
        self.begins = people.start + rows[0, 0]
        self.duration = rows[-1, 0] - rows[0, 0]
        self.every = people.every
        self._radius = people.radius
        self._times: list[float] = (rows[:, 0] - rows[0, 0]).tolist()
        self._places: list[complex] = points_of(rows[:, 1:]).tolist()
        steps = np.diff(self._places)
        self._travel: list[float] = np.r_[0.0, np.abs(steps).cumsum()].tolist()
        self._headings = [1 + 0j]
        for step in steps.tolist():
            self._headings.append(step / abs(step) if step else self._headings[-1])

    def person(self, identity: tuple[int, int], age: float) -> Person:
        end = min(bisect_right(self._times, age), len(self._times) - 1)
        seconds, heading = age - self._times[end - 1], self._headings[end]
        speed = (self._travel[end] - self._travel[end - 1]) / (self._times[end] - self._times[end - 1])
        centre = self._places[end - 1] + heading * speed * seconds
        if self._radius:
            return Person(identity, age, centre, (centre,), self._radius)
        gait = sin(2 * pi * (self._travel[end - 1] + speed * seconds) / _STRIDE)
        left = heading * complex(_SWING * min(speed / _FULL_SWING_SPEED, 1.0) * gait, _HALF_STANCE)
        return Person(identity, age, centre, (centre + left, centre - left), LEG_RADIUS)


class Crowd:
    def __init__(self, people: Sequence[People]) -> None:
        self._walks = [_Walk(rows, each) for each in people for rows in each.walks()]
        self._begins = np.array([walk.begins for walk in self._walks])
        self._ends = np.array([inf if walk.every else walk.begins + walk.duration for walk in self._walks])

    def at(self, time: float) -> list[Person]:
        """Those who are in the scene."""
        present = []
        for index in np.flatnonzero((self._begins <= time) & (time <= self._ends)).tolist():
            walk = self._walks[index]
            since, every = float(time - walk.begins), walk.every or 0.0
            repetition = floor(since / every) if every else 0
            while repetition >= 0 and (age := max(since - repetition * every, 0.0)) <= walk.duration:
                present.append(walk.person((index, repetition), age))
                repetition -= 1
        return present


def ranges_to(people: Sequence[Person], origin: complex, directions: Points) -> Array:
    """Along each beam of length 1, to the nearest leg or cart; infinity if there is none."""
    centres = np.array([disc - origin for person in people for disc in person.discs])[:, None]
    radii = np.array([person.radius for person in people for _ in person.discs])[:, None]
    local = centres * directions.conj()
    half_chords = radii**2 - local.imag**2
    ranges = local.real - np.sqrt(np.maximum(half_chords, 0.0))
    return np.asarray(np.where((half_chords >= 0) & (ranges > 0), ranges, inf).min(axis=0))


def nearest_disc(person: Person, place: complex) -> complex:
    """As an offset from the place."""
    return min((disc - place for disc in person.discs), key=abs)


class ContactCounter:
    """A contact counts once, as it begins."""

    def __init__(self, radii: Sequence[float]) -> None:
        self._radii = radii
        self._touching: set[tuple[int, tuple[int, int]]] = set()
        self.counts = np.zeros((len(radii), 2), dtype=int)
        """(robot, `WALKED_INTO` and `DROVE_INTO`)"""

    def update(self, people: Sequence[Person], positions: Points, velocities: Points) -> None:
        present = {person.identity for person in people}
        self._touching = {contact for contact in self._touching if contact[1] in present}
        for robot, (position, velocity) in enumerate(zip(positions.tolist(), velocities.tolist(), strict=True)):
            for person in people:
                offset, contact = nearest_disc(person, position), (robot, person.identity)
                gap = abs(offset) - person.radius - self._radii[robot]
                if gap < 0 and contact not in self._touching:
                    self._touching.add(contact)
                    closes = (velocity * offset.conjugate()).real > CLOSING_SPEED * abs(offset)
                    self.counts[robot, DROVE_INTO if closes and person.age >= ENTRY_TIME else WALKED_INTO] += 1
                elif gap > _SWING:
                    # Until then, the other leg is part of the same contact.
                    self._touching.discard(contact)
