import sys

import numpy as np
import pytest

import dsp
from tools.measure.cases import SMALL
from tools.paper import sweeps, trials


def test_sharing_instances_and_products_changes_no_score():
    methods = ["biht", "piht", "aop", "paop"]
    shared = sweeps.SWEEPS["flips"].measure(trials.solvers(methods), trials=1, seed=3)
    [(phi, x, signs)] = sweeps.CORRELATED.instances(1, np.random.default_rng(3))
    for method in methods:
        alone = dsp.snr_db(dsp.recover(phi, signs, SMALL.s, method=method).x, x)
        assert shared[method][1, 0] == pytest.approx(alone)  # the row of 5% flips


def test_without_abess_it_says_how_to_install_it(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "abess", None)
    assert list(trials.solvers(["abess", "gpsp"])) == ["gpsp"]
    assert "pip install abess" in caplog.text
