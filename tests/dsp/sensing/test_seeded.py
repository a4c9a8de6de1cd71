"""The recipe for seeded matrices is part of the formats, and must never change."""

import math

import numpy as np
import pytest
from scipy.signal import max_len_seq

from dsp import sensing


def word(seed, number):
    """The recipe as the docs give it."""
    z = (seed + (number + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def normal(w):
    return math.sqrt(-2 * math.log((w // 2**32 + 0.5) / 2**32)) * math.cos(
        2 * math.pi * (w % 2**32) / 2**32
    )


def test_the_words_are_splitmix64():
    assert [word(0, 0), word(0, 1)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@pytest.mark.parametrize("seed", [0, 7, 2**64 - 1])
def test_matrices_follow_the_recipe(seed):
    words = [[word(seed, 5 * i + j) for j in range(5)] for i in range(3)]
    expected = np.array([[normal(w) for w in row] for row in words])
    np.testing.assert_array_equal(sensing.gaussian(3, 5, seed).matrix, expected.astype(np.float32))

    for j in range(1, 5):
        expected[:, j] = 0.6 * expected[:, j - 1] + 0.8 * expected[:, j]
    np.testing.assert_allclose(sensing.gaussian(3, 5, seed, 0.6).matrix, expected, rtol=1e-6)

    signs = [[1 if w >> 63 else -1 for w in row] for row in words]
    np.testing.assert_array_equal(sensing.rademacher(3, 5, seed).matrix, signs)
    np.testing.assert_array_equal(sensing.qpsk(2, seed).view(float), signs[0][:4])


def test_correlated_rows_have_the_papers_covariance():
    matrix = sensing.gaussian(40_000, 4, 3, correlation=0.5).matrix
    lags = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    np.testing.assert_allclose(np.cov(matrix.T), 0.5**lags, atol=0.03)


def test_m_sequences_are_scipys():
    for bits in range(2, 21):
        assert ((sensing.m_sequence(2**bits - 1) > 0) == max_len_seq(bits)[0]).all()
