"""The refined method for tones, block after block."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.compiling import Doubles, Singles
from dsp.estimate import Estimate
from dsp.linear import correlate
from dsp.refined.model import Hypothesis
from dsp.refined.nuisance import Nuisance
from dsp.refined.report import report
from dsp.refined.search import SURPRISE, Effort, Search
from dsp.refined.tones import REACH, ToneModel, distance
from dsp.sensing import Spectrum
from dsp.settings import Settings

# A fit starts no sharper than this, in noise units, so that a tone which has moved is still caught.
_SHARPEST_START = 12.0

# A tone that fades keeps its id, and its credit, for this many blocks.
_PATIENCE = 3

# The log-likelihood that even a well-known tone must bring to a block to count as still there.
_RENT = 4.0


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


@dataclass(slots=True)
class Track:
    """A tone that is being followed."""

    id: int
    position: Smoother  # bins
    level: Smoother  # its share of the signal's length
    size: float  # its last amplitude, in noise units
    speed: float = 0.0  # bins a block
    seen: int = 1  # blocks that held it
    age: int = 0  # blocks since the last of them

    @property
    def expected(self) -> float:
        return self.position.value + self.speed * min(self.age, _PATIENCE)


class ToneTracker:
    """Starts each block from the tones of the last, and smooths their frequencies and levels.

    Phases are fitted anew in every block, so it does not matter whether blocks join up.
    """

    def __init__(self, settings: Settings, operator: Spectrum) -> None:
        self._settings, self._operator = settings, operator
        # Any real comparator has an offset, and a strong tone would turn it into even harmonics.
        self._nuisance = Nuisance(settings).with_offsets
        self._next_id = 0
        self.reset()

    def reset(self) -> None:
        self._tracks: list[Track] = []
        self._last: list[Track] = []  # those of the last block
        self._lead = self._nuisance.mean
        self._usual = 0.0  # log-likelihood a received bit, over the last few blocks

    def update(self, signs: Singles, received: int, elapsed: int) -> Estimate:
        """Solve a block that comes `elapsed` blocks after the last."""
        if self._settings.memory == "none":
            self.reset()
            self._next_id = 0
        for track in self._tracks:
            track.age += elapsed
        search, warm = self._search(signs), bool(self._last)

        best = self._follow(search) if warm else None
        if best is None or best.posterior.likelihood < SURPRISE * self._usual * received:
            empty = search.model.explain(np.empty(0), self._nuisance.mean)
            fresh = search.afresh(empty)
            if best is None or search.beats(fresh, best):
                best = fresh
        self._usual += (0.2 if warm else 1.0) * (best.posterior.likelihood / received - self._usual)
        self._lead = best.posterior.theta[: self._lead.size]
        return self._report(best, search, warm)

    def _search(self, signs: Singles) -> Search:
        known = np.array([track.expected for track in self._tracks])
        credit = np.zeros(known.size)
        model = ToneModel(self._nuisance, self._operator, signs, known, credit)
        if self._settings.memory == "values":
            # One sighting may have been noise. Each further one halves the doubt.
            credit += [(model.price - _RENT) * (1 - 0.5**track.seen) for track in self._tracks]
        return Search(model, self._settings.gpsp, Effort())

    def _follow(self, search: Search) -> Hypothesis:
        """Fit the last block's tones, at their old sizes and this block's phases, and go on."""
        model, lead = search.model, self._lead.size
        positions = np.array([track.expected for track in self._last])
        sizes = np.array([track.size for track in self._last])
        phases = np.angle(
            correlate(model.columns(positions)[lead - 1 :], model.signs).view(np.complex64)
        )
        theta = np.concatenate((self._lead, np.zeros(3 * sizes.size)))
        theta[lead::3], theta[lead + 1 :: 3] = sizes * np.cos(phases), sizes * np.sin(phases)
        theta[1:] *= min(1.0, _SHARPEST_START / math.hypot(*sizes))

        kept = model.explain(positions, theta)
        # A tone that has not yet proved itself has to face all comers.
        proven = self._settings.memory == "values" and min(track.seen for track in self._last) > 2
        best = search.follow(kept)
        return best if proven and best is kept else search.improve(best)

    def _report(self, best: Hypothesis, search: Search, warm: bool) -> Estimate:
        operator, lead = self._operator, self._lead.size
        estimate, order = report(best, search.model.signs, self._nuisance, search.effort, warm)
        posterior = best.posterior
        if estimate.offset:
            offsets = slice(lead - len(estimate.offset), lead)
            if (posterior.theta[offsets] ** 2 * posterior.stiffness[offsets]).max() < 9:
                estimate.offset = ()

        tracks = self._match(best, order.tolist(), estimate)
        positions = best.positions[order]
        sizes, phases = np.abs(estimate.values), np.angle(estimate.values)
        if self._settings.memory == "values" and tracks:
            positions = np.array([track.position.value for track in tracks])
            levels = np.array([track.level.value for track in tracks])
            sizes = levels if self._nuisance.scaled else levels / math.hypot(*levels)
        frequencies = positions / operator.span
        values = sizes * np.exp(1j * (phases - math.pi * (operator.span - 1) * frequencies))
        if operator.iq:
            frequencies = (frequencies + 0.5) % 1 - 0.5

        order = np.argsort(-sizes, kind="stable")
        estimate.frequencies, estimate.values = frequencies[order], values[order]
        estimate.support = operator.nearest_bins(estimate.frequencies)
        estimate.tone_ids = np.array([track.id for track in tracks], np.int64)[order]
        estimate.standard_errors = np.asarray(estimate.standard_errors)[order]
        return estimate

    def _match(self, best: Hypothesis, order: list[int], estimate: Estimate) -> list[Track]:
        """Give each tone, strongest first, the nearest free track within reach, or a new one."""
        wrap = float(self._operator.span if self._operator.iq else 0)
        variances: Doubles = best.posterior.covariance.diagonal()[self._lead.size + 2 :: 3]
        errors = np.asarray(estimate.standard_errors).tolist()
        free, matched = self._tracks, []
        for j, level, error in zip(order, np.abs(estimate.values).tolist(), errors, strict=True):
            position, variance = float(best.positions[j]), float(variances[j])
            size, level_variance = level / (estimate.noise or 1.0), error * error / 2 + 1e-30
            apart = [distance(position, track.expected, wrap) for track in free]
            if apart and min(apart) < REACH:
                track = free.pop(apart.index(min(apart)))
                before = track.position.value
                if abs(position - before) > wrap / 2 > 0:  # it has crossed the band's edge
                    track.position.value = before = before + math.copysign(wrap, position - before)
                track.position.update(position, variance, track.age)
                track.level.update(level, level_variance, track.age)
                track.speed += 0.5 * ((track.position.value - before) / track.age - track.speed)
                track.size, track.seen, track.age = size, track.seen + 1, 0
            else:
                track = Track(
                    self._next_id,
                    Smoother(position, variance),
                    Smoother(level, level_variance),
                    size,
                )
                self._next_id += 1
            matched.append(track)
        self._last = matched
        self._tracks = matched + [track for track in free if track.age < _PATIENCE]
        return matched
