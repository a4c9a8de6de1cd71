from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsp
from dsp import gpsp
from tests.dsp import plain_gpsp
from tools.measure.cases import SMALL, Case


def test_the_papers_projection_example():
    y = np.array([3.0, 2, 2, 0, -2])
    assert gpsp.project_outliers(y, 3).tolist() == [3, 2, 2, 0, -2]
    assert gpsp.project_outliers(y, 2).tolist() in ([3, 2, 0, 0, -2], [3, 0, 2, 0, -2])


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=40), st.integers(0, 45))
def test_projections_match_the_plain_ones_even_on_ties(entries, count):
    vector = np.array(entries, float)
    assert (gpsp.project_outliers(vector, count) == plain_gpsp.keep_outliers(vector, count)).all()
    expected = plain_gpsp.keep_largest(vector, count)
    gpsp.project_sparse(vector, count, 1)
    assert (vector == expected).all()


def test_a_pair_of_columns_is_kept_or_dropped_together():
    x = np.array([3.0, 0.1, 2.5, 2.5, 0.0, 1.0])
    gpsp.project_sparse(x, 1, 2)
    assert x.tolist() == [0, 0, 2.5, 2.5, 0, 0]


@given(
    st.integers(0, 2**32), st.integers(1, 6), st.integers(0, 8), st.sampled_from(["dense", "tones"])
)
def test_iterates_are_feasible_and_the_objective_never_rises(seed, s, k, kind):
    rng = np.random.default_rng(seed)
    operator = dsp.sensing.gaussian(40, 60, seed) if kind == "dense" else dsp.sensing.Spectrum(40)
    signs = rng.choice(np.array([-1, 0, 1], np.float32), 40, p=[0.45, 0.1, 0.45])
    problem = gpsp.Problem.of(dsp.GpspSettings(outliers=k), s, 0, operator.group, 40, None)

    values = [0.01**2 * np.count_nonzero(signs)]
    for support, (x, y, _, f), _ in islice(
        gpsp.iterates(operator, np.empty((0, 40), np.float32), signs, problem), 60
    ):
        assert len(set(support)) == len(support) <= s
        assert np.count_nonzero(y > 0) <= k
        r = signs * (x @ operator.columns(support)) + y - 0.01 * np.abs(signs).astype(float)
        assert f == pytest.approx(r @ r + 1e-4 * x @ x)
        values.append(f)
    assert all(after <= before * (1 + 1e-12) for before, after in pairwise(values))


@pytest.mark.parametrize(
    "settings", [{}, {"eta": 1.0, "epsilon": 1.0, "beta": 0.3}, {"tolerance": 0.02}]
)
def test_the_compiled_solver_is_the_plain_one(settings):
    for phi, _, signs in Case(120, 100, 4).instances(15, np.random.default_rng(0)):
        x, iterations = plain_gpsp.gpsp(phi.matrix, signs, 4, **settings)
        estimate = dsp.recover(phi, signs, 4, method="gpsp", gpsp=dsp.GpspSettings(**settings))
        np.testing.assert_allclose(estimate.x, x / np.linalg.norm(x), atol=1e-8)
        assert (estimate.iterations, estimate.converged) == (iterations, True)


def test_the_warm_start_is_the_plain_one():
    rng = np.random.default_rng(1)
    phi, x = SMALL.operator(rng), None
    tracker = dsp.Tracker(phi, 5, method="gpsp")
    for block, (_, signs) in enumerate(SMALL.stream(phi, 6, rng)):
        x, _ = plain_gpsp.gpsp(phi.matrix, signs, 5, start=x)
        estimate = tracker.update(signs)
        np.testing.assert_allclose(estimate.x, x / np.linalg.norm(x), atol=1e-8)
        assert estimate.warm == (block > 0)


def test_the_iteration_limit_is_reported():
    phi, _, signs = next(SMALL.instances(1, np.random.default_rng(2)))
    estimate = dsp.recover(phi, signs, 5, method="gpsp", gpsp=dsp.GpspSettings(max_iterations=1))
    assert (estimate.iterations, estimate.converged) == (1, False)


def test_accuracy_on_the_papers_example():
    instances = SMALL.instances(200, np.random.default_rng(3))
    snr = [dsp.snr_db(dsp.recover(phi, c, 5, method="gpsp").x, x) for phi, x, c in instances]
    assert np.mean(snr) >= 17.4


@pytest.mark.parametrize("bad", [{"eta": -1}, {"epsilon": 0}, {"beta": 1}, {"outliers": 1.5}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        dsp.GpspSettings(**bad)


def test_signs_of_one_kind_are_solved_like_any_others():
    a = np.array([[-1, 0.2, 0.2, 0], [1, 0.2, 0, 0], [1, 0, 0.2, 0.2]])
    x, _ = plain_gpsp.gpsp(a, np.ones(3), 1)
    assert dsp.recover(a, np.ones(3), 1, method="gpsp").x == pytest.approx(x / np.linalg.norm(x))
