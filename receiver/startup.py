"""Gets the solver going quickly in a process that is the receiver's own."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_BLAS = "scipy.linalg.cython_blas"


@contextmanager
def _loading() -> Iterator[None]:
    """What is loaded lives for ever. Looking for garbage in it would stall a block for 50 ms."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@_loading()
def import_solver() -> None:
    """Imports `dsp`, sparing numba its search for a BLAS, which is a fifth of the start-up.

    Numba imports all of scipy.linalg to choose how to compile `np.convolve` and `np.correlate`,
    which no kernel calls. `dsp` does not do this itself, since its users' own kernels may.
    """
    import_module("dsp")
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            import_module("numba.np.arraymath")
        except ImportError:
            pass  # a numba that is laid out otherwise only starts more slowly
        finally:
            del sys.modules[_BLAS]


@_loading()
def warm_up() -> None:
    """Loads the kernels, so that no live block waits for them."""
    import dsp

    dsp.load_kernels()
