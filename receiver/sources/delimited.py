"""Recordings as text: CSV from sigrok, Saleae and oscilloscopes, or just a column of samples."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.description import Description
from receiver.errors import InputError
from receiver.files import text
from receiver.files.dialect import looks_numeric
from receiver.files.input import Input
from receiver.files.table import Table, complex_parts
from receiver.sources import channels
from receiver.sources.names import parse_rate
from receiver.sources.recording import AmbiguityError, ReadOptions, Recording
from receiver.sources.transitions import Transitions, hold, needs_rate

Rows = NDArray[Any]

_HEAD_ROWS = 4096  # these settle what the first column means
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_TIME = re.compile(r"time|^t$|^t\W|seconds?$", re.IGNORECASE)
_COUNTER = re.compile(r"samples?\W*(number|index|no)?\W*|index|nr?", re.IGNORECASE)


@dataclass(frozen=True)
class _Timing:
    """How the first column places a row. With no `period`, rows simply follow one another."""

    period: float | None = None  # of a sample, in the column's units
    by_transition: bool = False
    rate: float | None = None


def is_table(head: bytes) -> bool:
    lines = [line for line in text.decode(head).splitlines() if line.strip()]
    return text.is_text(head) and 2 * sum(map(looks_numeric, lines)) > len(lines)


def open_table(source: Input, options: ReadOptions) -> Recording:
    if not text.is_text(source.peek(4096)):
        raise InputError("is not text; if it holds bare samples, give --format")
    comments = text.decode(source.peek(1 << 14))
    sigrok = re.search(r"^; Channels \(\d+/\d+\): (.*)", comments, re.MULTILINE)
    stated = re.search(r"^; Samplerate: (.*)", comments, re.MULTILINE)
    rate = parse_rate(stated[1]) if stated else None
    table = Table(source, labels=sigrok[1].split(", ") if sigrok else ())
    batches = table.batches(may_be_cut=True)
    head = _head(batches)
    rows = chain([head], batches)
    is_complex = np.iscomplexobj(head)
    titles = table.names or [""] * table.width

    if sigrok:
        names = sigrok[1].split(", ")
        axes = table.width - len(names)
        if axes not in (0, 1):
            raise InputError(f"names {len(names)} channels, but has {table.width} columns")
    else:
        axes = _count_axes(head, titles)
        names = table.names[axes:] or channels.numbered(table.width - axes)
    if not axes and options.channel is None and (blocks := _as_blocks(head, table, options)):
        return replace(blocks, pieces=hold(_flattened(rows, is_complex), source.warn))

    parts = None if is_complex or options.channel else complex_parts(names)
    chosen = list(parts or channels.choose(names, options, pairs=not is_complex))
    timing = _Timing(rate=rate)
    if axes and sigrok:
        timing = _sigrok_timing(head[:, 0].real, titles[0], rate)
    elif axes:
        timing = _timing(head[:, axes - 1 :].real, titles[axes - 1], source, options)
    columns = [axes + place for place in chosen]
    levels = ((b[:, axes - 1].real, _levels(b[:, columns], is_complex)) for b in rows)
    if timing.by_transition:
        assert timing.period is not None
        changes = _by_transition(levels, timing.period, ends_on_sample=bool(sigrok))
    else:
        changes = _by_sample(levels, timing.period)
    kind = "text, a row for each " + ("transition" if timing.by_transition else "sample")
    description = Description(rate=timing.rate, iq=is_complex or len(chosen) == 2 or None)
    return Recording(
        "sigrok CSV" if sigrok else kind, description, hold(changes, source.warn), names
    )


def _head(batches: Iterator[Rows]) -> Rows:
    head: list[Rows] = []
    for batch in batches:
        head.append(batch)
        if sum(map(len, head)) >= _HEAD_ROWS or sum(rows.size for rows in head) > 1 << 20:
            break
    if sum(rows.size for rows in head) < 2:
        raise InputError("holds no samples")
    return np.concatenate(head)


def _count_axes(head: Rows, titles: list[str]) -> int:
    """How many of the first columns count samples or give their times."""
    for column, title in enumerate(titles[: min(2, len(titles) - 1)]):
        rising = bool((np.diff(head[:, column].real) > 0).all())
        named = _TIME.search(title) or (rising and _COUNTER.fullmatch(title))
        if not named and not (rising and len(head) >= 16):
            return column
    return min(2, len(titles) - 1)


def _as_blocks(head: Rows, table: Table, options: ReadOptions) -> Recording | None:
    """The recording, but for its pieces, if time runs along the rows."""
    is_complex = np.iscomplexobj(head)
    block = table.width // (2 if options.iq and not is_complex else 1)
    description = Description(iq=is_complex or None)
    if len(head) == 1 and not table.names:
        return Recording("text, one row of samples", description, iter(()))
    if block > 2 and block == (options.block or max(block, channels.FEW + 1)):
        return Recording("text, a row for each block", replace(description, block=block), iter(()))
    return None


def _flattened(rows: Iterator[Rows], is_complex: bool) -> Iterator[Transitions]:
    flat = (batch.reshape(-1, 1) for batch in rows)
    return _by_sample(((batch[:, 0].real, _levels(batch, is_complex)) for batch in flat), None)


def _levels(columns: Rows, is_complex: bool) -> Rows:
    if is_complex:
        return np.column_stack([columns.real, columns.imag])
    if np.iscomplexobj(columns):
        raise InputError("begins with real numbers and goes on with complex ones")
    return columns


def _sigrok_timing(times: Rows, title: str, rate: float | None) -> _Timing:
    """sigrok counts from one period, and truncates the period, so its times are not true ones."""
    if times[0] > 0:
        return _Timing(float(times[0]), True, rate)
    if rate and (unit := _unit(title)):
        return _Timing(1 / (rate * unit), True, rate)
    return _Timing(rate=rate) if not times.any() else _Timing(np.diff(times).min(), True, rate)


def _timing(head: Rows, title: str, source: Input, options: ReadOptions) -> _Timing:
    """From rows of a time and the levels, whether each is a sample or a transition."""
    times, levels = head[:, 0], np.nan_to_num(head[:, 1:], nan=0.5)
    if not np.isfinite(times).all():
        raise InputError("has a time that is not a number")
    steps = np.diff(times)
    step = float(np.median(steps)) if len(steps) else 0.0
    even = step > 0 and np.mean(np.abs(steps - step) < step / 3) > 0.95
    unit = _unit(title) or (None if (times == np.rint(times)).all() else 1.0)  # None: samples
    repeats = (np.diff(levels[:-1], axis=0) == 0).all(axis=1)
    if np.isin(levels, (0, 0.5, 1)).all() and repeats.sum() <= (0 if even else len(repeats) / 4):
        if unit is None:
            return _Timing(1.0, True)
        if options.rate is None:
            raise needs_rate(times * unit)
        return _Timing(1 / (options.rate * unit), True)
    if even:
        period, rate = _fit_period(times, step, unit or 1.0)
        return _Timing(period, rate=rate if unit else None)
    if options.rate is None and len(steps):
        span = (times[-1] - times[0]) * (unit or 1.0)
        raise AmbiguityError(
            "its times are not evenly spaced: give --rate to take each row as one sample",
            "rate",
            [f"{len(steps) / span if span > 0 else 1:.4g}"],
        )
    source.warn("its times are not evenly spaced; each row is taken as one sample")
    return _Timing()


def _unit(title: str) -> float | None:
    """Seconds in a unit of the column so headed."""
    title = re.sub(r"(milli|micro|nano|pico)?sec(ond)?s?", _abbreviate, title.lower())
    unit = re.search(r"(?<![a-z])([muµμnp]?s)\W*$", title)
    return _SECONDS[unit[1]] if unit else None


def _abbreviate(unit: re.Match[str]) -> str:
    return _PREFIXES.get(unit[1], "") + "s"


def _fit_period(times: Rows, step: float, unit: float) -> tuple[float, float]:
    """The sample period, and the roundest rate that the times, rounded as they are, allow."""
    span = float(times[-1] - times[0])
    positions = np.r_[0, np.cumsum(np.rint(np.diff(times) / step))]
    if not 0 < span < np.inf or positions[-1] <= 0:
        raise InputError("its times run backwards or are out of range, so it is damaged")
    period = span / float(positions[-1])
    error = 2 * float(np.abs(times - times[0] - positions * period).max()) / span + 1e-12
    rate = 1 / (period * unit)
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return period, next((r for r in rounded if abs(r / rate - 1) <= min(error, 1e-3)), rate)


def _by_sample(rows: Iterator[tuple[Rows, Rows]], period: float | None) -> Iterator[Transitions]:
    """Each row lasts one sample, and where the times skip some, they are missing."""
    end, previous = 0.0, None
    for times, levels in rows:
        steps = np.ones(len(levels))
        if period is not None:
            before = times[0] - period if previous is None else previous
            steps, previous = np.rint(np.diff(times, prepend=before) / period), times[-1]
            if not (steps >= 1).all():
                raise InputError("its times repeat, run backwards or change their spacing")
            if len(steps) >= 16 and (np.convolve(steps > 1, np.ones(16), "valid") == 16).any():
                raise InputError("its sample rate changes part of the way through")
        ends = end + np.cumsum(steps)
        skips, end = np.flatnonzero(steps > 1), ends[-1]
        starts = np.insert(ends - 1, skips, (ends - steps)[skips])
        levels = np.insert(levels, skips, np.nan, axis=0)
        yield Transitions(np.r_[starts, end], np.r_[levels, levels[-1:]])


def _by_transition(
    rows: Iterator[tuple[Rows, Rows]], period: float, *, ends_on_sample: bool
) -> Iterator[Transitions]:
    """Saleae's last row marks the end and changes nothing. Any other last row is a sample."""
    recent = None
    for times, levels in rows:
        changes = Transitions(times / period, levels)
        recent = levels[-2:] if recent is None else np.r_[recent, levels[-2:]][-2:]
        yield changes
    assert recent is not None
    if ends_on_sample or not np.array_equal(recent[0], recent[-1], equal_nan=True):
        yield Transitions(changes.times[-1:] + 1, recent[-1:])
