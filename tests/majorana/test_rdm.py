from functools import reduce
from itertools import product

import dense
import numpy as np
import openfermion as of
import pytest

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana.monomials import exact_moments
from fermion_shadow_chem.majorana.rdm import compact, expand, rdm_map


def openfermion_rdm(vector, n, k):
    lower = [of.get_sparse_operator(of.FermionOperator(f"{p}"), n) for p in range(n)]
    tuples = list(product(range(n), repeat=k))
    bras = np.array([reduce(lambda v, p: lower[p] @ v, t, vector) for t in tuples])
    kets = np.array([reduce(lambda v, p: lower[p] @ v, t[::-1], vector) for t in tuples])
    return (bras.conj() @ kets.T).reshape((n,) * (2 * k))


@pytest.mark.parametrize(("n", "k"), [(1, 1), (5, 1), (5, 2), (6, 3), (5, 4), (3, 3)])
def test_rdms_match_openfermions_operators(n, k):
    vector = dense.random_state(n, np.random.default_rng(1))
    expected = openfermion_rdm(vector, n, k)
    constant, matrix = rdm_map(n, k)
    values = constant + matrix @ exact_moments(vector, k)
    np.testing.assert_allclose(values, compact(expected).ravel(), atol=1e-13)
    np.testing.assert_allclose(expand(values, n, k), expected, atol=1e-13)
    np.testing.assert_allclose(expand(abs(values), n, k, signed=False), abs(expected), atol=1e-13)


def test_infinite_error_bars_leave_the_structural_zeros():
    errors = expand(np.full((3, 3), np.inf), 3, 2, signed=False)
    assert errors[1, 0, 0, 2] == np.inf
    assert errors[1, 1, 0, 2] == errors[0, 1, 2, 2] == 0


def test_a_caller_cannot_spoil_the_cached_map():
    with pytest.raises(ValueError, match="read-only"):
        rdm_map(4, 2)[1].data[0] = 7


def test_impossible_requests_are_refused():
    with pytest.raises(TooLargeError, match="4-RDM of 60 modes"):
        rdm_map(60, 4)
    with pytest.raises(TooLargeError, match="compact form"):
        expand(np.zeros((1, 1)), 12, 12)
    with pytest.raises(InputError, match="k=4"):
        rdm_map(3, 4)
    with pytest.raises(InputError, match="shape"):
        expand(np.zeros(5), 3, 2)
    with pytest.raises(InputError, match="equal length"):
        compact(np.zeros((3, 4)))
