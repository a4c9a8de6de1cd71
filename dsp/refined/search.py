"""The search for the support that best explains a block: propose, grow, prune, compare.

It serves entries, taps and tones alike. What differs between them is behind `Model`.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from dsp import gpsp
from dsp.compiling import Doubles, Indices, Singles, Values, kernel
from dsp.linear import dot, energies
from dsp.refined.likelihood import Posterior, analog, mismatch

# Rounds of growing and pruning. Real searches end within ten.
_MAX_ROUNDS = 40

# A proposal needs only the strong components, and GPSP has them within a few iterations.
_COLD_ITERATIONS, _WARM_ITERATIONS = 6, 1

# While an unknown support is still being found, its missing part acts as noise and hides the rest.
# So components first enter at this share of their price, and pay in full at the end.
_LENIENCY = 0.5

# The share of blocks of pure noise in which a component may be reported.
_FALSE_ALARMS = 0.003


def entry_price(choices: float, group: int) -> float:
    """The log-likelihood gain that noise seldom gives any of `choices` components: half of χ²."""
    chance = _FALSE_ALARMS / choices
    return -math.log(chance) if group == 2 else NormalDist().inv_cdf(chance / 2) ** 2 / 2


class Hypothesis(NamedTuple):
    """One explanation of a block."""

    positions: Values  # indices, or frequencies in bins
    posterior: Posterior
    evidence: float  # log-odds against coin tosses, with the components' prices paid
    columns: Singles  # the derivatives of the comparator's input by theta[1:]


class Layout(NamedTuple):
    """Where the components are in theta."""

    lead: int  # parameters before the first component
    width: int  # parameters of each component
    group: int  # those of them, at its start, that make up its value


class Model(Protocol):
    """One block's signs, and the kind of signal that is sought in them."""

    signs: Singles
    layout: Layout
    price: float  # log-likelihood that a new component must bring
    sparsity: int | None
    limit: int  # components that the block can bear

    def explain(self, positions: Values, theta: Doubles) -> Hypothesis:
        """Fit these components, starting from theta."""

    def candidates(self, given: Hypothesis, count: int) -> tuple[Values, Doubles]:
        """The likeliest other components, best first, and the log-likelihood each promises."""

    def columns(self, positions: Values) -> Singles:
        """The known columns, then `group` for each of these components."""

    def terms(self, given: Hypothesis) -> tuple[Doubles, Doubles]:
        """For each component, the evidence that dropping it refunds, and the log-likelihood that
        it loses, or NaN to leave that to the posterior's curvature."""


