"""What earlier blocks have shown: a Gaussian over theta, and what time does to it."""

import math
from typing import NamedTuple

import numpy as np

from dsp.compiling import Doubles, Indices, Singles, kernel
from dsp.linear import correlate, dot, energies
from dsp.refined.model import Hypothesis
from dsp.refined.nuisance import SIGNAL_VARIANCE, Nuisance

# What a block adds to the variance of the flips' log-odds, and of the noise level's logarithm.
_FLIP_DRIFT, _NOISE_DRIFT = 2e-3, 2e-4

# The variance, in radians squared, of a common phase that was read off one block's signs.
_PHASE_DOUBT = 0.25


class Belief(NamedTuple):
    """A Gaussian over theta for these components. Any other component has only the weak prior."""

    support: Indices
    mean: Doubles
    covariance: Doubles

    @classmethod
    def blank(cls, nuisance: Nuisance) -> "Belief":
        return cls(np.empty(0, np.int64), nuisance.mean, nuisance.covariance)

    @classmethod
    def of(cls, fit: Hypothesis) -> "Belief":
        return cls(fit.positions, fit.posterior.theta, fit.posterior.covariance)

    def softened(self) -> Doubles:
        """The mean with more noise: a start from which a fit can still see what has changed."""
        theta = 0.4 * self.mean
        theta[0] = self.mean[0]
        return theta

    def with_offsets(self, nuisance: Nuisance) -> "Belief":
        """The belief with entries for the offsets that `nuisance` has just gained."""
        at = nuisance.mean.size - nuisance.offsets
        mean = np.insert(self.mean, [at] * nuisance.offsets, 0)
        added = np.arange(at, nuisance.mean.size)
        old = np.delete(np.arange(mean.size), added)
        covariance = np.zeros((mean.size, mean.size))
        covariance[np.ix_(old, old)] = self.covariance
        covariance[added, added] = nuisance.variance[at:]
        return Belief(self.support, mean, covariance)

    def merged(self, other: "Belief", nuisance: Nuisance) -> tuple[Indices, Doubles]:
        """The other's support with this belief's components first, and a theta to start it from."""
        lead, group = nuisance.mean.size, nuisance.settings.operator.group
        ours, theirs = self.mean[lead:].reshape(-1, group), other.mean[lead:].reshape(-1, group)
        shared = self.support[:, None] == other.support
        old, new = shared.any(1), ~shared.any(0)
        scale = np.linalg.norm(ours) / max(float(np.linalg.norm(theirs)), 1e-100)
        theta = np.concatenate((self.mean[:lead], ours[old].ravel(), scale * theirs[new].ravel()))
        return np.concatenate((self.support[old], other.support[new])), theta


@kernel
def widen(
    mean: Doubles, covariance: Doubles, rate: float, blocks: int, initial: Doubles, group: int
) -> Doubles:
    """The covariance after `blocks` of drift. `initial` has the leading entries' prior."""
    covariance, lead = covariance.copy(), initial.size
    covariance[0, 0] += max(0.0, min(_FLIP_DRIFT * blocks, initial[0] - covariance[0, 0]))

    rate = min(rate * blocks, 1.0)
    common = min(_NOISE_DRIFT * blocks + rate / 4, 1.0)
    for j in range(1, mean.size):
        for k in range(1, mean.size):
            covariance[j, k] += common * mean[j] * mean[k]

    for j in range(1, lead):
        covariance[j, j] += rate * (mean[j] * mean[j] + initial[j] / SIGNAL_VARIANCE)
    strength = energies(mean[lead:], group)
    typical = dot(mean[lead:], mean[lead:]) / max(strength.size, 1)
    for j in range(lead, mean.size):
        # A weak value may drift by more than its own size would suggest.
        covariance[j, j] += rate * (0.8 * strength[(j - lead) // group] + 0.2 * typical) / group
    return covariance


@kernel
def align(belief: Belief, columns: Singles, signs: Singles) -> Belief:
    """The belief with its complex values turned to the common phase that these signs show."""
    mean, covariance = belief.mean.copy(), belief.covariance.copy()
    lead, seen, overlap = mean.size - len(columns), correlate(columns, signs), 0j
    for j in range(0, seen.size, 2):
        overlap += complex(seen[j], seen[j + 1]) * complex(mean[lead + j], -mean[lead + j + 1])
    angle = math.atan2(overlap.imag, overlap.real)
    cos, sin = math.cos(angle), math.sin(angle)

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
            covariance[j, k] += _PHASE_DOUBT * sideways[j] * sideways[k]
    return Belief(belief.support, mean, covariance)
