import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy import optimize

import dsp
from dsp import optimality, sensing
from dsp.optimality import Model, certify, is_local_minimiser, is_stationary, objective, solve
from tools.measure.cases import SMALL

EPSILON = 0.01


def model_of(a, s, k, eta):
    return Model(a, np.ones(len(a)), s, gpsp=dsp.GpspSettings(eta=eta, outliers=k))


def example(t, eta):
    """The paper's 3×4 example: A, its model, and its local minimiser."""
    a, c = np.array([[-1, t, t, 0], [1, t, 0, 0], [1, 0, t, t]]), 2 * EPSILON / (2 + eta)
    return a, model_of(a, 1, 1, eta), np.array([c, 0, 0, 0]), np.array([c + EPSILON, 0, 0])


def half_hessian(a, eta):
    return np.block([[a.T @ a + eta * np.eye(a.shape[1]), a.T], [a, np.eye(len(a))]])


def candidates(a, s, k, eta):
    """The best point for each choice of support and outliers. The global minimiser is one."""
    m, n = a.shape
    for support, outliers in product(combinations(range(n), s), combinations(range(m), k)):
        system = np.block([[a[:, support], np.eye(m)], [math.sqrt(eta) * np.eye(s, s + m)]])
        highest = np.r_[np.full(s, np.inf), np.where(np.isin(range(m), outliers), np.inf, 0)]
        target = np.r_[np.full(m, EPSILON), np.zeros(s)]
        z = optimize.lsq_linear(system, target, (-np.inf, highest), "bvls", tol=1e-14).x
        x = np.zeros(n)
        x[list(support)] = z[:s]
        yield x, np.where(np.abs(z[s:]) > 1e-15, z[s:], 0)


def stays(a, s, k, eta, x, y, tau):
    """The definition of a τ-stationary point, with projections written out."""
    r = a @ x + y - EPSILON
    u, v = x - 2 * tau * (a.T @ r + eta * x), y - 2 * tau * r
    u[np.argsort(-np.abs(u))[s:]] = 0
    rest = np.argsort(-v)[k:]
    v[rest] = np.minimum(v[rest], 0)
    return np.allclose(np.r_[u, v], np.r_[x, y], rtol=0, atol=1e-9 * tau)


@pytest.mark.parametrize(
    ("t", "eta", "certified"),
    [
        (0.01, 1, True),
        (0.4, 1, True),
        (0.412, 1, True),
        (0.413, 1, False),
        (2, 1, False),
        (0.2, 0.01, False),
        (0.2, 0.1, True),
        (0.2, 6, True),
        (0.2, 7, False),
    ],
)
def test_the_papers_example(t, eta, certified):
    a, model, x, y = example(t, eta)
    certificate = certify(model, x, y)
    assert is_local_minimiser(model, x, y)
    assert certificate.is_global is certified
    # The paper prints (4 + η)/(2 + η), which its own figure contradicts.
    assert certificate.tau == pytest.approx(min((4 + eta) / (2 * eta), 1 / (eta * t)))
    assert certificate.needed == pytest.approx(0.5 / np.linalg.eigvalsh(half_hessian(a, eta))[0])
    if certified:
        best = min(objective(model, *z) for z in candidates(a, 1, 1, eta))
        assert objective(model, x, y) == pytest.approx(best)


def test_a_local_minimiser_that_is_not_global_gets_no_certificate():
    a, model, x, y = example(2, 1)
    assert min(objective(model, *z) for z in candidates(a, 1, 1, 1)) < 0.9 * objective(model, x, y)
    assert not certify(model, x, y).is_global


def test_the_checks_agree_with_the_definitions_on_small_models():
    rng, eta, verdicts = np.random.default_rng(0), 1.0, set()
    for s, k in [(1, 0), (1, 1), (2, 2)] * 8:
        a = (rng.standard_normal((5, 3)) * [1, 0.3, 0.05]).astype(np.float32).astype(float)
        model, points = model_of(a, s, k, eta), list(candidates(a, s, k, eta))
        best = min(points, key=lambda z: objective(model, *z))
        assert is_stationary(model, *best, 0.5 / np.linalg.eigvalsh(half_hessian(a, eta))[-1])
        for x, y in points:
            assert is_local_minimiser(model, x, y) == stays(a, s, k, eta, x, y, 1e-5)
            for tau in 0.01, 0.3, 1, 10:
                assert is_stationary(model, x, y, tau) == stays(a, s, k, eta, x, y, tau)
            verdicts.add(certified := certify(model, x, y).is_global)
            if certified:
                assert objective(model, x, y) == pytest.approx(objective(model, *best))
    assert verdicts == {True, False}


