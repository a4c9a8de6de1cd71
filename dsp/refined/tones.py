"""The model for tones, whose frequencies are fitted with their amplitudes.

A position is a frequency in bins. A tone has three parameters: the real and imaginary parts of its
amplitude at the block's middle, where phase and frequency are independent, and a shift in bins.
"""

import math

import numpy as np
import scipy  # loads scipy.fft on first use

from dsp.compiling import Doubles, Singles, kernel
from dsp.linear import beside, largest
from dsp.refined import likelihood
from dsp.refined.likelihood import Rows
from dsp.refined.model import Hypothesis, entry_price
from dsp.refined.nuisance import SIGNAL_VARIANCE, Nuisance
from dsp.sensing import Spectrum

# A tone may move this far, in bins, from where a fit starts it before that costs much.
_SHIFT = 0.5

# Tones closer than this, in bins, cannot be told from one tone whose level changes.
_RESOLUTION = 0.8

# A real tone wavers, and what a steady tone leaves of it falls off about as the distance squared.
# Anything under that skirt (−6 dB one bin away, −30 dB at four) belongs to it.
_SKIRT = 0.5

# More tones than this are a noise floor with a shape, and fitting them would stall the stream.
_MOST_TONES = 24

# Beyond this many tones, trying candidates one at a time costs more than their images do.
_CROWD = 8


