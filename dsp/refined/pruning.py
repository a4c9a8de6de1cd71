"""Which components a fit can best do without, judged from its Gaussian posterior."""

import math

import numpy as np

from dsp.compiling import Doubles, Indices, kernel
from dsp.linear import dot
from dsp.refined.model import Layout


@kernel
def _condition(
    theta: Doubles, covariance: Doubles, shared: Doubles, total: float, by: float
) -> None:
    """Condition a Gaussian on one quantity, which has the covariances `shared` with theta, has the
    variance `total`, and turns out to be `by` above its mean."""
    for j in range(theta.size):
        gain, row = shared[j] / total, covariance[j]
        theta[j] += gain * by
        for k in range(theta.size):
            row[k] -= gain * shared[k]


@kernel
def eliminate(
    theta: Doubles,
    covariance: Doubles,
    refunds: Doubles,
    losses: Doubles,
    layout: Layout,
    most: int,
    least_worth: float,
) -> tuple[Indices, Doubles, float]:
    """Backward elimination: the components that stay, their theta, and the weakest one's worth.

    Components go, cheapest first, until at most `most` are left and each is worth `least_worth`.
    """
    lead, width, group = layout
    theta, covariance = theta.copy(), covariance.copy()

    # The noise level is far less certain than the signal's direction, and left free it would make
    # every component look cheap: all could shrink to nothing together. Hold it to 5%.
    along, shared = np.zeros(theta.size), np.empty(theta.size)
    for j in range(refunds.size):
        for at in range(lead + j * width, lead + j * width + group):
            along[at] = theta[at]
    for j in range(theta.size):
        shared[j] = dot(covariance[j], along)
    _condition(
        theta,
        covariance,
        shared,
        dot(shared, along) + (0.05 * dot(along, along)) ** 2 + 1e-200,
        0.0,
    )

    kept, count = np.empty(refunds.size, np.int64), refunds.size
    for j in range(count):
        kept[j] = j
    least = math.inf
    while count:
        weakest, least = 0, math.inf
        for place in range(count):
            j = kept[place]
            loss = losses[j]
            if math.isnan(loss):
                loss = _wald(theta, covariance, lead + j * width, group)
            if loss - refunds[j] < least:
                weakest, least = place, loss - refunds[j]
        if count <= most and least >= least_worth:
            break
        j = kept[weakest]
        if math.isnan(losses[j]):
            for at in range(lead + j * width, lead + j * width + group):
                total = max(covariance[at, at], 1e-200)
                _condition(theta, covariance, covariance[at].copy(), total, -theta[at])
        count -= 1
        for place in range(weakest, count):
            kept[place] = kept[place + 1]

    for place in range(count):
        for part in range(lead, lead + width):
            theta[place * width + part] = theta[kept[place] * width + part]
    return kept[:count], theta[: lead + count * width], least


@kernel
def _wald(theta: Doubles, covariance: Doubles, at: int, group: int) -> float:
    """The log-likelihood lost by setting the one or two entries from `at` to zero."""
    first = max(covariance[at, at], 1e-200)
    loss: float = theta[at] * theta[at] / first
    if group == 2:
        slope = covariance[at + 1, at] / first
        rest = theta[at + 1] - slope * theta[at]
        loss += rest * rest / max(covariance[at + 1, at + 1] - slope * slope * first, 1e-200)
    return loss / 2
