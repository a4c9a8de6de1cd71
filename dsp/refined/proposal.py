"""GPSP's part: proposing a support, and the passage between its scale and the likelihood's."""

import math
from functools import lru_cache

import numpy as np

from dsp import gpsp
from dsp.compiling import Doubles, Indices, Singles, Values, kernel
from dsp.linear import dot, energies, largest
from dsp.refined.likelihood import analog, mismatch
from dsp.refined.model import Hypothesis, Layout, Model

# A proposal needs only the strong components, and GPSP has them within a few iterations.
_COLD_ITERATIONS, _WARM_ITERATIONS = 6, 2


def propose_afresh(
    model: Model, settings: gpsp.GpspSettings, pool: Values, count: int, empty: Hypothesis
) -> tuple[Values, Doubles, int]:
    """Run GPSP from zero on the pool: its `count` components, their theta, and its iterations."""
    columns, problem = (
        model.columns(pool),
        _problem(settings, count, model.layout, model.signs.size),
    )
    x, iterations = _run(columns, model.signs, np.zeros(len(columns)), problem)
    chosen, theta = _as_theta(columns, model.signs, x, empty.posterior.theta[0], model.layout)
    return pool[chosen], theta, iterations


def propose_changes(
    model: Model, settings: gpsp.GpspSettings, pool: Values, start: Hypothesis
) -> tuple[Values, int]:
    """Run GPSP from a fit: the pool's components that it takes in, and its iterations."""
    columns = model.columns(np.concatenate((start.positions, pool)))
    problem = _problem(settings, len(start.positions), model.layout, model.signs.size)
    taken, iterations = _run_warm(
        columns, model.signs, start.posterior.theta, problem, model.layout
    )
    return pool[taken], iterations


@lru_cache(maxsize=256)
def _problem(settings: gpsp.GpspSettings, count: int, layout: Layout, rows: int) -> gpsp.Problem:
    lead, _, group = layout
    return gpsp.Problem.of(settings, count, lead - 1, group, rows, None)


@kernel
def _run(
    columns: Singles, signs: Singles, x: Doubles, problem: gpsp.Problem
) -> tuple[Doubles, int]:
    """GPSP on a working set, until its support holds still: x, and the iterations.

    Backtracking starts from twice the step that suits one column, which spares some ten trials.
    """
    tau, warm = 1 / max(dot(columns[-1], columns[-1]), 1e-30), dot(x, x) > 0
    if warm:
        z = gpsp.resume(columns, signs, x, problem)
    else:
        z = gpsp.point_at(columns, signs, x, np.zeros(signs.size), problem)
    limit = _WARM_ITERATIONS if warm else _COLD_ITERATIONS
    for iteration in range(1, limit + 1):
        u, _ = gpsp.descend(columns, signs, z, tau, problem)
        same_support, same_outliers = gpsp.held_still(z, u, problem)
        if same_support:
            if same_outliers and not warm:
                u = gpsp.pursue(columns, signs, z, u, problem)
            return u.x, iteration
        z = u
    return z.x, limit


@kernel
def _run_warm(
    columns: Singles, signs: Singles, theta: Doubles, problem: gpsp.Problem, layout: Layout
) -> tuple[Indices, int]:
    """Start from the fitted values at GPSP's own scale, where Φx is about as large as ε."""
    lead, width, group = layout
    x = np.zeros(len(columns))
    for j in range(1, lead):
        x[j - 1] = theta[j]
    for j in range(problem.s * group):
        x[lead - 1 + j] = theta[lead + j // group * width + j % group]
    z = analog(columns, x)
    scale = problem.epsilon * math.sqrt(z.size / max(dot(z, z), 1e-30))
    for j in range(x.size):
        x[j] *= scale
    x, iterations = _run(columns, signs, x, problem)
    return largest(energies(x[lead - 1 + problem.s * group :], group), problem.s), iterations


@kernel
def _as_theta(
    columns: Singles, signs: Singles, x: Doubles, odds: float, layout: Layout
) -> tuple[Indices, Doubles]:
    """GPSP's components, and its x as theta, at the noise level that would explain its mismatch."""
    lead, width, group = layout
    z = analog(columns, x)
    angle = math.pi * min(max(mismatch(z, signs), 0.1), 0.499)
    scale = 1 / (math.tan(angle) * math.sqrt(max(dot(z, z), 1e-60) / z.size))

    strength = energies(x[lead - 1 :], group)
    chosen, count = np.empty(strength.size, np.int64), 0
    theta = np.zeros(lead + strength.size * width)
    theta[0] = odds
    for j in range(1, lead):
        theta[j] = scale * x[j - 1]
    for j in range(strength.size):
        if strength[j] > 0:
            for part in range(group):
                theta[lead + count * width + part] = scale * x[lead - 1 + j * group + part]
            chosen[count] = j
            count += 1
    return chosen[:count], theta[: lead + count * width]
