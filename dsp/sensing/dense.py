"""Φ as a stored matrix."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.compiling import Doubles, Indices, Singles, Values, kernel
from dsp.linear import correlate, dot
from dsp.sensing.operator import Operator

# Sums of products of entries must neither overflow nor vanish in single precision.
_SMALLEST, _LARGEST = 1e-12, 1e12


class Dense(Operator):
    """An m×n matrix. A complex one has 2m rows, I then Q, and a complex signal.

    It is kept in single precision, a column at a time, beside an 8-bit copy for screening.
    With `copy=False`, a float32 matrix in Fortran order is used where it lies.
    """

    def __init__(self, matrix: ArrayLike, *, copy: bool = True) -> None:
        given = np.asarray(matrix)
        if given.ndim != 2 or given.size == 0 or given.dtype.kind not in "biufc":
            raise ValueError(
                f"the matrix must be a 2-D array of numbers, not {given.dtype} {given.shape}"
            )
        self.iq = given.dtype.kind == "c"
        self.group = 2 if self.iq else 1
        self.rows, self.length = given.shape[0] * self.group, given.shape[1]
        with np.errstate(over="ignore"):
            self._columns = (
                _transposed(given)
                if copy or self.iq
                else np.require(given.T, np.float32, ["C", "W"])
            )
        self._coarse, self._steps, power = _quantise(self._columns)
        if not np.isfinite(power).all():
            raise ValueError("the matrix holds a NaN, an infinity or a number beyond 1e38")
        size = float(np.sqrt(power.max()))
        if size == 0:
            raise ValueError("the matrix is all zeros")
        if not _SMALLEST < size < _LARGEST:
            raise ValueError(f"the matrix's entries are about {size:.0e}; scale them to about 1")
        self.power = np.maximum(power[:: self.group], 1e-12 * size**2)

    @property
    def matrix(self) -> Singles:
        """Φ itself: a read-only view, with two real rows and columns for each complex one."""
        view = self._columns.T
        view.flags.writeable = False
        return view

    def adjoint(self, residual: ArrayLike) -> Values:
        vector = np.require(residual, np.float32, ["C", "W"])
        if vector.shape != (self.rows,):
            raise ValueError(f"the residual must have shape ({self.rows},), not {vector.shape}")
        products = correlate(self._columns, vector)
        return products.view(np.complex64) if self.iq else products

    def columns(self, support: Indices) -> Singles:
        if self.iq:
            pairs = self._columns.reshape(self.length, 2 * self.rows)
            return pairs.take(support, 0).reshape(-1, self.rows)
        return self._columns.take(support, 0)

    def screen(self, residual: Singles) -> Doubles:
        return _screen(self._coarse, self._steps, self.power, residual)


def _transposed(matrix: Values) -> Singles:
    samples, length = matrix.shape
    if matrix.dtype.kind == "c":
        pairs = np.empty((length, 2, samples), np.complex64)
        pairs[:, 0] = matrix.T
        pairs[:, 1] = 1j * pairs[:, 0]
        return pairs.view(np.float32).reshape(2 * length, 2 * samples)
    columns = np.empty((length, samples), np.float32)
    for start in range(0, samples, 256):  # strips that stay in the cache
        columns[:, start : start + 256] = matrix[start : start + 256].T
    return columns


@kernel
def _quantise(columns: Singles) -> tuple[NDArray[np.int8], Doubles, Doubles]:
    """Each column in 8 bits, the size of its step, and its mean square."""
    count, rows = columns.shape
    coarse = np.empty((count, rows), np.int8)
    steps, power = np.empty(count), np.empty(count)
    for j in range(count):
        column, out = columns[j], coarse[j]
        power[j] = dot(column, column) / rows
        # Floats without their sign order as integers do, and that maximum can be vectorised.
        patterns, peak = column.view(np.int32), np.int32(0)
        for i in range(rows):
            peak = max(peak, np.int32(patterns[i] & 0x7FFFFFFF))
        steps[j] = max(float(np.int32(peak).view(np.float32)), 1e-30) / 127
        scale = np.float32(1 / steps[j])
        for i in range(rows):
            out[i] = np.int32(np.rint(column[i] * scale))
    return coarse, steps, power


@kernel
def _screen(coarse: NDArray[np.int8], steps: Doubles, power: Doubles, residual: Singles) -> Doubles:
    """One sweep over the 8-bit copy, with the residual in 16 bits."""
    peak = mass = 1e-30
    for value in residual:
        peak = max(peak, abs(value))
        mass += abs(value)
    scale = min(32000 / peak, 8e6 / mass)  # no sum can overflow: 127·2·8e6 < 2³¹
    levels = np.empty(residual.size, np.int16)
    for i in range(residual.size):
        levels[i] = np.int32(np.rint(residual[i] * scale))

    last = coarse.shape[0] - 1
    sums = np.empty(last + 4, np.int32)
    for j in range(0, last + 1, 4):
        a, b = coarse[j], coarse[min(j + 1, last)]
        c, d = coarse[min(j + 2, last)], coarse[min(j + 3, last)]
        sa = sb = sc = sd = np.int32(0)
        for i in range(levels.size):
            sa = np.int32(sa + a[i] * levels[i])
            sb = np.int32(sb + b[i] * levels[i])
            sc = np.int32(sc + c[i] * levels[i])
            sd = np.int32(sd + d[i] * levels[i])
        sums[j], sums[j + 1], sums[j + 2], sums[j + 3] = sa, sb, sc, sd

    scores = np.zeros(power.size)
    group = steps.size // power.size
    for part in range(group):
        for j in range(power.size):
            product = sums[j * group + part] * steps[j * group + part] / scale
            scores[j] += product * product / power[j]
    return scores
