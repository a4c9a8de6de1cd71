import numpy as np
import pytest
from scipy import stats

from dsp.refined import likelihood

RNG = np.random.default_rng(0)
Z = np.linspace(-9, 9, 1001, dtype=np.float32)
SIGNS = RNG.choice(np.array([-2.5, -1, 0, 1], np.float32), Z.size)


@pytest.mark.parametrize("rate", [0.001, 0.05, 0.4])
def test_the_fast_likelihood_and_its_derivatives_are_scipys(rate):
    rows = likelihood.weigh(Z, SIGNS, likelihood.flip_odds(rate))
    count, z = np.abs(SIGNS), Z.astype(float)
    plus = rate + (1 - 2 * rate) * stats.norm.cdf(z)
    p, sign = np.where(SIGNS > 0, plus, 1 - plus), np.sign(SIGNS)
    by_z = (1 - 2 * rate) * stats.norm.pdf(z)
    by_odds = (1 - 2 * stats.norm.cdf(z)) * rate * (1 - 2 * rate)
    precision = count / (plus * (1 - plus))

    assert rows.likelihood == pytest.approx(count @ np.log(2 * p), abs=0.01)
    np.testing.assert_allclose(rows.slope, count * sign * by_z / p, atol=1e-3)
    np.testing.assert_allclose(rows.weight, precision * by_z**2, atol=1e-4)
    np.testing.assert_allclose(rows.cross, precision * by_z * by_odds, atol=1e-4)
    assert rows.flip_slope == pytest.approx(count @ (sign * by_odds / p), rel=1e-3)
    assert rows.flip_weight == pytest.approx(precision @ by_odds**2, rel=1e-3)


def test_the_fit_finds_the_weights_and_the_flip_rate():
    columns, w = RNG.standard_normal((3, 100_000), np.float32), np.array([3.0, -2, 0.5])
    signs = np.sign(w @ columns + RNG.standard_normal(100_000)) * RNG.choice(
        [1, -1], 100_000, p=[0.9, 0.1]
    )
    posterior, *_ = likelihood.maximise(
        columns, signs.astype(np.float32), np.zeros(4), np.zeros(4), 1e-3 * np.eye(4)
    )
    errors = (posterior.theta - [likelihood.flip_odds(0.1), *w]) / np.sqrt(
        posterior.covariance.diagonal()
    )
    assert posterior.converged
    assert np.abs(errors).max() < 3.5
