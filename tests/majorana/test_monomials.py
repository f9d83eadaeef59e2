from itertools import combinations
from math import comb

import dense
import numpy as np
import pytest

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana.monomials import (
    binomials,
    columns,
    determinant_moments,
    exact_moments,
    monomials,
    offsets,
    relabel,
)


def test_each_degree_is_in_colex_order_after_the_lower_ones():
    n = 5
    assert offsets(n, 3).tolist() == [0, 45, 255, 465]
    assert binomials(n, 3).tolist() == [[comb(a, i) for i in range(7)] for a in range(11)]
    for k in range(1, n + 1):
        expected = sorted(combinations(range(2 * n), 2 * k), key=lambda s: s[::-1])
        assert monomials(n, k).tolist() == [list(s) for s in expected]
        assert columns(n, monomials(n, k)).tolist() == list(range(*offsets(n, k)[-2:]))


def test_columns_are_exact_past_32_bits():
    assert columns(100, [list(range(192, 200))])[0] == sum(comb(200, d) for d in (2, 4, 6, 8)) - 1


@pytest.mark.parametrize("sparse", [False, True])
def test_exact_moments_match_dense_matrices(sparse):
    n, rng = 4, np.random.default_rng(0)
    vector = dense.random_state(n, rng) * (rng.random(2**n) < (0.5 if sparse else 1))
    expected = [
        vector.conj() @ dense.monomial(n, s) @ vector for k in range(1, 5) for s in monomials(n, k)
    ]
    np.testing.assert_allclose(exact_moments(vector, 4), expected, atol=1e-13)


def test_determinant_moments_match_dense_matrices():
    for k in (1, 2, 3):
        expected = [dense.monomial(4, s)[0b1011, 0b1011] for s in monomials(4, k)]
        actual = determinant_moments(monomials(4, k), np.array([1, 0, 1, 1], dtype=np.uint8))
        np.testing.assert_array_equal(actual, expected)


def test_relabelling_gives_the_same_operator_on_the_new_modes():
    mode_map, indices = [2, 0, 3], monomials(3, 2)
    moved, signs = relabel(indices, mode_map)
    assert (np.diff(moved) > 0).all()
    for old, new, sign in zip(indices, moved, signs, strict=True):
        expected = dense.monomial(4, [2 * mode_map[a // 2] + a % 2 for a in old])
        np.testing.assert_array_equal(sign * dense.monomial(4, new), expected)


@pytest.mark.parametrize("indices", [[[1, 0]], [[2, 2]], [[0, 6]], [[-1, 2]], [[0, 1, 2]], [0, 1]])
def test_malformed_indices_are_refused(indices):
    with pytest.raises(InputError, match="Majorana indices"):
        columns(3, indices)


def test_impossible_requests_are_refused():
    with pytest.raises(TooLargeError, match="memory"):
        monomials(100, 5)
    with pytest.raises(TooLargeError, match="too many"):
        offsets(100, 20)
    with pytest.raises(InputError, match="shape"):
        exact_moments(np.ones(6), 1)
    with pytest.raises(InputError, match="distinct"):
        relabel([[0, 1]], [1, 1])
