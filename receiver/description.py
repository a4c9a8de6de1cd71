"""The sensing options: how a stream's bits relate to its signal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Description:
    """Sensing options from the command line, a stream or a file. `None` means not stated."""

    sensing: str | None = None  # gaussian, rademacher, spectrum, demodulator, matrix or pilot
    length: int | None = None
    block: int | None = None  # samples
    seed: int | None = None
    correlation: float | None = None
    taps: int | None = None
    iq: bool | None = None
    rate: float | None = None  # comparator samples a second
    center: float | None = None  # hertz
    matrix: NDArray[Any] | None = None
    pilot: NDArray[Any] | None = None
    thresholds: NDArray[Any] | None = None