def test_points_that_are_not_minimisers():
    a, model, x, y = example(0.2, 1)
    assert not is_local_minimiser(model, 1.001 * x, y)
    assert is_local_minimiser(model, 1.001 * x, y, tolerance=1e-2)
    assert not is_local_minimiser(model, x, 1.001 * y)
    assert not is_local_minimiser(model_of(a, 2, 1, 1), x, y)  # room for another entry
    assert not is_local_minimiser(model_of(a, 1, 2, 1), x, y)  # room for another outlier
    assert not is_local_minimiser(model_of(a, 1, 0, 1), x, y)  # infeasible
    assert certify(model, 0 * x, 0 * y).tau == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: sensing.gaussian(60, 40),
        lambda: sensing.Spectrum(64),
        lambda: sensing.Pilot(sensing.qpsk(32), 16),
    ],
    ids=["dense", "spectrum", "pilot"],
)
def test_gpsp_settles_on_a_local_minimiser(make):
    phi, rng = make(), np.random.default_rng(1)
    signs = dsp.compare(
        phi.apply(dsp.signals.sparse(phi.length, 2, rng)), rng, noise=0.3, flips=0.1
    )
    present = np.arange(phi.rows) % 7 > 0
    model = Model(phi, signs, 2, present=present)
    x, y = solve(model)
    assert is_local_minimiser(model, x, y)
    a = phi.columns(np.arange(phi.length)).T * (signs * present)[:, None].astype(float)
    needed = 0.5 / np.linalg.eigvalsh(half_hessian(a, 1e-4))[0]
    assert certify(model, x, y).needed == pytest.approx(needed, rel=1e-5)


def test_without_settling_it_stops_where_recover_does():
    [(phi, _, signs)] = SMALL.instances(1, np.random.default_rng(2))
    model = Model(phi, signs, 5)
    x, y = solve(model, settle=False)
    assert x / np.linalg.norm(x) == pytest.approx(dsp.recover(phi, signs, 5, method="gpsp").x)
    assert objective(model, *solve(model)) < objective(model, x, y)


def test_a_minimiser_can_contradict_more_than_k_signs():
    """Lemma 4.2 says that it cannot, if η = 0."""
    a = np.array([[1.0], [1], [1], [-1], [-1]])
    model = model_of(a, 1, 1, eta=0)
    x, y = min(candidates(a, 1, 1, 0), key=lambda z: objective(model, *z))
    assert is_local_minimiser(model, x, y)
    assert np.count_nonzero(a @ x < 0) == 2
    assert certify(model, x, y).needed == math.inf


def test_the_error_bound():
    # 800·(10·ln 500 + 20·ln 700 + ln 200) = 158,772.4
    rows = optimality.measurements_needed(500, 5, delta=0.05, theta=0.01)
    assert rows == 158_773
    terms = {"noise": 0.1, "delta": 0.05, "theta": 0.01}
    bound = optimality.error_bound(500, 200_000, 5, outliers=35_000, **terms)
    assert bound == pytest.approx((math.sqrt(2), 0.99))  # φ = 1/4
    with pytest.raises(ValueError, match="needs 158773 rows"):
        optimality.error_bound(500, rows - 1, 5, outliers=0, **terms)
    with pytest.raises(ValueError, match="at most 0"):
        optimality.error_bound(500, rows, 5, outliers=rows // 2, **terms)


def test_bad_arguments_are_named():
    _, model, x, y = example(0.2, 1)
    for name, call in {
        "x must": lambda: objective(model, x[:3], y),
        "y must be a": lambda: certify(model, x, y * np.nan),
        "real": lambda: objective(model, 1j * x, y),
        "tau": lambda: is_stationary(model, x, y, 0),
        "tolerance": lambda: is_local_minimiser(model, x, y, math.nan),
        "delta": lambda: optimality.measurements_needed(500, 5, 0, 0.01),
    }.items():
        with pytest.raises(ValueError, match=name):
            call()
