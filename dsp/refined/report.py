"""From theta to the figures that users see."""

import math

import numpy as np

from dsp.compiling import Doubles, Indices, Singles, kernel
from dsp.estimate import Estimate
from dsp.linear import dot, energies, largest
from dsp.refined.likelihood import analog, flip_rate, mismatch
from dsp.refined.model import Hypothesis, Layout
from dsp.refined.nuisance import Nuisance
from dsp.refined.search import Effort


def report(
    best: Hypothesis, nuisance: Nuisance, effort: Effort, warm: bool
) -> tuple[Estimate, Indices]:
    """The estimate, with the hypothesis's positions as its support, and their order in it."""
    posterior, layout = best.posterior, best.model.layout
    lead, _, group = layout
    order, values, errors, noise, flips, wrong = _summarise(
        best.columns,
        best.model.signs,
        posterior.theta,
        posterior.covariance,
        layout,
        nuisance.scaled,
    )
    estimate = Estimate(
        nuisance.settings.operator.length,
        best.positions[order],
        values.view(complex) if group == 2 else values,
        wrong,
        effort.iterations,
        effort.converged and posterior.converged,
        warm,
        flips if nuisance.settings.flips is None else nuisance.settings.flips,
        noise if len(order) else None,
        errors,
    )
    if nuisance.offsets and len(order):
        estimate.offset = tuple((noise * posterior.theta[lead - nuisance.offsets : lead]).tolist())
    return estimate, order


@kernel
def _summarise(
    columns: Singles,
    signs: Singles,
    theta: Doubles,
    covariance: Doubles,
    layout: Layout,
    scaled: bool,
) -> tuple[Indices, Doubles, Doubles, float, float, float]:
    """Order, values, standard errors, noise level, flip rate and mismatch.

    A value is w/scale, where the scale is the thresholds' weight or else the length of w. Its
    variance follows from the derivatives of that ratio.
    """
    lead, width, group = layout
    count = (theta.size - lead) // width
    w, slope = np.empty(count * group), np.zeros(theta.size)  # slope: of the scale, by theta
    for j in range(w.size):
        w[j] = theta[lead + j // group * width + j % group]
    if scaled:
        scale, slope[1] = max(theta[1], math.sqrt(covariance[1, 1])), 1.0
    else:
        scale = max(math.sqrt(dot(w, w)), 1e-100)
        for j in range(w.size):
            slope[lead + j // group * width + j % group] = w[j] / scale
    shared = np.empty(theta.size)
    for j in range(theta.size):
        shared[j] = dot(covariance[j], slope)
    scale_variance = dot(shared, slope)

    order = largest(energies(w, group), count)
    values, errors = np.empty(order.size * group), np.empty(order.size)
    for place, j in enumerate(order):
        variance = 0.0
        for part in range(group):
            at = lead + j * width + part
            value = values[place * group + part] = theta[at] / scale
            variance += covariance[at, at] - 2 * value * shared[at] + value * value * scale_variance
        # Clean bits may leave no row near its threshold, and so no curvature. The error is then
        # unknown, but no larger than the signal.
        errors[place] = math.sqrt(min(max(variance, 0.0), dot(w, w))) / scale
    wrong = mismatch(analog(columns, theta[1:]), signs)
    return order, values, errors, 1 / scale, flip_rate(theta[0]), wrong
