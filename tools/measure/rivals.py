"""Other people's solvers, behind the same small interface as the oracle.

abess is under the GPL, so it is no dependency of this project: it is used only if it is there.
"""

import logging
from collections.abc import Callable

import numpy as np

Rival = Callable[[np.ndarray, np.ndarray, int], np.ndarray]  # Φ, signs, sparsity -> x of unit norm


def abess() -> Rival | None:
    """Best-subset logistic regression on one thread, or None, after saying how to install it."""
    try:
        from abess import LogisticRegression
    except ImportError:
        logging.warning("abess is left out. To compare with it: .venv/bin/pip install abess")
        return None

    def solve(matrix: np.ndarray, signs: np.ndarray, sparsity: int) -> np.ndarray:
        model = LogisticRegression(support_size=[sparsity], fit_intercept=False, thread=1)
        x = model.fit(matrix, (signs > 0).astype(float)).coef_
        return x / (np.linalg.norm(x) or 1)

    return solve
