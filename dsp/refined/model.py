"""What the search needs of a kind of signal, and what it gets back.

All of these are in units of log-likelihood.

| word | meaning |
|---|---|
| gain | what a component adds to the fit, or by the score test promises to |
| price | what a new component must gain, so that noise seldom pays it |
| discount, credit | cuts in the price: while a search is under way, and for a tone seen before |
| arrears | the part of its price that a carried component has not yet earned |
| loss, refund | what dropping a component takes from the fit, and what it gives back in prices |
| worth | its loss less its refund |
| evidence | a fit's log-likelihood, less the prior's penalty and all prices |
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

from dsp.compiling import Doubles, Singles, Values
from dsp.refined.likelihood import Posterior

# The share of blocks of pure noise in which a component may be reported.
_FALSE_ALARMS = 0.003


def entry_price(choices: float, group: int) -> float:
    """The log-likelihood gain that noise seldom gives any of `choices` components: half of χ²."""
    chance = _FALSE_ALARMS / choices
    return -math.log(chance) if group == 2 else NormalDist().inv_cdf(chance / 2) ** 2 / 2


# Where the components are in theta, as (lead, width, group): the parameters before the first
# component, those of each component, and those at its start that make up its value.
# A named tuple would cost a microsecond at every call of a kernel.
Layout = tuple[int, int, int]


@dataclass(slots=True, eq=False)
class Hypothesis:
    """One explanation of a block."""

    positions: Values  # indices, or frequencies in bins
    posterior: Posterior
    evidence: float  # log-odds against coin tosses, with the components' prices paid
    columns: Singles  # the derivatives of the comparator's input by theta[1:]
    model: "Model"
    secure: bool = False  # whether every component is known to be worth keeping
    _gains: Doubles | None = None

    @property
    def gains(self) -> Doubles:
        """The model's gains, kept because several moves may start from here."""
        if self._gains is None:
            self._gains = self.model.gains(self)
        return self._gains

    def candidates(self, count: int) -> tuple[Values, Doubles]:
        """The likeliest other components, best first, and the log-likelihood each promises."""
        return self.model.peaks(self.gains, self, count)


class Model(Protocol):
    """One block's signs, and the kind of signal that is sought in them."""

    signs: Singles
    layout: Layout
    price: float  # log-likelihood that a new component must bring
    # Under a random Φ, the part of a signal not yet found acts as noise and hides the rest. So
    # while the sparsity is unknown, components enter at a discount, and pay in full at the end.
    discount: float
    sparsity: int | None
    limit: int  # components that the block can bear

    def explain(self, positions: Values, theta: Doubles) -> Hypothesis:
        """Fit these components, starting from theta."""

    def gains(self, given: Hypothesis) -> Doubles:
        """The log-likelihood that one more component promises, everywhere: one pass over Φ."""

    def peaks(self, gains: Doubles, given: Hypothesis, count: int) -> tuple[Values, Doubles]:
        """The best positions in `gains` that are free, best first, and their gains."""

    def breeds_images(self, given: Hypothesis) -> bool:
        """Whether the candidates may be images of one another, to be tried one at a time."""

    def columns(self, positions: Values) -> Singles:
        """The known columns, then `group` for each of these components."""

    def stakes(self, given: Hypothesis) -> tuple[Doubles, Doubles]:
        """For each component, the evidence that dropping it refunds, and the log-likelihood that
        it loses, which is NaN to leave that to the posterior's curvature, or −∞ to bar it."""
