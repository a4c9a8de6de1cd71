"""The paper's sweeps about (n, m, s) = (500, 250, 5): of GPSP's parameters, and of the problem."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

import dsp
from dsp.comparator import share_of
from tools.measure.cases import SMALL, Case
from tools.paper.trials import MEASURES, Instance, Solver, mean_scores, ours, print_table

CORRELATED = replace(SMALL, correlation=0.5)

Curves = dict[str, tuple[Case, Solver]]  # what each curve of a sweep runs at one value


@dataclass(frozen=True)
class Sweep:
    figure: str
    axis: str
    values: Sequence[float]
    curves: Callable[[float, dict[str, Solver]], Curves]  # given a value and the chosen methods
    logarithmic: bool = False

    def measure(self, solvers: dict[str, Solver], trials: int, seed: int) -> dict[str, np.ndarray]:
        """For each curve, the mean scores with a row for each value."""
        points = defaultdict(list)  # by case, so that each instance is made once
        for row, value in enumerate(self.values):
            for label, (case, solver) in self.curves(value, solvers).items():
                points[case].append((label, row, solver))
        scores = defaultdict(lambda: np.empty((len(self.values), len(MEASURES))))
        for case, runs in points.items():
            means = mean_scores(case, [solver for *_, solver in runs], trials, seed)
            for (label, row, _), mean in zip(runs, means, strict=True):
                scores[label][row] = mean
        return dict(scores)

    def show(self, scores: dict[str, np.ndarray], trials: int) -> None:
        print_table(
            f"{MEASURES[0]} against {self.axis}; trials: {trials}",
            ["", *(f"{value:g}" for value in self.values)],
            ([label, *(f"{snr:.1f}" for snr in rows[:, 0])] for label, rows in scores.items()),
        )


def _gpsp_at_each_m(solvers: dict[str, Solver], **settings: float) -> Curves:
    solver = ours("gpsp", gpsp=dsp.GpspSettings(**settings))
    sizes = (125, 250, 375, 500) if "gpsp" in solvers else ()
    return {f"gpsp, m = {m}": (replace(SMALL, m=m), solver) for m in sizes}


def _gpsp_with_outliers(share: float, solvers: dict[str, Solver]) -> Curves:
    solver = ours("gpsp", gpsp=dsp.GpspSettings(outliers=share_of(SMALL.m, share)))
    return {
        f"gpsp, {flips:.0%} flips{note}": (replace(case, flips=flips), solver)
        for case, note in ((SMALL, ""), (CORRELATED, ", correlated"))
        for flips in (0.02, 0.05, 0.1)
        if "gpsp" in solvers
    }


def _told(sparsity: int, solvers: dict[str, Solver]) -> Curves:
    """The leading methods, told a sparsity that need not be the true one."""

    def pruned(instance: Instance, true_sparsity: int) -> np.ndarray:
        x = solvers["gpsp"](instance, sparsity)
        x[np.argsort(-np.abs(x))[true_sparsity:]] = 0
        return x / np.linalg.norm(x)

    curves: Curves = {
        name: (SMALL, lambda instance, _, solver=solver: solver(instance, sparsity))
        for name, solver in solvers.items()
        if name in ("oracle", "refined", "abess", "gpsp")
    }
    if "gpsp" in solvers:
        curves[f"gpsp, pruned to {SMALL.s}"] = SMALL, pruned
    return curves


def _parameter(axis: str, name: str, values: Sequence[float]) -> Sweep:
    def curves(value: float, solvers: dict[str, Solver]) -> Curves:
        return _gpsp_at_each_m(solvers, **{name: value})

    return Sweep("parameters", axis, values, curves, logarithmic=True)


def _problem(axis: str, case: Case, field: str, values: Sequence[float]) -> Sweep:
    def curves(value: float, solvers: dict[str, Solver]) -> Curves:
        return {name: (replace(case, **{field: value}), solve) for name, solve in solvers.items()}

    return Sweep("methods", axis, values, curves)


SWEEPS = {
    "eta": _parameter("η", "eta", [0, *10.0 ** np.array([-8, -6, -4, -2, 0, 1, 2, 3, 4])]),
    "epsilon": _parameter("ε", "epsilon", 10.0 ** np.array([-10, -6, -4, -3, -2, -1, 0, 2, 6, 10])),
    "s": Sweep("parameters", "s, when the truth has 5", range(3, 11), _told),
    "k": Sweep("parameters", "k/m", (0.01, 0.03, 0.05, 0.07, 0.09, 0.14, 0.2), _gpsp_with_outliers),
    "sparsity": _problem("true sparsity", SMALL, "s", range(2, 11)),
    "m": _problem("m (correlated)", CORRELATED, "m", range(50, 751, 100)),
    "correlation": _problem("correlation", SMALL, "correlation", np.arange(1, 10) / 10),
    "flips": _problem("flip rate (correlated)", CORRELATED, "flips", (0, 0.05, 0.1, 0.15, 0.2)),
}
