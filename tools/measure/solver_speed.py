"""The solver's speed, in passes over Φ, beside other solvers on the same instances."""

import time
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator

import dsp
from tests.dsp import plain_gpsp
from tools.measure import rivals
from tools.measure.cases import LARGE, MEDIUM, SMALL, Case
from tools.measure.conventional import found
from tools.measure.scenes import LEVELS_DB, tone_blocks
from tools.measure.scorecard import Row

Blocks = list[tuple[np.ndarray, np.ndarray]]  # x and the signs


def seconds_each(call: Callable[[], object], repeats: int) -> float:
    """The best of nine rounds, which is the hardest unit to be measured against."""
    rounds = []
    for _ in range(9):
        start = time.perf_counter()
        for _ in range(repeats):
            call()
        rounds.append((time.perf_counter() - start) / repeats)
    return min(rounds)


def one_pass(phi: dsp.sensing.Dense) -> float:
    matrix, residual = np.ascontiguousarray(phi.matrix), np.ones(phi.rows, np.float32)
    return seconds_each(lambda: residual @ matrix, 1 + 30_000_000 // matrix.size)


def timed(solve: Callable[[np.ndarray], np.ndarray], blocks: Blocks) -> tuple[float, float]:
    """Mean seconds a block, slow blocks included, and mean SNR."""
    start = time.perf_counter()
    answers = [solve(signs) for _, signs in blocks]
    seconds = (time.perf_counter() - start) / len(blocks)
    snr = [dsp.snr_db(a / np.linalg.norm(a), x) for a, (x, _) in zip(answers, blocks, strict=True)]
    return seconds, float(np.mean(snr))


def tracked(tracker: dsp.Tracker, blocks: Blocks) -> tuple[float, float]:
    """The best of three runs over the same blocks, each from a reset."""
    runs = []
    for _ in range(3):
        tracker.reset()
        runs.append(timed(lambda signs: tracker.update(signs).x, blocks))
    return min(runs)


def _matrix(
    case: Case, trials: int, cold_target: int, warm_target: int, rng: Generator
) -> Iterator[Row]:
    phi = case.operator(rng)
    matrix, unit = np.ascontiguousarray(phi.matrix), one_pass(phi)
    signals = [dsp.signals.sparse(case.n, case.s, rng) for _ in range(trials)]
    blocks = [(x, case.signs(phi, x, rng)) for x in signals]
    yield Row(f"{case}: one pass", f"{unit * 1e6:,.1f} µs")

    def ours(blocks: Blocks, **options: object) -> tuple[float, float]:
        return tracked(dsp.Tracker(phi, **{"sparsity": case.s, **options}), blocks)

    def row(name: str, result: tuple[float, float], target: float | None = None) -> Row:
        passes, goal = result[0] / unit, f"{target:.0f} passes" if target else ""
        figure = f"{passes:,.1f} passes, {result[0] * 1e6:,.0f} µs"
        return Row(
            f"{case}: {name}", figure, f"{result[1]:.1f} dB", goal, passes <= (target or np.inf)
        )

    stream = case.stream(phi, 2000, rng)
    yield row("cold", ours(blocks, memory="none"), cold_target)
    yield row("cold, sparsity auto", ours(blocks, memory="none", sparsity="auto"))
    yield row("warm, drifting stream", ours(stream), warm_target)
    yield row("warm, sparsity auto", ours(stream, sparsity="auto"))

    few = blocks[: max(3, trials // 5)]
    plain = min(
        timed(lambda signs: plain_gpsp.gpsp(matrix, signs, case.s)[0], few) for _ in range(3)
    )
    tenth = plain[0] / unit / 10 if case is SMALL else None
    yield row("cold, `gpsp`", ours(few, memory="none", method="gpsp"), tenth)
    yield row("plain-NumPy GPSP", plain)
    yield row("BIHT", ours(few, memory="none", method="biht"))
    if abess := rivals.abess():
        yield row("abess", timed(lambda signs: abess(matrix, signs, case.s), few))


def small(rng: Generator) -> Iterator[Row]:
    return _matrix(SMALL, 500, 60, 15, rng)


def medium(rng: Generator) -> Iterator[Row]:
    return _matrix(MEDIUM, 100, 50, 5, rng)


def large(rng: Generator) -> Iterator[Row]:
    return _matrix(LARGE, 20, 30, 4, rng)


def spectrum(rng: Generator) -> Iterator[Row]:
    operator, seconds, hits = dsp.sensing.Spectrum(4096), [], []
    samples = rng.standard_normal(4096)
    unit = seconds_each(lambda: np.fft.rfft(samples), 200)
    for _ in range(20):
        tracker = dsp.Tracker(operator, 3)
        for block, (bins, signs) in enumerate(islice(tone_blocks(operator, LEVELS_DB, rng), 60)):
            start = time.perf_counter()
            estimate = tracker.update(signs)
            if block:
                seconds.append(time.perf_counter() - start)
                hits.append(found(bins, estimate.frequencies * 4096, 0.5).all())
    mean = np.mean(seconds)
    yield Row(
        "spectrum, 3 steady tones, warm block of 4,096",
        f"{mean / unit:.1f} real FFTs, {mean * 1e6:.0f} µs, {4096 / mean / 1e6:.1f} MS/s",
        f"{np.mean(hits):.1%} found",
        "40 FFTs",
        mean <= 40 * unit,
    )
