"""The model for components at whole positions: entries of a vector, and taps of a channel."""

import math

import numpy as np

from dsp.compiling import Doubles, Indices, Singles, kernel
from dsp.linear import beside, factor, invert, largest
from dsp.refined.belief import Belief
from dsp.refined.likelihood import Posterior, analog, maximise, weigh
from dsp.refined.model import Hypothesis, Layout
from dsp.refined.nuisance import SIGNAL_VARIANCE, Nuisance

# Log-odds against a known component vanishing, or the whole signal changing, in any one block.
CHANGE = 4.0


class GridModel:
    """A block's signs under a prior belief. Components that it carries come first in a support."""

    def __init__(self, nuisance: Nuisance, signs: Singles, prior: Belief, price: float) -> None:
        self._operator = operator = nuisance.settings.operator
        self._known = nuisance.columns
        self._prior = prior
        self.signs = signs
        self.price, self.discount = price, price / 2
        self.layout = 1 + len(self._known), operator.group, operator.group
        self.sparsity = nuisance.settings.sparsity
        # A component takes about ten bits to place and size. The cap bounds the time of one block.
        self.limit = max(1, min(operator.length, operator.rows // 10, 256))

    def columns(self, positions: Indices) -> Singles:
        return beside(self._known, self._operator.columns(positions))

    def explain(self, positions: Indices, theta: Doubles) -> Hypothesis:
        columns = self.columns(positions)
        posterior, evidence, secure = _explain(
            columns,
            self.signs,
            theta,
            positions,
            self._operator.power,
            self._prior,
            self.layout,
            self.price,
        )
        return Hypothesis(positions, posterior, evidence, columns, self, secure)

    def gains(self, given: Hypothesis) -> Doubles:
        gains = self._operator.screen(given.posterior.residual)
        gains *= 0.5 / given.posterior.information
        return gains

    def peaks(self, gains: Doubles, given: Hypothesis, count: int) -> tuple[Indices, Doubles]:
        return _peaks(gains, given.positions, count)

    def breeds_images(self, given: Hypothesis) -> bool:
        return False

    def stakes(self, given: Hypothesis) -> tuple[Doubles, Doubles]:
        return _stakes(
            given.columns,
            self.signs,
            given.posterior,
            _carried(given.positions, self._prior.support).size,
            self.layout,
            self.price,
        )


@kernel
def _peaks(gains: Doubles, held: Indices, count: int) -> tuple[Indices, Doubles]:
    free = gains.copy()
    for j in held:
        free[j] = 0
    best = largest(free, count)
    heights = np.empty(best.size)
    for j in range(best.size):
        heights[j] = gains[best[j]]
    return best, heights


@kernel
def _carried(support: Indices, earlier: Indices) -> Indices:
    """Where in `earlier` each of the support's components is, up to the first that is new."""
    places = np.empty(support.size, np.int64)
    for j in range(support.size):
        place = 0
        while place < earlier.size and earlier[place] != support[j]:
            place += 1
        if place == earlier.size:
            return places[:j]
        places[j] = place
    return places


@kernel
def _arrears(posterior: Posterior, at: int, group: int, price: float) -> float:
    """The part of a carried component's price that all its evidence so far has not paid."""
    for j in range(at, at + group):
        price -= posterior.theta[j] * posterior.theta[j] * posterior.stiffness[j] / 2
    return max(price, 0.0)


@kernel
def _explain(
    columns: Singles,
    signs: Singles,
    theta: Doubles,
    support: Indices,
    power: Doubles,
    prior: Belief,
    layout: Layout,
    price: float,
) -> tuple[Posterior, float, bool]:
    """Fit, and weigh the evidence by Laplace's method. For new components, `price` stands in for
    the volume term, so that false alarms do not depend on the weak prior."""
    lead, _, group = layout
    places = _carried(support, prior.support)
    size = lead + places.size * group
    source = np.empty(size, np.int64)
    for j in range(size):
        source[j] = (
            j if j < lead else lead + places[(j - lead) // group] * group + (j - lead) % group
        )

    mean, root = np.zeros(theta.size), np.empty((size, size))
    for j in range(size):
        mean[j] = prior.mean[source[j]]
        for k in range(j + 1):
            root[j, k] = prior.covariance[source[j], source[k]]
    factor(root)
    inverse, precision = invert(root), np.zeros((theta.size, theta.size))
    for j in range(size):
        for k in range(size):
            precision[j, k] = inverse[j, k]
    for j in range(size, theta.size):
        precision[j, j] = (
            power[support[(j - lead) // group]] * (theta.size - lead) / SIGNAL_VARIANCE
        )

    posterior, evidence, lower = maximise(columns, signs, theta, mean, precision)
    for j in range(size):
        evidence -= math.log(lower[j, j] * root[j, j])
    arrears = 0.0
    for j in range(places.size):
        arrears += _arrears(posterior, lead + j * group, group, price)
    new, gone = support.size - places.size, prior.support.size - places.size
    return posterior, evidence - arrears - price * new - CHANGE * gone, arrears == 0 and new == 0


@kernel
def _stakes(
    columns: Singles,
    signs: Singles,
    posterior: Posterior,
    carried: int,
    layout: Layout,
    price: float,
) -> tuple[Doubles, Doubles]:
    """Refunds and losses. A tight prior hides from the curvature what this block thinks of a
    carried component, so where anything is in doubt, the block is asked directly."""
    lead, _, group = layout
    theta = posterior.theta
    count = (theta.size - lead) // group
    refunds, losses = np.empty(count), np.empty(count)
    for j in range(count):
        refunds[j], losses[j] = price, math.nan
    doubt = carried < count or group == 2  # the tally asks how faint a complex component is
    for j in range(carried):
        refunds[j] = _arrears(posterior, lead + j * group, group, price) - CHANGE
        doubt |= refunds[j] > -CHANGE
    if carried and doubt:
        z = analog(columns, theta[1:])
        likelihood = weigh(z, signs, theta[0]).likelihood
        for j in range(carried):
            at = lead + j * group
            rest = analog(columns[at - 1 : at - 1 + group], theta[at : at + group])
            for i in range(z.size):
                rest[i] = z[i] - rest[i]
            losses[j] = likelihood - weigh(rest, signs, theta[0]).likelihood
    return refunds, losses
