"""How fast the values change, learnt from the corrections that the blocks make to them."""

import math

import numpy as np

from dsp.compiling import Doubles, kernel
from dsp.linear import dot, energies
from dsp.refined.grid import Belief
from dsp.refined.likelihood import Posterior
from dsp.refined.search import Layout

# Rates are the variance that a block adds to a value, over that value's square. They run from a
# memory of thousands of blocks to none, and start at a memory of two or three.
_SLOWEST, FASTEST, _FIRST = 1e-9, 1.0, 1e-3

# What a block adds to the variance of the flips' log-odds, and of the noise level's logarithm.
_FLIP_DRIFT, _NOISE_DRIFT = 2e-3, 2e-4


class Drift:
    """A filter that lags makes correction after correction in one direction, and a filter that
    chases noise keeps taking its corrections back. The rate moves until they are uncorrelated."""

    def __init__(self) -> None:
        self.rate = _FIRST
        self._blocks = 0
        self._trend = np.empty(0)

    def learn(self, prior: Belief, posterior: Posterior, layout: Layout) -> float:
        """Take in a block that kept the support. Returns its correction's squared size, over what
        was expected of it."""
        if self._trend.size != prior.mean.size:
            self._trend = np.zeros(prior.mean.size)
        agreement, excess = _compare(prior, posterior, self._trend, layout.lead)
        self._blocks += 1
        pace = max(0.08, 0.6 / math.sqrt(self._blocks))
        self.rate = min(max(self.rate * math.exp(pace * agreement), _SLOWEST), FASTEST)
        return excess

    def restart(self, rate: float) -> None:
        """Take a rate that a block has proved, and be quick to revise it."""
        self.rate, self._blocks = rate, 0
        self.forget()

    def forget(self) -> None:
        """The support has changed, so earlier corrections no longer line up with the next."""
        self._trend = np.empty(0)


@kernel
def _compare(prior: Belief, posterior: Posterior, trend: Doubles, lead: int) -> tuple[float, float]:
    """How well this correction agrees with the trend, in standard errors, and its excess.

    Only corrections to the signal's direction count. The trend takes this one in.
    """
    change = np.zeros(trend.size)
    old, new = prior.mean[lead:], posterior.theta[lead:]
    size = max(dot(old, old), 1e-60)
    growth = dot(old, new) / size
    expected = before = 1e-60
    for j in range(old.size):
        change[lead + j] = new[j] - growth * old[j]
        # The diagonals and their parts along the signal, in one sum.
        along = dot(prior.covariance[lead + j, lead:], old) * old[j] / size
        along_after = dot(posterior.covariance[lead + j, lead:], old) * old[j] / size
        before += prior.covariance[lead + j, lead + j] - along
        expected += posterior.covariance[lead + j, lead + j] - along_after
    if old.size < 2 or before <= expected:
        return 0.0, 1.0
    kept, expected = expected / before, before - expected

    lengths = math.sqrt(dot(change, change) * dot(trend, trend)) + 1e-60
    agreement = math.sqrt(old.size - 1) * dot(change, trend) / lengths
    for j in range(trend.size):
        trend[j] = kept * trend[j] + change[j]
    return min(max(agreement, -4.0), 4.0), dot(change, change) / expected


@kernel
def widen(belief: Belief, rate: float, blocks: float, ceiling: Doubles, layout: Layout) -> Belief:
    """The belief after `blocks` of drift. `ceiling` holds the leading entries' first variances."""
    lead, _, group = layout
    mean, covariance = belief.mean, belief.covariance.copy()
    covariance[0, 0] = max(
        covariance[0, 0], min(covariance[0, 0] + _FLIP_DRIFT * blocks, ceiling[0])
    )

    common = min(_NOISE_DRIFT * blocks + rate * blocks / 4, FASTEST)
    for j in range(1, mean.size):
        for k in range(1, mean.size):
            covariance[j, k] += common * mean[j] * mean[k]

    rate = min(rate * blocks, FASTEST)
    for j in range(1, lead):
        covariance[j, j] += rate * (1 + mean[j] * mean[j] * 64 / ceiling[j]) * ceiling[j] / 64
    strength = energies(mean[lead:], group)
    typical = dot(mean[lead:], mean[lead:]) / max(strength.size, 1)
    for j in range(lead, mean.size):
        # A weak value may drift by more than its own size would suggest.
        covariance[j, j] += rate * (0.8 * strength[(j - lead) // group] + 0.2 * typical) / group
    return Belief(belief.support, mean, covariance)


@kernel
def turn(belief: Belief, angle: float, lead: int) -> Belief:
    """The belief with its complex values turned by `angle`, and no longer sure of that angle."""
    cos, sin = math.cos(angle), math.sin(angle)
    mean, covariance = belief.mean.copy(), belief.covariance.copy()
    sideways = np.zeros(mean.size)
    for j in range(lead, mean.size, 2):
        mean[j], mean[j + 1] = cos * mean[j] - sin * mean[j + 1], sin * mean[j] + cos * mean[j + 1]
        sideways[j], sideways[j + 1] = -mean[j + 1], mean[j]
        for k in range(mean.size):
            a, b = covariance[j, k], covariance[j + 1, k]
            covariance[j, k], covariance[j + 1, k] = cos * a - sin * b, sin * a + cos * b
        for k in range(mean.size):
            a, b = covariance[k, j], covariance[k, j + 1]
            covariance[k, j], covariance[k, j + 1] = cos * a - sin * b, sin * a + cos * b
    for j in range(lead, mean.size):
        for k in range(lead, mean.size):
            covariance[j, k] += 0.25 * sideways[j] * sideways[k]
    return Belief(belief.support, mean, covariance)
