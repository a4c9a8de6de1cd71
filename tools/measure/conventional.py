"""What people do with the bits today: an FFT, or a correlation with the pilot."""

import numpy as np

from dsp.sensing import Operator, Spectrum


def fft_tones(operator: Spectrum, signs: np.ndarray, count: int, taper: bool = True) -> np.ndarray:
    """The frequencies of the highest peaks in an eightfold zero-padded FFT, strongest first."""
    samples = np.where(signs > 0, 1.0, -1.0).reshape(-1, 2 if operator.iq else 1)
    samples -= samples.mean(0)
    if taper:
        samples *= np.hanning(len(samples))[:, None]
    size = 8 * operator.span
    height = np.abs(operator.transform(samples.ravel(), size))
    peaks = np.flatnonzero((height > np.roll(height, 1)) & (height >= np.roll(height, -1)))
    frequencies = peaks[np.argsort(-height[peaks])[:count]] / size
    return (frequencies + 0.5) % 1 - 0.5 if operator.iq else frequencies


def correlator(operator: Operator, signs: np.ndarray, count: int) -> np.ndarray:
    """The largest taps of the correlation with the pilot, at unit norm."""
    taps = operator.adjoint(np.where(signs > 0, 1.0, -1.0))
    taps[np.argsort(-np.abs(taps))[count:]] = 0
    return taps / np.linalg.norm(taps)


def found(wanted: np.ndarray, among: np.ndarray, tolerance: float) -> np.ndarray:
    """For each wanted frequency, whether one of the others is that close to it."""
    return (np.abs(np.subtract.outer(wanted, among)) <= tolerance).any(-1)
