"""The search for the support that best explains a block: propose, grow, prune, compare.

It serves entries, taps and tones alike. What differs between them is behind `Model`.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.compiling import Doubles, Indices, Values, kernel
from dsp.gpsp import GpspSettings
from dsp.refined.model import Hypothesis, Model
from dsp.refined.proposal import propose_afresh, propose_changes
from dsp.refined.pruning import eliminate

# A block is a surprise if the carried signal earns less than this share of what it usually does.
SURPRISE = 0.75

# Rounds of growing and pruning. Real searches end within ten.
_MAX_ROUNDS = 40

# A carried support is challenged by a candidate that promises this share of the price.
_CHALLENGE = 0.7

# Candidates enter together only if their gains are within this factor. A comparator's third
# harmonic has a ninth of its tone's power, and vanishes once the tone has been fitted.
_SPREAD = 6.0

# Exchanges replace up to this many components, try this many candidates, and have this many fits.
_DEPTH, _TRIES, _EXCHANGE_FITS = 3, 4, 48

_ALWAYS = -1e30  # a worth that every component has, unless its model bars it


@dataclass(slots=True)
class Effort:
    """What a block has cost: GPSP's iterations and the rounds of search after them."""

    iterations: int = 0
    converged: bool = True


@dataclass(slots=True)
class Search:
    """The moves through one model's supports."""

    model: Model
    settings: GpspSettings
    effort: Effort

    def afresh(self, empty: Hypothesis) -> Hypothesis:
        """Search from nothing."""
        model = self.model
        most = model.sparsity or model.limit
        pool, gains = empty.candidates(3 * most + 8)
        count = min(most, _leaders(gains, 0.0 if model.sparsity else self._bar()))
        if not count:
            return empty
        *start, iterations = propose_afresh(
            model, self.settings, pool[: 3 * count + 8], count, empty
        )
        self.effort.iterations += iterations
        best = self.improve(model.explain(*start))
        return best if model.sparsity or best.evidence > empty.evidence else empty

    def follow(self, start: Hypothesis) -> Hypothesis:
        """Search from the last block's support, which has usually not changed.

        Only those candidates are tried that promise much, or that a warm-started GPSP takes in.
        """
        model, best = self.model, self._prune(start)
        held, bar = len(best.positions), _CHALLENGE * model.price
        pool, gains = best.candidates(self._batch(held))
        if not len(pool):
            return best
        if held:
            taken, iterations = propose_changes(model, self.settings, pool, best)
            self.effort.iterations += iterations
            if len(taken):
                trial = self._prune(self.grow(best, taken), unchanged=best)
                best = trial if self.beats(trial, best) else best
        quiet = gains[0] <= bar and held >= (model.sparsity or 0)
        return best if quiet else self._climb(best, bar)

    def improve(self, start: Hypothesis) -> Hypothesis:
        """Search as hard as a block that stands alone deserves."""
        model = self.model
        if model.sparsity:
            return self._exchange(self._climb(self._prune(start), 0.4 * model.price))
        discount = model.discount
        best = self._climb(self._prune(start, discount), self._bar(), discount)
        return self._shed(self._prune(best, discount / 2))  # close calls get a real refit

    def beats(self, trial: Hypothesis, best: Hypothesis, discount: float = 0.0) -> bool:
        """Whether `trial` is nearer the sparsity, or has more evidence than fits differ by."""
        more = len(trial.positions) - len(best.positions)
        if more and self.model.sparsity:
            return more > 0
        return trial.evidence + discount * more > best.evidence + 0.1

    def without_barred(self, given: Hypothesis) -> Hypothesis:
        """Drop the components that the model forbids, as a refit may have moved some together."""
        while -math.inf in self.model.stakes(given)[1]:
            given = self.keep(given, len(given.positions))
        return given

    def weakest(self, given: Hypothesis) -> tuple[float, float]:
        """The position of the component that `keep` would drop first, and its worth."""
        count = len(given.positions)
        kept = self._eliminate(given, count - 1, _ALWAYS)[0].tolist()
        dropped = min(set(range(count)).difference(kept))
        return float(given.positions[dropped]), self._eliminate(given, count, _ALWAYS)[2]

    def _climb(self, best: Hypothesis, bar: float, discount: float = 0.0) -> Hypothesis:
        """Add candidates that promise `bar`, refit and prune, while that gains evidence."""
        model, refused = self.model, 0
        for _ in range(_MAX_ROUNDS + (model.sparsity or 0)):
            held = len(best.positions)
            lacking = max(0, (model.sparsity or 0) - held)
            pool, gains = best.candidates(refused + max(self._batch(held), lacking))
            pool = pool[refused:][: _leaders(gains[refused:], 0.0 if lacking else bar)]
            if not len(pool):
                return best
            self.effort.iterations += 1
            batches = pool[:_TRIES, None] if model.breeds_images(best) else pool[None]
            better = best
            for batch in batches:
                trial = self._prune(self.grow(best, batch), discount, unchanged=best)
                better = trial if self.beats(trial, better, discount) else better
            # At the limit, the signal is not sparse, and swapping its faintest parts has no end.
            if not lacking and (better is best or (not model.sparsity and held >= model.limit)):
                return better
            best, refused = better, refused + batches.size if better is best else 0
        self.effort.converged = False
        return best

    def _exchange(self, best: Hypothesis) -> Hypothesis:
        """Replace the components that noise could have supplied, dropping them first.

        A false component hides the true one that it stands in for, so growing first misses it.
        """
        model, depth, fits = self.model, 1, 0
        while depth <= min(_DEPTH, len(best.positions)) and fits < _EXCHANGE_FITS:
            size = len(best.positions)
            if self._eliminate(best, size - depth + 1, _ALWAYS)[2] > 0.5 * model.price:
                break
            self.effort.iterations += 1
            base, better = self.keep(best, size - depth), best
            pool = base.candidates(_TRIES + depth)[0]
            others = np.abs(pool[:, None] - best.positions).min(1) > 0.5
            for candidate in pool[others][:_TRIES, None]:
                trial = self.grow(base, candidate)
                for _ in range(depth - 1):
                    trial = self.grow(trial, trial.candidates(1)[0])
                if self.beats(trial, better) and self._prune(trial) is trial:
                    better = trial
            fits += 1 + _TRIES * depth
            best, depth = better, depth + 1 if better is best else 1
        return best

    def _shed(self, best: Hypothesis) -> Hypothesis:
        """Drop the weakest component while a real refit, not only the curvature, says to."""
        while len(best.positions):
            trial = self.keep(best, len(best.positions) - 1)
            if trial.evidence <= best.evidence:
                break
            best = trial
        return best

    def _bar(self) -> float:
        """The promise that makes a candidate worth a fit, which may find more than was promised."""
        return 0.8 * (self.model.price - self.model.discount)

    def _batch(self, held: int) -> int:
        return max(4, held // 4 if self.model.sparsity else held // 2)

    def grow(self, given: Hypothesis, added: Values) -> Hypothesis:
        """Refit with these components too."""
        _, width, _ = self.model.layout
        zeros = np.zeros(len(added) * width)
        return self.model.explain(
            np.concatenate((given.positions, added)), np.concatenate((given.posterior.theta, zeros))
        )

    def _prune(
        self, given: Hypothesis, discount: float = 0.0, unchanged: Hypothesis | None = None
    ) -> Hypothesis:
        """Drop what is beyond the sparsity or not worth its price.

        If `given` was grown from `unchanged` and prunes back to it, that spares the refit.
        """
        if given.secure:
            return given
        model = self.model
        least = _ALWAYS if model.sparsity else -discount
        kept, theta, _ = self._eliminate(given, model.sparsity or model.limit, least)
        if len(kept) == len(given.positions):
            return given
        if unchanged and np.array_equal(kept, np.arange(len(unchanged.positions))):
            return unchanged
        # What made up for a component that has now gone may no longer be worth anything.
        return self._prune(model.explain(given.positions[kept], theta), discount)

    def keep(self, given: Hypothesis, count: int) -> Hypothesis:
        """Refit with only the `count` components that are worth most."""
        kept, theta, _ = self._eliminate(given, count, _ALWAYS)
        return self.model.explain(given.positions[kept], theta)

    def _eliminate(
        self, given: Hypothesis, most: int, least: float
    ) -> tuple[Indices, Doubles, float]:
        theta, covariance = given.posterior[:2]
        return eliminate(
            theta, covariance, *self.model.stakes(given), self.model.layout, most, least
        )


@kernel
def _leaders(gains: Doubles, bar: float) -> int:
    """How many of these falling gains pass `bar`, and are within the spread of the first."""
    count = 0
    while count < gains.size and gains[count] > max(bar, gains[0] / _SPREAD):
        count += 1
    return count
