"""Builds the operator that a description stands for, once for all the streams that share it."""

import gc
from weakref import WeakValueDictionary

from dsp import sensing
from dsp.sensing import Operator
from receiver import limits
from receiver.description import Description
from receiver.errors import InputError

# A rough bound on what an operator that works by FFT takes, with its tracker, for each sample.
_BYTES_PER_SAMPLE = 128

_operators: WeakValueDictionary[tuple[tuple[object, ...], int], Operator] = WeakValueDictionary()


def shared_operator(description: Description) -> Operator:
    """The operator of a resolved description. It is freed once nothing uses it."""
    size = _size(description)
    key = (description.identity, size)
    operator = _operators.get(key)
    if operator is None:
        _make_room(size)
        try:
            operator = _operators[key] = _build(description)
        except ValueError as error:
            raise InputError(str(error)) from error
    return operator


def _size(description: Description) -> int:
    length = description.length or 0
    if description.signal == "entries":
        return 4 * description.rows * length
    return _BYTES_PER_SAMPLE * max(description.rows, length)


def _make_room(size: int) -> None:
    def fits() -> bool:
        return size + sum(taken for _, taken in _operators) <= limits.OPERATOR_BYTES

    if not fits():
        gc.collect()
    if not fits():
        raise InputError(
            f"the streams' operators would pass the limit of {limits.OPERATOR_BYTES >> 20} MiB"
        )


def _build(description: Description) -> Operator:
    samples, length, seed = description.block or 0, description.length or 0, description.seed or 0
    iq = bool(description.iq)
    match description.sensing:
        case "gaussian":
            return sensing.gaussian(description.rows, length, seed, description.correlation or 0.0)
        case "rademacher":
            return sensing.rademacher(description.rows, length, seed)
        case "spectrum":
            return sensing.Spectrum(samples, iq)
        case "demodulator":
            return sensing.Demodulator(samples, length, seed, iq)
        case "matrix":
            assert description.matrix is not None
            return sensing.Dense(description.matrix)

    pilot = description.pilot
    assert pilot is not None
    if not isinstance(pilot, str):
        return sensing.Pilot(pilot, description.taps, iq)
    if pilot == "m-sequence":
        return sensing.Pilot(sensing.m_sequence(samples), description.taps, iq)
    generate = sensing.qpsk if pilot == "qpsk" else sensing.zadoff_chu
    return sensing.Pilot(generate(samples, seed), description.taps, iq)
