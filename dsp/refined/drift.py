"""How fast the values change, learnt from the corrections that the blocks make to them."""

import math

import numpy as np

from dsp.compiling import Doubles, kernel
from dsp.linear import dot
from dsp.refined.belief import Belief
from dsp.refined.likelihood import Posterior

# A rate is the variance that a block adds to a value, over that value's square. Rates run from a
# memory of thousands of blocks to none, and start at a memory of two or three.
_SLOWEST, FASTEST, _FIRST = 1e-9, 1.0, 1e-3


class Drift:
    """A filter that lags makes correction after correction in one direction, and a filter that
    chases noise keeps taking its corrections back. The rate moves until they are uncorrelated."""

    def __init__(self) -> None:
        self.restart(_FIRST)

    def restart(self, rate: float) -> None:
        """Take this rate, and be quick to revise it."""
        self.rate, self._blocks = rate, 0
        self.forget()

    def forget(self) -> None:
        """The support has changed, so earlier corrections no longer line up with the next."""
        self._trend = np.empty(0)

    def learn(self, prior: Belief, posterior: Posterior, lead: int, group: int) -> bool:
        """Take in a fit of the prior's support. Returns whether drift fails to explain it."""
        size = prior.mean.size - lead
        if size == group:
            return False  # one component has no direction to drift in
        if self._trend.size != size:
            self._trend = np.zeros(size)
        agreement, excess = _compare(prior[1:], posterior[:2], self._trend, group)
        self._blocks += 1
        pace = max(0.08, 0.6 / math.sqrt(self._blocks))
        self.rate = min(max(self.rate * math.exp(pace * agreement), _SLOWEST), FASTEST)
        return excess > 1 + 5 * math.sqrt(2 / (size - group))  # five deviations of χ²


@kernel
def _compare(
    prior: tuple[Doubles, Doubles], posterior: tuple[Doubles, Doubles], trend: Doubles, group: int
) -> tuple[float, float]:
    """How well this correction agrees with the trend, in standard errors, and its squared size
    over the expected. The trend takes it in. Common changes of scale and phase do not count."""
    (old, wide), (new, narrow) = prior, posterior  # means and covariances
    lead = old.size - trend.size
    old, new = old[lead:], new[lead:]
    length = math.sqrt(max(dot(old, old), 1e-60))
    change, common = np.empty(old.size), np.empty((group, old.size))
    before = after = 0.0
    for j in range(old.size):
        change[j], common[0, j] = new[j] - old[j], old[j] / length
        if group == 2:
            common[1, j] = (old[j - 1] if j % 2 else -old[j + 1]) / length
        before += wide[lead + j, lead + j]
        after += narrow[lead + j, lead + j]
    for part in range(group):
        unit = common[part]
        along = dot(change, unit)
        for j in range(old.size):
            change[j] -= along * unit[j]
            before -= unit[j] * dot(wide[lead + j][lead:], unit)
            after -= unit[j] * dot(narrow[lead + j][lead:], unit)
    if not 0 < after < before:
        return 0.0, 1.0

    lengths = math.sqrt(dot(change, change) * dot(trend, trend)) + 1e-60
    agreement = math.sqrt(old.size - group) * dot(change, trend) / lengths
    for j in range(trend.size):
        trend[j] = after / before * trend[j] + change[j]
    return min(max(agreement, -4.0), 4.0), dot(change, change) / (before - after)
