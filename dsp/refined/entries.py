"""The refined method for entries and taps, block after block."""

import math

import numpy as np

from dsp.compiling import Singles
from dsp.estimate import Estimate
from dsp.linear import correlate
from dsp.refined.drift import FASTEST, Drift, turn, widen
from dsp.refined.grid import CHANGE, Belief, GridModel
from dsp.refined.nuisance import Nuisance
from dsp.refined.report import report
from dsp.refined.search import Hypothesis, Layout, Search, entry_price
from dsp.settings import Settings

# A block is a surprise if the carried belief earns less than this share of its usual likelihood.
_SURPRISE = 0.75


class EntryTracker:
    """Carries the posterior from block to block, and weighs it against starting again."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._plain = Nuisance(settings)
        self._price = entry_price(settings.operator.length, settings.operator.group)
        self.reset()

    def reset(self) -> None:
        self._nuisance = self._plain
        self._belief: Belief | None = None
        self._drift = Drift()
        self._usual = 0.0  # log-likelihood a received bit, over the last few blocks

    def update(self, signs: Singles, received: int, elapsed: int) -> Estimate:
        """Solve a block that comes `elapsed` blocks after the last."""
        belief = self._belief
        if belief is None:
            search, best, self._nuisance = self._afresh(signs)
        else:
            search, best = self._follow(belief, signs, received, elapsed)

        posterior = best.posterior
        if self._settings.memory == "none" or not len(best.positions):
            self._belief = None
        else:
            self._belief = Belief(best.positions, posterior.theta, posterior.covariance)
            share = 1.0 if belief is None else 0.2
            self._usual += share * (posterior.likelihood / received - self._usual)
        return report(best, search, self._nuisance, warm=belief is not None)[0]

    def _search(self, nuisance: Nuisance, signs: Singles, prior: Belief | None = None) -> Search:
        model = GridModel(nuisance, signs, prior or Belief.blank(nuisance), self._price)
        return Search(model, self._settings.gpsp)

    def _afresh(self, signs: Singles) -> tuple[Search, Hypothesis, Nuisance]:
        """Solve from nothing: without offsets, unless the signs or the residual call for them."""
        nuisance, nothing = self._plain, np.empty(0, np.int64)
        if nuisance.scaled or not nuisance.calls_for_offsets(signs):
            search = self._search(nuisance, signs)
            best = search.afresh(search.model.explain(nothing, nuisance.mean))
            if not nuisance.calls_for_offsets(best.posterior.residual):
                return search, best, nuisance
        nuisance = nuisance.with_offsets
        search = self._search(nuisance, signs)
        return search, search.afresh(search.model.explain(nothing, nuisance.mean)), nuisance

    def _follow(
        self, belief: Belief, signs: Singles, received: int, elapsed: int
    ) -> tuple[Search, Hypothesis]:
        if self._settings.operator.group == 2:
            belief = self._align(belief, signs)
        search, prior, kept = self._carry(belief, signs, self._drift.rate * elapsed, elapsed)
        if self._nuisance.calls_for_offsets(kept.posterior.residual):
            belief = self._add_offsets(belief)
            search, prior, kept = self._carry(belief, signs, self._drift.rate * elapsed, elapsed)
        surprised = kept.posterior.likelihood < _SURPRISE * self._usual * received

        if self._settings.memory == "support":
            best = search.improve(search.follow(kept, bar=0.5 * self._price))
            return self._or_afresh(search, best, signs, 0.0) if surprised else (search, best)

        best = search.follow(kept, bar=0.7 * self._price)
        size = prior.mean.size - search.model.layout.lead
        excess = self._drift.learn(prior, kept.posterior, search.model.layout)
        jolted = excess > 1 + 5 * math.sqrt(2 / size)
        if best is kept and not (surprised or jolted):
            return search, best

        if surprised or jolted:
            # A belief that is wrong treats the signs against it as flips, and learns little from
            # them. So let the block speak for itself, and then see what the belief makes of that.
            loose = self._search(self._nuisance, signs)
            start = belief.mean.copy()
            start[1:] *= 0.3
            own = loose.improve(loose.model.explain(belief.support, start))
            search.iterations += loose.iterations
            best = self._best_of(
                best, search.follow(self._adopt(search, prior, own), 0.7 * self._price)
            )

        if best is not kept:
            self._drift.forget()
        search, best = self._loosen(search, best, belief, signs, elapsed)
        return self._or_afresh(search, best, signs, CHANGE) if surprised else (search, best)

    @staticmethod
    def _best_of(a: Hypothesis, b: Hypothesis) -> Hypothesis:
        return b if b.evidence > a.evidence + 0.05 else a

    def _carry(
        self, belief: Belief, signs: Singles, rate: float, elapsed: int
    ) -> tuple[Search, Belief, Hypothesis]:
        """The search under the widened belief, that prior, and the fit that keeps its support."""
        prior = self._prior(belief, rate, elapsed)
        search = self._search(self._nuisance, signs, prior)
        return search, prior, search.model.explain(belief.support, belief.mean)

    def _prior(self, belief: Belief, rate: float, elapsed: int) -> Belief:
        nuisance, group = self._nuisance, self._settings.operator.group
        if self._settings.memory == "support":
            return Belief.blank(nuisance)
        layout = Layout(nuisance.mean.size, group, group)
        return widen(belief, rate / elapsed, float(elapsed), nuisance.variance, layout)

    def _adopt(self, search: Search, prior: Belief, own: Hypothesis) -> Hypothesis:
        """Another search's support under this one's prior: the carried components, then the new."""
        lead, _, group = search.model.layout
        old = np.isin(prior.support, own.positions)
        new = ~np.isin(own.positions, prior.support)
        carried = prior.mean[lead:].reshape(-1, group)
        values = own.posterior.theta[lead:].reshape(-1, group)
        scale = np.linalg.norm(carried) / max(float(np.linalg.norm(values)), 1e-100)
        theta = np.concatenate(
            (prior.mean[:lead], carried[old].ravel(), scale * values[new].ravel())
        )
        return search.model.explain(np.concatenate((prior.support[old], own.positions[new])), theta)

    def _loosen(
        self, search: Search, best: Hypothesis, belief: Belief, signs: Singles, elapsed: int
    ) -> tuple[Search, Hypothesis]:
        """Try ever faster drift, for as long as the evidence for it grows."""
        rate, bar = max(self._drift.rate * elapsed, 1e-4), best.evidence + CHANGE
        last = -math.inf
        while rate < FASTEST:
            rate = min(10 * rate, FASTEST)
            wider = self._search(self._nuisance, signs, self._prior(belief, rate, elapsed))
            trial = wider.model.explain(best.positions, best.posterior.theta)
            if trial.evidence > bar:
                best, bar = trial, trial.evidence
                self._drift.restart(rate / elapsed / 3)
            elif trial.evidence < last:
                break
            last = trial.evidence
        return search, best

    def _or_afresh(
        self, search: Search, best: Hypothesis, signs: Singles, handicap: float
    ) -> tuple[Search, Hypothesis]:
        cold, fresh, nuisance = self._afresh(signs)
        cold.iterations = search.iterations = cold.iterations + search.iterations
        if fresh.evidence - handicap <= best.evidence:
            return search, best
        self._nuisance = nuisance
        self._drift.forget()
        return cold, fresh

    def _align(self, belief: Belief, signs: Singles) -> Belief:
        """Turn the belief to the phase that all of this block's complex values share."""
        lead = self._nuisance.mean.size
        seen = correlate(self._settings.operator.columns(belief.support), signs).view(np.complex64)
        overlap = (seen * belief.mean[lead:].view(complex).conj()).sum()
        return turn(belief, float(np.angle(overlap)), lead)

    def _add_offsets(self, belief: Belief) -> Belief:
        at = self._nuisance.mean.size
        self._nuisance = self._nuisance.with_offsets
        places = [at] * self._nuisance.offsets
        covariance = np.insert(np.insert(belief.covariance, places, 0, 0), places, 0, 1)
        added = np.arange(at, at + len(places))
        covariance[added, added] = self._nuisance.variance[at:]
        self._drift.forget()
        return Belief(
            belief.support, np.insert(belief.mean, places, 0), np.ascontiguousarray(covariance)
        )
