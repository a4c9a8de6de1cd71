"""Tones that are being followed: their ids, their smoothed frequencies and levels."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from dsp.refined.tones import distance

# A tone within this many bins of where a track was heading is taken for it.
_REACH = 1.5

# A tone that fades keeps its id for this many blocks, unless none of them was solved.
_PATIENCE = 3


class Sighting(NamedTuple):
    """One tone, as one block shows it."""

    position: float  # bins
    position_variance: float
    level: float  # the magnitude of its value
    level_variance: float
    size: float  # its amplitude, in noise units


@dataclass(slots=True)
class Smoother:
    """A Kalman filter for one quantity that wanders, at a pace learnt from its own errors."""

    value: float
    variance: float
    wander: float = 0.0

    def update(self, seen: float, variance: float, blocks: int) -> None:
        error = seen - self.value
        excess = (error * error - self.variance - variance) / blocks
        jumped = error * error > 12 * (self.variance + self.wander * blocks + variance)
        self.wander = excess if jumped else max(0.0, 0.8 * self.wander + 0.2 * excess)
        predicted = self.variance + self.wander * blocks
        gain = predicted / (predicted + variance)
        self.value += gain * error
        self.variance = gain * variance


class Track:
    """One tone over many blocks."""

    def __init__(self, number: int, first: Sighting) -> None:
        self.id, self.last = number, first
        self.position = Smoother(first.position, first.position_variance)
        self.level = Smoother(first.level, first.level_variance)
        self.speed = 0.0  # bins a block
        self.seen = 1  # blocks that held it
        self.age = 0  # blocks since the last of them

    @property
    def expected(self) -> float:
        return self.position.value + self.speed * min(self.age, _PATIENCE)

    def credit(self, price: float) -> float:
        """How much of a new tone's price this one is spared.

        One sighting may have been noise, each further one halves the doubt, and a gap brings it
        back. To count as still there a tone must bring a little, and more if it used to bring much.
        """
        usual = 1.5 / (math.pi**2 * self.last.position_variance)  # Cramér and Rao, backwards
        rent = min(max(2.0, 0.1 * usual), 0.6 * price)
        return (price - rent) * (1 - 0.5**self.seen) * min(1.0, _PATIENCE / self.age)

    def update(self, sighting: Sighting, wrap: float) -> None:
        if abs(sighting.position - self.position.value) > wrap / 2 > 0:  # over the band's edge
            self.position.value += math.copysign(wrap, sighting.position - self.position.value)
        before = self.position.value
        self.position.update(sighting.position, sighting.position_variance, self.age)
        self.level.update(sighting.level, sighting.level_variance, self.age)
        self.speed += 0.5 * ((self.position.value - before) / self.age - self.speed)
        self.last, self.seen, self.age = sighting, self.seen + 1, 0


class Tracks:
    """All the tracks of a stream. Positions go round a circle of `wrap` bins, if that is not 0."""

    def __init__(self, wrap: float) -> None:
        self._wrap, self._ids = wrap, itertools.count()
        self.clear()

    def clear(self) -> None:
        self.current: list[Track] = []  # those of the last block
        self.known: list[Track] = []  # those too that have faded lately

    def wait(self, blocks: int) -> None:
        for track in self.known:
            track.age += blocks

    def update(self, sightings: list[Sighting]) -> None:
        """Give each sighting in turn the nearest free track within reach, or a new one."""
        free, self.current = self.known, []
        for sighting in sightings:
            apart = [distance(sighting.position, track.expected, self._wrap) for track in free]
            if apart and min(apart) < _REACH:
                track = free.pop(apart.index(min(apart)))
                track.update(sighting, self._wrap)
            else:
                track = Track(next(self._ids), sighting)
            self.current.append(track)
        self.known = self.current + [track for track in free if track.age < _PATIENCE]
