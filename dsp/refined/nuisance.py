"""The parameters that come before the signal's: the flip rate, the thresholds' weight, offsets."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.compiling import Doubles, Singles, kernel
from dsp.refined.likelihood import flip_odds
from dsp.settings import Settings

# The prior on the comparator's input: about 12 times the noise. It keeps noise-free data finite,
# and any real signal overrules it.
SIGNAL_VARIANCE = 144.0

# Before any bits, flips are thought to lie between 0.2% and 25%.
_FLIPS, _FLIP_ODDS_VARIANCE = 0.03, 2.0

# An offset is fitted once the residual's mean is this many standard errors from zero: by chance,
# one block in 16,000.
_OFFSET_BAR = 4.0


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The known columns, and a first block's prior on theta's leading entries."""

    settings: Settings
    offsets: int = 0  # comparators whose offset is fitted: none or all

    @property
    def comparators(self) -> int:
        return 2 if self.settings.operator.iq else 1

    @property
    def scaled(self) -> bool:
        """Whether theta[1] is the thresholds' weight, which gives the signal its true scale."""
        return len(self.settings.known) > 0

    @cached_property
    def with_offsets(self) -> "Nuisance":
        return Nuisance(self.settings, self.comparators)

    @cached_property
    def columns(self) -> Singles:
        turns = np.arange(self.settings.operator.rows) % self.comparators
        constants = turns == np.arange(self.offsets)[:, None]
        return np.concatenate((self.settings.known, constants), dtype=np.float32)

    @cached_property
    def mean(self) -> Doubles:
        flips = self.settings.flips
        return np.array([flip_odds(_FLIPS if flips is None else flips), *[0.0] * len(self.columns)])

    @cached_property
    def variance(self) -> Doubles:
        flips = _FLIP_ODDS_VARIANCE if self.settings.flips is None else 1e-12
        power = np.mean(np.square(self.columns, dtype=float), axis=1)
        return np.array([flips, *SIGNAL_VARIANCE / power])

    @cached_property
    def covariance(self) -> Doubles:
        return np.diag(self.variance)

    def calls_for_offsets(self, residual: Singles) -> bool:
        return not self.offsets and imbalance(residual, self.comparators) > _OFFSET_BAR


@kernel
def imbalance(residual: Singles, comparators: int) -> float:
    """The largest of the comparators' mean residuals, in standard errors."""
    worst = 0.0
    for comparator in range(comparators):
        total = energy = np.float32(0)
        for i in range(residual.size):
            value = residual[i] if (i & (comparators - 1)) == comparator else np.float32(0)
            total += value
            energy += value * value
        worst = max(worst, abs(float(total)) / math.sqrt(energy + 1e-30))
    return worst
