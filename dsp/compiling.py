"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Values = NDArray[Any]  # real, or complex where a component spans two columns

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums use vector instructions. Infinities and NaNs keep their meaning.
_FAST = {"reassoc", "contract", "arcp", "nsz"}


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache: a read-only install and no home folder
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, cache the result, and release the GIL."""
    return _compile(function, fastmath=_FAST)


def inline(function: Function) -> Function:
    """A kernel that is pasted into its callers, so that their loops can still be vectorised."""
    return _compile(function, fastmath=_FAST, inline="always")


def exact(function: Function) -> Function:
    """A kernel whose arithmetic is done as written, so that every processor agrees."""
    return _compile(function)