@dataclass
class Search:
    """A search through one model. It counts the iterations of GPSP and the rounds after them."""

    model: Model
    settings: gpsp.GpspSettings
    iterations: int = 0
    converged: bool = True

    def afresh(self, empty: Hypothesis, spread: float = math.inf) -> Hypothesis:
        """Search from nothing. GPSP's proposal is held to gains within `spread` of the best."""
        model = self.model
        most = model.sparsity or model.limit
        pool, gains = model.candidates(empty, 3 * most + 8)
        bar = 0.0 if model.sparsity else _LENIENCY * model.price
        wanted = min(most, _count_above(gains, bar, spread))
        if not wanted:
            return empty

        pool = pool[: 3 * wanted + 8]
        columns = model.columns(pool)
        x = self._propose(columns, np.zeros(len(columns)), wanted, _COLD_ITERATIONS)
        chosen, theta = _start_from(columns, model.signs, x, empty.posterior.theta, model.layout)
        best = self.improve(model.explain(pool[chosen], theta))
        return best if model.sparsity or best.evidence > empty.evidence else empty

    def improve(self, start: Hypothesis) -> Hypothesis:
        """Search as hard as a block that stands alone deserves."""
        price = self.model.price
        if self.model.sparsity:
            return self.climb(start, bar=0.0)
        best = self.climb(start, bar=0.4 * price, discount=_LENIENCY * price)
        return self._shed(self._prune(best, 0.0))

    def follow(self, start: Hypothesis, bar: float) -> Hypothesis:
        """Search from the last block's support, which has usually not changed.

        Only candidates are tried that promise `bar`, or that a warm-started GPSP takes in.
        """
        model, held = self.model, len(start.positions)
        pool, gains = model.candidates(start, self._batch(held))
        if held and len(pool):
            columns = model.columns(np.concatenate((start.positions, pool)))
            x = _warm_start(start.columns, start.posterior.theta, len(columns), model.layout)
            x = self._propose(columns, x * self.settings.epsilon, held, _WARM_ITERATIONS)
            pool, gains = _promote(pool, gains, x, bar, model.layout.group)
        return self.climb(self._prune(start, 0.0), bar, first=(pool, gains))

    def climb(
        self,
        best: Hypothesis,
        bar: float,
        discount: float = 0.0,
        first: tuple[Values, Doubles] | None = None,
    ) -> Hypothesis:
        """Add candidates that promise `bar`, refit and prune, while that gains evidence."""
        model = self.model
        for _ in range(_MAX_ROUNDS):
            held = len(best.positions)
            pool, gains = first or model.candidates(best, self._batch(held))
            first = None
            short = held < (model.sparsity or 0)
            count = _count_above(gains, 0.0 if short else bar, 8.0)
            if not count:
                return best
            self.iterations += 1
            trial = self._prune(self._grow(best, pool[:count]), discount, best)
            if not self.beats(trial, best, discount):
                return best
            best = trial
        self.converged = False
        return best

    def _batch(self, held: int) -> int:
        return max(3, held // 4 if self.model.sparsity else held // 2)

    def beats(self, trial: Hypothesis, best: Hypothesis, discount: float = 0.0) -> bool:
        more = len(trial.positions) - len(best.positions)
        if more and self.model.sparsity:
            return more > 0
        return trial.evidence + discount * more > best.evidence + 0.05  # above the fits' own error

    def _propose(self, columns: Singles, x: Doubles, count: int, limit: int) -> Doubles:
        layout, signs = self.model.layout, self.model.signs
        problem = gpsp.Problem.of(
            self.settings, count, layout.lead - 1, layout.group, signs.size, None
        )
        x, iterations = gpsp.propose(columns, signs, x, problem, limit)
        self.iterations += iterations
        return x

    def _grow(self, given: Hypothesis, added: Values) -> Hypothesis:
        zeros = np.zeros(len(added) * self.model.layout.width)
        return self.model.explain(
            np.concatenate((given.positions, added)), np.concatenate((given.posterior.theta, zeros))
        )

    def _prune(
        self, given: Hypothesis, discount: float, known: Hypothesis | None = None
    ) -> Hypothesis:
        """Drop what is beyond the sparsity or not worth its price. `known` may spare the refit."""
        model, posterior = self.model, given.posterior
        refunds, losses = model.terms(given)
        kept, theta = _eliminate(
            posterior.theta,
            posterior.covariance,
            refunds,
            losses,
            model.layout,
            model.sparsity or model.limit,
            -1e30 if model.sparsity else -discount,
        )
        if len(kept) == len(given.positions):
            return given
        if known and len(kept) == len(known.positions) and (not len(kept) or kept[-1] < len(kept)):
            return known
        return model.explain(given.positions[kept], theta)

    def _shed(self, best: Hypothesis) -> Hypothesis:
        """Drop the weakest component while a real refit, not only the curvature, says to."""
        model = self.model
        while len(best.positions):
            posterior = best.posterior
            kept, theta = _eliminate(
                posterior.theta,
                posterior.covariance,
                *model.terms(best),
                model.layout,
                len(best.positions) - 1,
                -1e30,
            )
            trial = model.explain(best.positions[kept], theta)
            if trial.evidence <= best.evidence:
                break
            best = trial
        return best


@kernel
def _count_above(gains: Doubles, bar: float, spread: float) -> int:
    """How many leading gains pass `bar` and lie within the factor `spread` of the first."""
    count = 0
    while count < gains.size and gains[count] > bar and gains[count] * spread >= gains[0]:
        count += 1
    return count


def _promote(
    pool: Values, gains: Doubles, x: Doubles, bar: float, group: int
) -> tuple[Values, Doubles]:
    """Move the candidates that GPSP took in, whose entries end x, to the front and over the bar."""
    entries = x[-len(pool) * group :]
    if not entries.any():
        return pool, gains
    gains = np.where(energies(entries, group) > 0, max(gains[0], 2 * bar), gains)
    order = np.argsort(-gains, kind="stable")
    return pool[order], gains[order]


@kernel
def _warm_start(columns: Singles, theta: Doubles, size: int, layout: Layout) -> Doubles:
    """The fitted values, padded to `size` and scaled as GPSP's are when its margin is 1."""
    lead, width, group = layout
    x = np.zeros(size)
    for j in range(1, lead):
        x[j - 1] = theta[j]
    for j in range((theta.size - lead) // width):
        for part in range(group):
            x[lead - 1 + j * group + part] = theta[lead + j * width + part]
    z = analog(columns, theta[1:])
    scale = math.sqrt(z.size / max(dot(z, z), 1e-30))
    for j in range(size):
        x[j] *= scale
    return x


@kernel
def _start_from(
    columns: Singles, signs: Singles, x: Doubles, empty: Doubles, layout: Layout
) -> tuple[Indices, Doubles]:
    """GPSP's components, and its x as theta, at the noise level that would explain its mismatch."""
    lead, width, group = layout
    z = analog(columns, x)
    angle = math.pi * min(max(mismatch(z, signs), 0.1), 0.499)
    scale = 1 / (math.tan(angle) * math.sqrt(max(dot(z, z), 1e-60) / z.size))

    strength = energies(x[lead - 1 :], group)
    chosen, theta, count = (
        np.empty(strength.size, np.int64),
        np.zeros(lead + strength.size * width),
        0,
    )
    theta[0] = empty[0]
    for j in range(1, lead):
        theta[j] = scale * x[j - 1]
    for j in range(strength.size):
        if strength[j] > 0:
            for part in range(group):
                theta[lead + count * width + part] = scale * x[lead - 1 + j * group + part]
            chosen[count] = j
            count += 1
    return chosen[:count], theta[: lead + count * width]


@kernel
def _observe(theta: Doubles, covariance: Doubles, shared: Doubles, total: float, by: float) -> None:
    """Condition a Gaussian on one quantity, which has the covariances `shared` with theta, has the
    variance `total`, and turns out to be `by` above its mean."""
    for j in range(theta.size):
        gain, row = shared[j] / total, covariance[j]
        theta[j] += gain * by
        for k in range(theta.size):
            row[k] -= gain * shared[k]


@kernel
def _eliminate(
    theta: Doubles,
    covariance: Doubles,
    refunds: Doubles,
    losses: Doubles,
    layout: Layout,
    most: int,
    least_worth: float,
) -> tuple[Indices, Doubles]:
    """Backward elimination on the Gaussian: the components that stay, and theta without the rest.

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
    _observe(
        theta,
        covariance,
        shared,
        dot(shared, along) + (0.05 * dot(along, along)) ** 2 + 1e-200,
        0.0,
    )

    kept, count = np.empty(refunds.size, np.int64), refunds.size
    for j in range(count):
        kept[j] = j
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
                _observe(theta, covariance, covariance[at].copy(), total, -theta[at])
        count -= 1
        for place in range(weakest, count):
            kept[place] = kept[place + 1]

    for place in range(count):
        for part in range(lead, lead + width):
            theta[place * width + part] = theta[kept[place] * width + part]
    return kept[:count], theta[: lead + count * width]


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
