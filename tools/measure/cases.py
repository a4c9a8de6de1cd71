"""The standard instances, and the oracle that they are judged against."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import optimize, special

import dsp

NOISE = 0.1


@dataclass(frozen=True)
class Case:
    """The paper's examples: Gaussian rows, noise 0.1, and an exact share of flips."""

    n: int
    m: int
    s: int
    flips: float = 0.05
    correlation: float = 0.0

    def __str__(self) -> str:
        return f"({self.n}, {self.m}, {self.s})"

    def operator(self, rng: np.random.Generator) -> dsp.sensing.Dense:
        return dsp.sensing.gaussian(self.m, self.n, int(rng.integers(2**63)), self.correlation)

    def signs(
        self, phi: dsp.sensing.Operator, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return dsp.compare(phi.apply(x), rng, noise=NOISE, flips=self.flips)

    def instances(
        self, trials: int, rng: np.random.Generator
    ) -> Iterator[tuple[dsp.sensing.Dense, np.ndarray, np.ndarray]]:
        """Φ, x and the signs, all new in each trial."""
        for _ in range(trials):
            phi, x = self.operator(rng), dsp.signals.sparse(self.n, self.s, rng)
            yield phi, x, self.signs(phi, x, rng)

    def stream(
        self, phi: dsp.sensing.Operator, blocks: int, rng: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The drifting stream: x and the signs of each block."""
        signals = islice(dsp.signals.drifting(self.n, self.s, rng), blocks)
        return [(x, self.signs(phi, x, rng)) for x in signals]


SMALL, MEDIUM, LARGE = Case(500, 250, 5), Case(2000, 1000, 20), Case(5000, 2500, 50)


def oracle(
    phi: dsp.sensing.Dense, signs: np.ndarray, truth: np.ndarray, flips: float
) -> np.ndarray:
    """The likelihood fit, given the true support and flip rate and started from the truth.

    It shares no code with the solver. Its ridge is s/64.
    """
    support = np.flatnonzero(truth)
    a = phi.matrix[:, support].astype(float) * signs[:, None]
    ridge, rate = support.size / 64, max(flips, 1e-9)

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        z = a @ w
        p = rate + (1 - 2 * rate) * special.ndtr(z)
        slope = (1 - 2 * rate) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / p
        return ridge * w @ w / 2 - np.log(p).sum(), ridge * w - slope @ a

    w = optimize.minimize(loss, 5 * truth[support], jac=True, method="L-BFGS-B").x
    x = np.zeros(truth.size)
    x[support] = w / np.linalg.norm(w)
    return x