class ToneModel:
    """A block's signs, and the `expected` positions, where earlier blocks earned a `credit`."""

    def __init__(self, nuisance: Nuisance, operator: Spectrum, signs: Singles) -> None:
        self._operator, self._nuisance = operator, nuisance
        self.expected: Doubles = np.empty(0)
        self.credit: Doubles = np.empty(0)
        self._middle = (operator.span - 1) / 2
        # Mixed with chips, a constant is a tone like any other. Otherwise it is the offset.
        self._lowest = 0.0 if operator.oversampling > 1 else 0.6
        self._wrap = float(operator.span if operator.iq else 0)
        self._size = scipy.fft.next_fast_len(2 * operator.span, real=True)
        # Without noise, only the prior stops the amplitudes from growing. If it held them back
        # harder in a longer block, harmonics would be worth adding just to sharpen the edges.
        self._variance = SIGNAL_VARIANCE * max(1.0, operator.rows / 1024) ** 2
        self.signs = signs
        self._lead = nuisance.mean.size
        self.layout = self._lead, 3, 2
        # A search between the bins gives noise more chances, and strong tones more still.
        self.price = entry_price(8 * operator.length, 2)
        self.discount = self.price / 2 if operator.oversampling > 1 else 0.0
        self.sparsity = nuisance.settings.sparsity
        self.limit = max(1, min(operator.rows // 16, _MOST_TONES))

    def columns(self, positions: Doubles) -> Singles:
        return beside(self._nuisance.columns, self._operator.observe(self._waveforms(positions)))

    def explain(self, positions: Doubles, theta: Doubles) -> Hypothesis:
        """Fisher scoring, with the columns made anew as the frequencies move."""
        lead = self._lead
        mean, precision = _weak_prior(
            self._nuisance.mean, self._nuisance.variance, self._variance, len(positions)
        )
        columns, rows, value, pull = self._evaluate(positions, theta, mean, precision)
        step, share = likelihood.score(columns, rows, pull, precision), 1.0
        for _ in range(likelihood.MAX_STEPS):
            if likelihood.is_last(step) or share < 0.01:
                break
            trial = likelihood.advance(theta, step.change, share)
            found = self._evaluate(positions, trial, mean, precision)
            if found[2] > value:
                theta, (columns, rows, value, pull) = trial, found
                step, share = likelihood.score(columns, rows, pull, precision), 1.0
            else:
                share /= 3

        posterior, rise = likelihood.conclude(theta, rows, step)
        positions = _settle(
            positions, posterior.theta, lead, float(self._operator.span), self._wrap
        )
        evidence = value + rise - float(self._prices(positions).sum())
        return Hypothesis(positions, posterior, evidence, columns, self)

    def gains(self, given: Hypothesis) -> Doubles:
        """What another tone promises, at about every half bin.

        This is the residual's spectrum. That of the bits would show the comparator's harmonics.
        """
        spectrum = self._operator.transform(given.posterior.residual, self._size)
        return _gains(spectrum.view(np.float32), given.posterior.information)

    def peaks(self, gains: Doubles, given: Hypothesis, count: int) -> tuple[Doubles, Doubles]:
        """The highest peaks in `gains` that are no part of the given tones, and their heights."""
        theta, information = given.posterior.theta, given.posterior.information
        sizes, band = _sizes(theta, self._lead), (self._lowest, self._wrap)
        spacing = self._operator.span / self._size
        return _peaks(gains, spacing, information, given.positions, sizes, band, count)

    def breeds_images(self, given: Hypothesis) -> bool:
        """Where one tone at f sets the zero crossings, they see g and 2f − g almost alike."""
        if self._operator.oversampling > 1 or len(given.positions) >= _CROWD:
            return False
        power = _sizes(given.posterior.theta, self._lead) ** 2
        strongest = power.max(initial=0)
        return bool(strongest > 1 + (power.sum() - strongest) / 2)

    def stakes(self, given: Hypothesis) -> tuple[Doubles, Doubles]:
        sizes = _sizes(given.posterior.theta, self._lead)
        losses = _intruders(given.positions, sizes, (self._lowest, self._wrap))
        return self._prices(given.positions), losses

    def _prices(self, positions: Doubles) -> Doubles:
        return _prices(positions, self.expected, self.credit, self.price, self._wrap)

    def _waveforms(self, positions: Doubles) -> Singles:
        return self._operator.waveforms(positions / self._operator.span, self._middle)

    def _evaluate(
        self, positions: Doubles, theta: Doubles, mean: Doubles, precision: Doubles
    ) -> tuple[Singles, Rows, float, Doubles]:
        """The derivatives' columns, the rows, the penalised likelihood and the prior's pull."""
        lead, operator = self._lead, self._operator
        waveforms = self._waveforms(positions + theta[lead + 2 :: 3])
        columns = operator.observe(_with_slopes(waveforms, theta[lead:], operator.span, lead - 1))
        columns[: lead - 1] = self._nuisance.columns
        return columns, *_weigh(columns, self.signs, theta, mean, precision, lead)


@kernel
def distance(a: float, b: float, wrap: float) -> float:
    """Between two positions, round the circle of `wrap` bins if that is not zero."""
    apart = abs(a - b)
    return min(apart, abs(wrap - apart)) if wrap else apart


@kernel
def _weak_prior(
    means: Doubles, variances: Doubles, signal: float, tones: int
) -> tuple[Doubles, Doubles]:
    size = means.size + 3 * tones
    mean, precision = np.zeros(size), np.zeros((size, size))
    for j in range(means.size):
        mean[j], precision[j, j] = means[j], (SIGNAL_VARIANCE / signal if j else 1) / variances[j]
    for j in range(means.size, size, 3):
        precision[j, j] = precision[j + 1, j + 1] = tones / signal
        precision[j + 2, j + 2] = 1 / (_SHIFT * _SHIFT)
    return mean, precision


@kernel
def _with_slopes(waveforms: Singles, tones: Doubles, span: int, spare: int) -> Singles:
    """After `spare` empty rows, each tone's two waveforms and its derivative by frequency."""
    size = waveforms.shape[1]
    iq = np.int32(size > span)
    out = np.empty((spare + tones.size, size), np.float32)
    out[:spare] = 0
    middle, pace = np.float32((span - 1) / 2), 2 * math.pi / span
    for j in range(tones.size // 3):
        real, imag = np.float32(pace * tones[3 * j]), np.float32(pace * tones[3 * j + 1])
        one, other = waveforms[2 * j], waveforms[2 * j + 1]
        at = spare + 3 * j
        first, second, slope = out[at], out[at + 1], out[at + 2]
        for i in range(size):
            first[i], second[i] = one[i], other[i]
        for i in range(size):
            time = np.float32(np.int32(np.int32(i) >> iq)) - middle
            slope[i] = time * (real * other[i] - imag * one[i])
    return out


@kernel
def _weigh(
    columns: Singles, signs: Singles, theta: Doubles, mean: Doubles, precision: Doubles, lead: int
) -> tuple[Rows, float, Doubles]:
    weights = theta.copy()
    for j in range(lead + 2, theta.size, 3):
        weights[j] = 0  # the columns already hold the shifts
    rows = likelihood.weigh(likelihood.analog(columns, weights[1:]), signs, theta[0])
    cost, pull = likelihood.penalty(theta, mean, precision)
    return rows, rows.likelihood - cost, pull


@kernel
def _settle(positions: Doubles, theta: Doubles, lead: int, span: float, wrap: float) -> Doubles:
    """Move the shifts out of theta and into the positions, which a real tone keeps in its band."""
    moved = np.empty(positions.size)
    for j in range(positions.size):
        at = lead + 3 * j + 2
        moved[j], theta[at] = positions[j] + theta[at], 0.0
        if not wrap:
            moved[j] = min(max(moved[j], 0.0), span / 2)
    return moved


@kernel
def _sizes(theta: Doubles, lead: int) -> Doubles:
    sizes = np.empty((theta.size - lead) // 3)
    for j in range(sizes.size):
        sizes[j] = math.hypot(theta[lead + 3 * j], theta[lead + 3 * j + 1])
    return sizes


@kernel
def _is_barred(
    position: float, size: float, positions: Doubles, sizes: Doubles, band: tuple[float, float]
) -> bool:
    """Whether a tone would be the offset, or a part of one of these others that is stronger."""
    lowest, wrap = band
    barred = abs(position) < lowest
    for j in range(positions.size):
        apart = distance(position, positions[j], wrap)
        barred |= size < sizes[j] and (
            apart < _RESOLUTION or size * apart * apart < _SKIRT * sizes[j]
        )
    return barred


@kernel
def _intruders(positions: Doubles, sizes: Doubles, band: tuple[float, float]) -> Doubles:
    """Losses that make the search drop the tones that are barred, and leave it the rest."""
    losses = np.empty(positions.size)
    for j in range(positions.size):
        losses[j] = (
            -math.inf if _is_barred(positions[j], sizes[j], positions, sizes, band) else math.nan
        )
    return losses


@kernel
def _prices(
    positions: Doubles, expected: Doubles, credit: Doubles, price: float, wrap: float
) -> Doubles:
    prices = np.empty(positions.size)
    for j in range(positions.size):
        best = 0.0
        for k in range(expected.size):
            # The credit fades with distance as a Gaussian of half a bin does.
            best = max(best, credit[k] - 2 * distance(positions[j], expected[k], wrap) ** 2)
        prices[j] = price - best
    return prices


@kernel
def _gains(spectrum: Singles, information: float) -> Doubles:
    gains, scale = np.empty(spectrum.size // 2), 1 / information
    for k in range(gains.size):
        real, imag = spectrum[2 * k], spectrum[2 * k + 1]
        gains[k] = (real * real + imag * imag) * scale
    return gains


@kernel
def _peaks(
    power: Doubles,
    spacing: float,
    information: float,
    held: Doubles,
    sizes: Doubles,
    band: tuple[float, float],
    count: int,
) -> tuple[Doubles, Doubles]:
    """The highest peaks that are not barred: their positions, and the gains that they promise.

    `power` holds the gains at every `spacing` bins.
    """
    wrap, last = band[1], power.size - 1
    padded, heights = np.empty(power.size + 2), np.empty(power.size)
    for k in range(power.size):
        padded[k + 1] = power[k]
    padded[0], padded[-1] = (power[last], power[0]) if wrap else (power[1], power[last - 1])
    for k in range(power.size):
        peak = (power[k] > padded[k]) & (power[k] >= padded[k + 2])
        heights[k] = power[k] if peak else 0.0

    tops = largest(heights, 2 * count + 4 * held.size + 2)
    positions, gains = np.empty(tops.size), np.zeros(tops.size)
    for j, k in enumerate(tops):
        left, top, right = math.sqrt(padded[k]), math.sqrt(power[k]), math.sqrt(padded[k + 2])
        shift = (right - left) / (2 * max(2 * top - left - right, 1e-100))  # to a parabola's top
        top += (right - left) * shift / 4
        position = (k + shift) * spacing
        positions[j] = position - wrap if wrap and position >= wrap / 2 else position
        if not _is_barred(positions[j], 2 * top / math.sqrt(information), held, sizes, band):
            gains[j] = top * top

    best = largest(gains, count)
    chosen, promised = np.empty(best.size), np.empty(best.size)
    for j in range(best.size):
        chosen[j], promised[j] = positions[best[j]], gains[best[j]]
    return chosen, promised
