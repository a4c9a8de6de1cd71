"""Recent blocks' gains, added up whatever their phases.

Noise can hand a faint tone's place to one of its images, or a faint tap's to a stranger, in any one
block. Over a few blocks the true one pulls ahead.
"""

import math

import numpy as np

from dsp.compiling import Doubles
from dsp.refined.model import Hypothesis
from dsp.refined.search import Search

# A component is faint while it is worth less than this many prices.
_FAINT = 3.0

# What is left of a block's gains one block later.
_KEEP = 0.85

# Noise takes a tally this far past the price a little less often than it takes one gain past it.
_NOISE = 10.0

# The tally's choice takes a place if it brings this much log-likelihood to the present block, or
# if it trails the component in that place by no more than this.
_ASSENT, _DISSENT = 4.0, 6.0


class Tally:
    """For complex components, whose gain from white noise is exponential with mean 1."""

    def __init__(self) -> None:
        self._gains: Doubles | None = None
        self.clutter = 1.0  # the mean gain where there is nothing, which coloured noise raises

    def consult(self, search: Search, best: Hypothesis, elapsed: int) -> Hypothesis:
        """Give the faintest component's place to the position that recent blocks together prefer.

        With no faint component, and room for another, that position may earn a new place.
        """
        model, count = search.model, len(best.positions)
        faint = count > 0 and search.least_worth(best, count) < _FAINT * model.price
        if not faint and count >= (model.sparsity or model.limit):
            self._gains = None
            return best

        base = search.keep(best, count - 1) if faint else best
        gains = np.minimum(base.gains, _FAINT * model.price)
        self._gains = gains if self._gains is None else self._gains * _KEEP**elapsed + gains
        if gains.size >= 256:  # with fewer, the signal itself would be much of the sample
            sample = np.sort(gains[:: gains.size // 256])
            self.clutter += 0.3 * (sample[sample.size // 2] / math.log(2) - self.clutter)

        leader, height = model.peaks(self._gains, base, 1)
        if not len(leader) or height[0] < model.price + _NOISE * max(self.clutter, 1):
            return best
        if count and np.abs(best.positions - leader[0]).min() < 0.8:
            return best
        trial = search.grow(base, leader)
        likelihood = trial.posterior.likelihood
        welcome = likelihood > base.posterior.likelihood + _ASSENT
        bearable = faint and likelihood > best.posterior.likelihood - _DISSENT
        return trial if (welcome or bearable) and search.without_barred(trial) is trial else best
