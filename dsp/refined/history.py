"""Recent blocks, pooled row by row.

Every block meets the same Φ, so the counts of ones and of zeros in each row say all that several
blocks do, and they make one taller block in which flips and noise have averaged out. It shows what
no single block can: a weak component, or a support that is slightly wrong.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsp.compiling import Doubles, Indices, Singles, Values, kernel
from dsp.refined.likelihood import analog, expected_sign
from dsp.refined.model import Hypothesis
from dsp.refined.nuisance import Nuisance
from dsp.sensing import Operator

# What is left of a block's vote one block later: the pool weighs 7 blocks, or 50 while the signal
# is too faint for one block to show.
_KEEP, _KEEP_FAINT = 0.85, 0.98
_FAINT = 10.0  # evidence in one block

# Errors that recur in the same rows by this many standard errors call for a review.
_RECURRENCE = 3.0

# Blocks between reviews: at least, and at most. Each review that changes nothing doubles the wait.
_SOONEST, _LATEST = 2, 64


class History:
    """The pool since the support last changed, and when to look at it."""

    def __init__(self, rows: int) -> None:
        self.votes = np.zeros(2 * rows, np.float32)  # the ones, then the zeros counted below 0
        self.clear()

    def clear(self) -> None:
        self.votes[:] = 0
        self._waited, self._wait = 0, _SOONEST

    def add(self, signs: Singles, fit: Hypothesis, elapsed: int) -> bool:
        """Pool a block, and say whether the pool is due for a review."""
        faint = fit.evidence < _FAINT
        keep = (_KEEP_FAINT if faint else _KEEP) ** elapsed
        recurrence = _vote(self.votes, signs, fit.columns, fit.posterior.theta, keep)
        self._waited += 1
        if self._waited < (self._wait if faint or recurrence > _RECURRENCE else _LATEST):
            return False
        self._waited, self._wait = 0, min(2 * self._wait, _LATEST)
        return True


def pooled(nuisance: Nuisance) -> Nuisance:
    """The same problem for a pool, in which every row stands twice."""
    settings = nuisance.settings
    twice = replace(settings, operator=_Twice(settings.operator), known=np.tile(settings.known, 2))
    return Nuisance(twice, nuisance.offsets)


class _Twice(Operator):
    """Φ above Φ."""

    def __init__(self, once: Operator) -> None:
        self._once = once
        self.rows, self.length, self.power = 2 * once.rows, once.length, once.power
        self.group, self.iq = once.group, once.iq

    def adjoint(self, residual: ArrayLike) -> Values:
        return self._once.adjoint(np.reshape(residual, (2, -1)).sum(0))

    def columns(self, support: Indices) -> Singles:
        columns = self._once.columns(support)
        return np.concatenate((columns, columns), axis=1)

    def screen(self, residual: Singles) -> Doubles:
        return self._once.screen(residual[: self._once.rows] + residual[self._once.rows :])


@kernel
def _vote(votes: Singles, signs: Singles, columns: Singles, theta: Doubles, keep: float) -> float:
    """Add the signs to the votes. Returns how far their errors go along with the earlier ones."""
    expected = expected_sign(analog(columns, theta[1:]), theta[0])
    ones, zeros, kept = votes[: signs.size], votes[signs.size :], np.float32(keep)
    nothing = total = spread = np.float32(0)
    for i in range(signs.size):
        earlier = ones[i] + zeros[i] - (ones[i] - zeros[i]) * expected[i]
        total += (signs[i] - abs(signs[i]) * expected[i]) * earlier
        spread += (np.float32(1.02) - expected[i] * expected[i]) * earlier * earlier
        one = kept * ones[i] + (signs[i] if signs[i] > 0 else nothing)
        zero = kept * zeros[i] + (signs[i] if signs[i] < 0 else nothing)
        # Old votes are cut off before they become subnormal numbers, which are slow.
        ones[i] = one if one > np.float32(1e-3) else nothing
        zeros[i] = zero if zero < np.float32(-1e-3) else nothing
    return float(total) / math.sqrt(spread + 1e-30)
