"""The flip-aware likelihood, and its maximum under a Gaussian prior.

A sign c agrees with the signal with probability r + (1 − 2r)·Ncdf(c·z), where z = Σ w·column is
the comparator's input in units of the noise. So the length of w is the inverse of the noise level.

| letter | meaning |
|---|---|
| r | the flip rate |
| theta | the log-odds of 2r, then w for the known columns, then w for the signal's |

Log-likelihoods are counted from that of coin tosses, so a missing row (c = 0) adds nothing. A row
with |c| other than 1 counts |c| times.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.compiling import Doubles, Singles, inline, kernel
from dsp.linear import combine, correlate, dot, factor, gram, invert, solve

# Flips that are never ruled out. It is well above the error of the normal tail below, and it
# bounds what one stray bit can cost.
_RAREST_FLIP = 2e-6

# Fisher scoring needs two or three steps from the last block's answer, and about six from GPSP's.
MAX_STEPS = 30

f32 = np.float32  # constants are marked, or whole loops would run in double precision


class Rows(NamedTuple):
    """The log-likelihood at one theta, and what each row adds to its derivatives."""

    likelihood: float
    slope: Singles  # derivative by z: the residual that candidates are sought in
    weight: Singles  # information on z
    cross: Singles  # information shared by z and r
    flip_slope: float
    flip_weight: float


class Step(NamedTuple):
    """A scoring step, and the curvature behind it."""

    change: Doubles
    gain: float  # that a quadratic would give
    lower: Doubles  # Cholesky factor of the posterior's precision
    stiffness: Doubles  # that precision's diagonal


class Posterior(NamedTuple):
    """The Gaussian that approximates the posterior at its mode."""

    theta: Doubles
    covariance: Doubles
    stiffness: Doubles
    likelihood: float
    residual: Singles
    information: float  # the variance of the residual's product with a column of unit power
    converged: bool


def flip_odds(flips: float) -> float:
    """theta[0] for this flip rate."""
    share = max(2 * flips, _RAREST_FLIP)
    return math.log(share / (1 - share))


@kernel
def flip_rate(odds: float) -> float:
    """The flip rate for this theta[0]."""
    return max(0.5 / (1 + math.exp(-odds)), _RAREST_FLIP)


@inline
def _power_of_half(x: np.float32) -> np.float32:
    """2⁻ˣ for x in [0, 120], to 3e-6. The library's exp would stop vectorisation."""
    whole = np.rint(x)
    t = (whole - x) * f32(math.log(2))
    series = f32(1 / 6) + t * (f32(1 / 24) + t * f32(1 / 120))
    series = f32(1) + t * (f32(1) + t * (f32(0.5) + t * series))
    return f32(series * np.int32((127 - np.int32(whole)) << 23).view(f32))


@inline
def _log(x: np.float32) -> np.float32:
    """ln x, as e·ln 2 + 2·artanh((m − 1)/(m + 1)) with the mantissa m between √½ and √2."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - 0x3F3504F3) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(f32)
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    square = t * t
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7)))
    return f32(f32(np.int32(exponent)) * f32(math.log(2)) + t * series)


@inline
def _normal(z: np.float32) -> tuple[np.float32, np.float32]:
    """The normal density at z, and the tail beyond |z| (Abramowitz and Stegun, 26.2.17)."""
    size = abs(z) if abs(z) < f32(6.5) else f32(6.5)  # further out, products would be subnormal
    density = f32(1 / math.sqrt(2 * math.pi)) * _power_of_half(size * size * f32(0.5 / math.log(2)))
    t = f32(1) / (f32(1) + f32(0.2316419) * size)
    series = f32(1.781477937) + t * (f32(-1.821255978) + t * f32(1.330274429))
    return density, density * t * (f32(0.319381530) + t * (f32(-0.356563782) + t * series))


@kernel
def weigh(z: Singles, signs: Singles, odds: float) -> Rows:
    """The likelihood of the signs, given the comparator's input and theta[0]."""
    rate = flip_rate(odds)
    r, intact = f32(rate), f32(1 - 2 * rate)
    slope, weight, cross = np.empty(z.size, f32), np.empty(z.size, f32), np.empty(z.size, f32)
    likelihood = 0.0
    flip_slope = flip_weight = f32(0)
    for i in range(z.size):
        c = signs[i]
        density, tail = _normal(z[i])
        rare = r + intact * tail  # the probability of the less likely sign
        agrees = c * z[i] > 0
        p = f32(1) - rare if agrees else rare
        by_z, by_r = intact * density, f32(1) - f32(2) * tail
        precision = abs(c) / (rare * (f32(1) - rare))
        inverse = precision * (rare if agrees else f32(1) - rare)  # 1/p, for no second division

        likelihood += abs(c) * _log(f32(2) * p)
        slope[i] = (by_z if c > 0 else -by_z) * inverse
        weight[i] = by_z * by_z * precision
        cross[i] = (-by_r if z[i] > 0 else by_r) * by_z * precision
        flip_slope += (-by_r if agrees else by_r) * inverse
        flip_weight += by_r * by_r * precision

    chain = rate * (1 - 2 * rate)  # dr/dtheta[0]
    for i in range(z.size):
        cross[i] *= f32(chain)
    by_odds, on_odds = float(flip_slope) * chain, float(flip_weight) * chain * chain
    return Rows(likelihood, slope, weight, cross, by_odds, on_odds)


