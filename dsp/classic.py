"""GPSP as printed, and the baselines, block after block."""

from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np

from dsp import gpsp
from dsp.compiling import Doubles, Indices, Singles
from dsp.estimate import Estimate
from dsp.refined import refined_solver
from dsp.refined.likelihood import analog, mismatch
from dsp.sensing import Spectrum
from dsp.settings import Settings


class ClassicSolver:
    """These methods must be told the sparsity. On "auto", the refined method counts for them."""

    def __init__(self, settings: Settings, method: str) -> None:
        self._settings, self._method = settings, method
        self._counter = refined_solver(replace(settings, memory="none"))
        self._last: gpsp.Iterate | None = None

    def reset(self) -> None:
        self._last = None

    def update(self, signs: Singles, received: int, elapsed: int) -> Estimate:
        settings, start = self._settings, self._last
        operator, known = settings.operator, settings.known
        sparsity = settings.sparsity or len(self._counter.update(signs, received, elapsed).support)
        if not sparsity:
            self.reset()
            return self._estimate(
                signs, np.empty(0, np.int64), np.zeros(len(known)), 0, True, False
            )

        problem = gpsp.Problem.of(
            settings.gpsp, sparsity, len(known), operator.group, received, settings.flips
        )
        if start and len(start.support) > sparsity:
            start = None  # it would not be feasible
        steps = gpsp.iterates(operator, known, signs, problem, start)
        [(count, last)] = deque(enumerate(islice(steps, settings.gpsp.max_iterations), 1), maxlen=1)
        self._last = None if settings.memory == "none" else last
        return self._estimate(signs, last.support, last.point.x, count, last.converged, bool(start))

    def _estimate(
        self,
        signs: Singles,
        support: Indices,
        x: Doubles,
        iterations: int,
        converged: bool,
        warm: bool,
    ) -> Estimate:
        """`x` weighs the known columns, then the support's."""
        operator, known = self._settings.operator, self._settings.known
        wrong = mismatch(analog(gpsp.beside(known, operator.columns(support)), x), signs)
        values = x[len(known) :].view(complex if operator.group == 2 else float)
        order = np.argsort(-np.abs(values), kind="stable")
        # Thresholds that got no weight, or one of the wrong sign, have set no scale.
        scale = x[0] if len(known) and x[0] > 0 else np.linalg.norm(values)
        estimate = Estimate(
            operator.length,
            support[order],
            values[order] / scale,
            wrong,
            iterations,
            converged,
            warm,
        )
        if isinstance(operator, Spectrum):
            estimate.frequencies = operator.frequencies(estimate.support)
        return estimate
