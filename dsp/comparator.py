"""The comparator: what it does to a signal, and how its bits are read."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.compiling import Singles, kernel


def compare(
    analog: ArrayLike,
    rng: np.random.Generator,
    *,
    noise: float = 0.0,
    flips: float = 0.0,
    thresholds: ArrayLike | None = None,
    offset: float = 0.0,
) -> NDArray[np.int8]:
    """sign(analog + ε + offset − thresholds) as ±1, with ⌈flips·m⌉ signs then flipped at random.

    ε is Gaussian with the standard deviation `noise`, and the sign of zero is −1.
    """
    if not 0 <= noise < math.inf:
        raise ValueError(f"noise must be zero or more, not {noise}")
    if not 0 <= flips <= 1:
        raise ValueError(f"flips must be a share between 0 and 1, not {flips}")
    level = np.asarray(analog, float)
    level = level + noise * rng.standard_normal(level.size) + offset
    if thresholds is not None:
        level -= np.asarray(thresholds, float)
    signs = np.where(level > 0, np.int8(1), np.int8(-1))
    signs[rng.choice(signs.size, share_of(signs.size, flips), replace=False)] *= -1
    return signs


def share_of(count: int, share: float) -> int:
    """⌈share·count⌉, without the extra one that rounding gives 0.07·100."""
    return math.ceil(share * count - 1e-9)


def read_signs(signs: ArrayLike, present: ArrayLike | None, rows: int) -> Singles:
    """Signs as the solvers take them: +1 above zero, else −1, and 0 where a row is missing."""
    given = np.asarray(signs)
    if given.shape in ((rows, 1), (1, rows)):  # as MATLAB's vectors are loaded
        given = given.ravel()
    if given.shape != (rows,) or given.dtype.kind not in "biuf":
        raise ValueError(
            f"signs must be a vector of {rows} real numbers, one for each row of Φ, "
            f"not {given.dtype} {given.shape}"
        )
    levels = _levels(given > 0)
    if present is not None:
        mask = np.asarray(present, bool)
        if mask.shape != (rows,):
            raise ValueError(f"present must have shape ({rows},), not {mask.shape}")
        levels *= mask
    return levels


@kernel
def _levels(ones: NDArray[np.bool_]) -> Singles:
    levels = np.empty(ones.size, np.float32)
    for i in range(ones.size):
        levels[i] = 1 if ones[i] else -1
    return levels


@kernel
def drop_stuck(signs: Singles, comparators: int) -> int:
    """Mark as missing the rows of a comparator that never moved. Returns how many rows are left."""
    left = 0
    for comparator in range(comparators):
        ones = zeros = np.int32(0)
        for i in range(signs.size):
            own = (i & (comparators - 1)) == comparator
            ones = np.int32(ones + (own & (signs[i] > 0)))
            zeros = np.int32(zeros + (own & (signs[i] < 0)))
        if ones and zeros:
            left += int(ones + zeros)
        else:
            for i in range(comparator, signs.size, comparators):
                signs[i] = 0
    return left