@kernel
def expected_sign(z: Singles, odds: float) -> Singles:
    """The mean of each row's sign."""
    intact, expected = f32(1 - 2 * flip_rate(odds)), np.empty(z.size, f32)
    for i in range(z.size):
        size = intact * (f32(1) - f32(2) * _normal(z[i])[1])
        expected[i] = size if z[i] > 0 else -size
    return expected


@kernel
def analog(columns: Singles, w: Doubles) -> Singles:
    """Σ w·column."""
    weights, z = np.empty(w.size, f32), np.empty(columns.shape[1], f32)
    for j in range(w.size):
        weights[j] = w[j]
    combine(columns, weights, z)
    return z


@kernel
def penalty(theta: Doubles, mean: Doubles, precision: Doubles) -> tuple[float, Doubles]:
    """The prior's quadratic form, halved, and its gradient."""
    away, pull = np.empty(theta.size), np.empty(theta.size)
    for j in range(theta.size):
        away[j] = theta[j] - mean[j]
    for j in range(theta.size):
        pull[j] = dot(precision[j], away)
    return dot(away, pull) / 2, pull


@kernel
def score(columns: Singles, rows: Rows, pull: Doubles, precision: Doubles) -> Step:
    """One step of Fisher scoring. `columns` are the derivatives of z by theta[1:]."""
    information = gram(columns, rows.weight)
    slopes, shared = correlate(columns, rows.slope), correlate(columns, rows.cross)
    lower, gradient, stiffness = precision.copy(), np.empty(pull.size), np.empty(pull.size)
    lower[0, 0] += rows.flip_weight
    gradient[0], stiffness[0] = rows.flip_slope - pull[0], lower[0, 0]
    for j in range(1, pull.size):
        lower[j, 0] += shared[j - 1]
        for k in range(1, j + 1):
            lower[j, k] += information[j - 1, k - 1]
        gradient[j], stiffness[j] = slopes[j - 1] - pull[j], lower[j, j]
    factor(lower)
    change = solve(lower, gradient)
    gain = dot(change, gradient) / 2
    # Where flips were thought rare and are not, the expected information invites a wild step.
    if abs(change[0]) > 1.5:
        shrink = 1.5 / abs(change[0])
        for j in range(change.size):
            change[j] *= shrink
    return Step(change, gain, lower, stiffness)


@kernel
def is_last(step: Step) -> bool:
    """Whether this step is short enough to take on trust: about a third of a standard error."""
    return bool(step.gain < 0.05 + 0.02 * step.change.size)


@kernel
def advance(theta: Doubles, change: Doubles, share: float) -> Doubles:
    moved = np.empty(theta.size)
    for j in range(theta.size):
        moved[j] = theta[j] + share * change[j]
    return moved


@kernel
def maximise(
    columns: Singles, signs: Singles, theta: Doubles, mean: Doubles, precision: Doubles
) -> tuple[Posterior, float, Doubles]:
    """The posterior, the penalised log-likelihood at its mode, and its precision's factor."""
    rows = weigh(analog(columns, theta[1:]), signs, theta[0])
    cost, pull = penalty(theta, mean, precision)
    step = score(columns, rows, pull, precision)
    share = 1.0
    for _ in range(MAX_STEPS):
        if is_last(step) or share < 0.01:
            break
        trial = advance(theta, step.change, share)
        new_rows = weigh(analog(columns, trial[1:]), signs, trial[0])
        new_cost, pull = penalty(trial, mean, precision)
        if new_rows.likelihood - new_cost > rows.likelihood - cost:
            theta, rows, cost, share = trial, new_rows, new_cost, 1.0
            step = score(columns, rows, pull, precision)
        else:
            share /= 3
    posterior, rise = conclude(theta, rows, step)
    return posterior, rows.likelihood - cost + rise, step.lower


@kernel
def conclude(theta: Doubles, rows: Rows, step: Step) -> tuple[Posterior, float]:
    """Take the last step if it is short, and say what it gained."""
    converged = is_last(step)
    theta = advance(theta, step.change, 1.0 if converged else 0.0)
    covariance = invert(step.lower)
    information = f32(1e-30)
    for i in range(rows.weight.size):
        information += rows.weight[i]
    posterior = Posterior(
        theta,
        covariance,
        step.stiffness,
        rows.likelihood,
        rows.slope,
        float(information),
        converged,
    )
    return posterior, step.gain if converged else 0.0


@kernel
def mismatch(z: Singles, signs: Singles) -> float:
    """The share of the received signs that z contradicts."""
    wrong = received = f32(0)
    for i in range(z.size):
        received += abs(signs[i])
        wrong += abs(signs[i]) if (z[i] > 0) != (signs[i] > 0) else f32(0)
    return float(wrong) / max(float(received), 1.0)
