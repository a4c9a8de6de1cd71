"""The refined method for entries and taps, block after block."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.compiling import Singles
from dsp.estimate import Estimate
from dsp.refined.belief import Belief, align, widen
from dsp.refined.drift import FASTEST, Drift
from dsp.refined.grid import CHANGE, GridModel
from dsp.refined.history import History, pooled
from dsp.refined.model import Hypothesis, entry_price
from dsp.refined.nuisance import Nuisance
from dsp.refined.report import report
from dsp.refined.search import SURPRISE, Effort, Search
from dsp.refined.tally import Tally
from dsp.settings import Settings


@dataclass(slots=True)
class _Block:
    signs: Singles
    received: int
    elapsed: int  # blocks since the last that was solved
    effort: Effort


class EntryTracker:
    """Carries the posterior from block to block, and weighs it against starting again.

    Most blocks take the short way: one fit under the carried belief, and one sweep over Φ that
    finds nothing to add.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._plain = Nuisance(settings)
        self._price = entry_price(settings.operator.length, settings.operator.group)
        self.reset()

    def reset(self) -> None:
        self._nuisance = self._plain
        self._belief: Belief | None = None
        self._drift, self._tally = Drift(), Tally()
        self._history = History(self._settings.operator.rows)
        self._usual = 0.0  # evidence a received bit, over the last few blocks

    def update(self, signs: Singles, received: int, elapsed: int) -> Estimate:
        """Solve a block that comes `elapsed` blocks after the last."""
        block, belief = _Block(signs, received, elapsed, Effort()), self._belief
        memory = self._settings.memory
        if belief is None:
            best, self._nuisance = self._afresh(block)
        elif memory == "values":
            best = self._track(belief, block)
        else:
            best = self._resume(belief, block)

        if memory == "values":
            if self._settings.operator.group == 2:  # pooled signs cancel as the phase turns
                search = Search(best.model, self._settings.gpsp, block.effort)
                best = self._tally.consult(search, best, elapsed)
            if best.evidence > 0 and not _same(belief, best):
                self._history.clear()
                self._drift.forget()
            if self._history.add(signs, best, elapsed):
                best = self._review(best, block)
        if memory != "none":
            self._belief = Belief.of(best) if len(best.positions) else None
            share = 1.0 if belief is None else 0.2
            self._usual += share * (best.evidence / received - self._usual)
        return report(best, self._nuisance, block.effort, warm=belief is not None)[0]

    def _search(self, nuisance: Nuisance, block: _Block, prior: Belief | None = None) -> Search:
        price = self._price * max(1.0, self._tally.clutter - 0.1)  # less that figure's own error
        model = GridModel(nuisance, block.signs, prior or Belief.blank(nuisance), price)
        return Search(model, self._settings.gpsp, block.effort)

    def _is_surprise(self, fit: Hypothesis, block: _Block) -> bool:
        usual = self._usual * block.received
        return fit.evidence < min(SURPRISE * usual, usual - self._price)

    def _is_mended(self, fit: Hypothesis, belief: Belief, block: _Block) -> bool:
        """Whether moving one component has brought the evidence back to about its usual."""
        before, after = set(belief.support.tolist()), set(fit.positions.tolist())
        if len(before - after) != 1 or len(after - before) != 1:
            return False
        usual = self._usual * block.received
        return fit.evidence + self._price + CHANGE > usual - 0.15 * abs(usual)

    def _afresh(self, block: _Block) -> tuple[Hypothesis, Nuisance]:
        """Solve from nothing: without offsets, unless the signs or the residual call for them."""
        nuisance, nothing = self._plain, np.empty(0, np.int64)
        if nuisance.scaled or not nuisance.calls_for_offsets(block.signs):
            search = self._search(nuisance, block)
            best = search.afresh(search.model.explain(nothing, nuisance.mean))
            if not nuisance.calls_for_offsets(best.posterior.residual):
                return best, nuisance
        nuisance = nuisance.with_offsets
        search = self._search(nuisance, block)
        return search.afresh(search.model.explain(nothing, nuisance.mean)), nuisance

    def _or_afresh(self, best: Hypothesis, block: _Block, handicap: float) -> Hypothesis:
        fresh, nuisance = self._afresh(block)
        if fresh.evidence - handicap <= best.evidence:
            return best
        self._nuisance = nuisance
        return fresh

    def _resume(self, belief: Belief, block: _Block) -> Hypothesis:
        """Take only a starting point from the last block."""
        best = self._alone(self._aligned(belief, block), block)
        doubt = self._nuisance.calls_for_offsets(best.posterior.residual)
        if doubt or self._is_surprise(best, block):
            return self._or_afresh(best, block, 0.0)
        return best

    def _alone(self, belief: Belief, block: _Block) -> Hypothesis:
        """Search from the belief's support, without its evidence."""
        search = self._search(self._nuisance, block)
        start = search.model.explain(belief.support, belief.softened())
        return search.improve(search.follow(start))

    def _track(self, belief: Belief, block: _Block) -> Hypothesis:
        """Take the earlier blocks' evidence too, as far as this block bears it out."""
        belief = self._aligned(belief, block)
        prior = self._widened(belief, block, self._drift.rate)
        search = self._search(self._nuisance, block, prior)
        kept = search.model.explain(prior.support, prior.mean)
        if self._nuisance.calls_for_offsets(kept.posterior.residual):
            self._nuisance = self._nuisance.with_offsets
            return self._track(belief.with_offsets(self._nuisance), block)

        best = search.follow(kept)
        lead, _, group = best.model.layout
        # A support that this block does not bear out says nothing of the drift.
        jolted = kept.evidence > 0 and self._drift.learn(prior, kept.posterior, lead, group)
        surprised = self._is_surprise(kept, block)
        if not (jolted or surprised) or self._is_mended(best, belief, block):
            return best

        # A belief that is wrong takes the signs against it for flips, and learns little from them.
        # So let the block speak for itself, and then see what the belief makes of that.
        own = Belief.of(self._alone(belief, block))
        rival = search.follow(search.model.explain(*prior.merged(own, self._nuisance)))
        best = rival if search.beats(rival, best) else best
        if self._is_mended(best, belief, block):
            return best
        best = self._loosen(best, belief, block)
        return self._or_afresh(best, block, CHANGE) if surprised else best

    def _loosen(self, best: Hypothesis, belief: Belief, block: _Block) -> Hypothesis:
        """Try ever faster drift, for as long as the evidence for it grows."""
        rate, bar, last = max(self._drift.rate, 1e-4), best.evidence + CHANGE, -math.inf
        while rate < FASTEST:
            rate = min(10 * rate, FASTEST)
            model = self._search(self._nuisance, block, self._widened(belief, block, rate)).model
            trial = model.explain(best.positions, best.posterior.theta)
            if trial.evidence > bar:
                best, bar = trial, trial.evidence
                self._drift.restart(rate / 3)
            elif trial.evidence < last:
                break
            last = trial.evidence
        return best

    def _review(self, best: Hypothesis, block: _Block) -> Hypothesis:
        """Move to another support if the pooled blocks prefer it, and this block does not mind."""
        votes = self._history.votes
        pool = _Block(votes, block.received, 1, block.effort)
        search, held = self._search(pooled(self._nuisance), pool), Belief.of(best)
        start = search.model.explain(held.support, held.softened())
        found = search.improve(start)
        if found.evidence < start.evidence + CHANGE:
            return best

        prior = self._widened(self._aligned(Belief.of(found), block), block, self._drift.rate)
        trial = self._search(self._nuisance, block, prior).model.explain(prior.support, prior.mean)
        if trial.evidence < best.evidence - CHANGE / 2:
            return best
        self._drift.forget()
        return trial

    def _aligned(self, belief: Belief, block: _Block) -> Belief:
        operator = self._settings.operator
        if operator.group == 1:
            return belief
        return align(belief, operator.columns(belief.support), block.signs)

    def _widened(self, belief: Belief, block: _Block, rate: float) -> Belief:
        group = self._settings.operator.group
        support, mean, covariance = belief
        covariance = widen(mean, covariance, rate, block.elapsed, self._nuisance.variance, group)
        return Belief(support, mean, covariance)


def _same(belief: Belief | None, best: Hypothesis) -> bool:
    if belief is None:
        return not len(best.positions)
    return belief.support is best.positions or set(belief.support) == set(best.positions)
