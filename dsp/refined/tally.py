"""Recent blocks' gains, added up whatever their phases.

In any one block, noise can hand a weak tone's place to one of its images, or a faint tap's to a
stranger. Over a few blocks the true one pulls ahead. The gains that the residual promises are added
up everywhere, and name the rivals for a place. Real fits then judge between them, because a tone
and its images promise nearly the same.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.compiling import Doubles
from dsp.refined.model import Hypothesis
from dsp.refined.search import Search

# A component is faint while it is worth less than this many prices.
_FAINT = 3.0

# What is left of a block's gains one block later: of those promised, and of those fitted.
_KEEP, _KEEP_FITTED = 0.85, 0.95

# Noise takes a sum this far past the price a little less often than it takes one gain past it.
_NOISE = 10.0

# A contest tries this many rivals. This lead in log-likelihood closes it for this many blocks.
_RIVALS, _LEAD, _REST = 5, 20.0, 64

# The log-likelihood that a favourite must bring to the present block, or by which it may trail.
_ASSENT, _DISSENT = 4.0, 6.0

# Positions closer than this are the same.
_NEAR = 0.8


@dataclass(slots=True)
class _Contender:
    position: float
    total: float  # of its fitted gains
    fit: Hypothesis | None = None  # in the present block


class Tally:
    """For complex components, whose gain from white noise is exponential with mean 1."""

    def __init__(self) -> None:
        self.clutter = 1.0  # the mean gain where there is nothing, which coloured noise raises
        self._winner, self._rest = math.inf, 0
        self._safe = math.inf  # the last block's weakest component, if that was beyond doubt
        self._clear(place=0)

    def consult(self, search: Search, best: Hypothesis, elapsed: int) -> Hypothesis:
        """Give the weakest component's place to the position that recent blocks together prefer.

        If that place is safe, and there is room, such a position may instead earn a new one.
        """
        model, count = search.model, len(best.positions)
        weakest, worth = search.weakest(best) if count else (math.inf, math.inf)
        self._rest -= elapsed
        if resting := self._rest > 0 and abs(weakest - self._winner) < _NEAR:
            self._winner = weakest  # it may drift
        doubted = count > 1 and not resting and model.breeds_images(best)
        contested = doubted or worth < _FAINT * model.price
        place = count - 1 if contested else count
        if place != self._place:
            self._clear(place)
            if contested and self._safe < math.inf:  # one bad block does not undo its record
                self._contenders.append(_Contender(self._safe, _LEAD))
        self._safe = math.inf if contested else weakest
        if place >= (model.sparsity or model.limit):
            return best

        base = search.keep(best, place) if contested else best
        sums = self._add(base.gains, elapsed)
        if contested and resting:
            return best
        pool, heights = model.peaks(sums, base, _RIVALS + 1)
        bar = heights.max(initial=0) / 2
        # Beside other components, a stranger must stand out from the noise. An image need not.
        if not (contested and (place == 0 or model.breeds_images(base))):
            bar = max(bar, model.price + _NOISE * max(self.clutter, 1))

        fits = {weakest: best} if contested else {}
        for rival in pool[(heights > bar) & (np.abs(pool - weakest) >= _NEAR), None]:
            trial = search.grow(base, rival)
            if search.without_barred(trial) is trial:
                fits[rival[0]] = trial
        favourite = self._judge(fits, base) if fits else None
        if favourite is None or favourite is best:
            return best
        # A holder that noise could not have made is not overruled by far: the signal has changed.
        welcome = _gain(favourite, base) > _ASSENT and _gain(best, base) < model.price + _DISSENT
        return favourite if welcome or (contested and _gain(best, favourite) < _DISSENT) else best

    def _clear(self, place: int) -> None:
        self._place = place  # the rank of the component that the sums are about
        self._sums: Doubles | None = None
        self._contenders: list[_Contender] = []
        self._floor = 0.0  # the total of one that came last in every block

    def _add(self, gains: Doubles, elapsed: int) -> Doubles:
        self._sums = gains if self._sums is None else self._sums * _KEEP**elapsed + gains
        if gains.size >= 256:  # with fewer, the signal itself would be much of the sample
            sample = np.sort(gains[:: gains.size // 256])
            self.clutter += 0.3 * (sample[sample.size // 2] / math.log(2) - self.clutter)
        return self._sums

    def _judge(self, fits: dict[float, Hypothesis], base: Hypothesis) -> Hypothesis | None:
        """Add this block's fits to the totals, and return the leader's, if it has one.

        A contender that was not fitted counts as having come last.
        """
        least = min(_gain(fit, base) for fit in fits.values()) if len(fits) > 1 else 0.0
        earlier, ranked = self._contenders, []
        for position, fit in fits.items():
            totals = [each.total for each in earlier if abs(each.position - position) < _NEAR]
            earlier = [each for each in earlier if abs(each.position - position) >= _NEAR]
            total = _KEEP_FITTED * max(totals, default=self._floor) + _gain(fit, base)
            ranked.append(_Contender(position, total, fit))
        ranked += [_Contender(each.position, _KEEP_FITTED * each.total + least) for each in earlier]
        ranked.sort(key=lambda each: -each.total)
        self._floor = _KEEP_FITTED * self._floor + least
        self._contenders = [_Contender(each.position, each.total) for each in ranked[: 2 * _RIVALS]]
        if ranked[0].total - (ranked[1].total if ranked[1:] else 0.0) > _LEAD:
            self._winner, self._rest = ranked[0].position, _REST
        return ranked[0].fit


def _gain(fit: Hypothesis, over: Hypothesis) -> float:
    return fit.posterior.likelihood - over.posterior.likelihood
