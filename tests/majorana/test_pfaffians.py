import dense
import dense_shots
import numpy as np
import pytest
from pfapack.pfaffian import pfaffian as reference_pfaffian

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.monomials import monomials, offsets
from fermion_shadow_chem.majorana.pfaffians import (
    add_all_monomials,
    monomial_values,
    pfaffian,
    shot_covariances,
)


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("density", [1, 0.2])
def test_pfaffians_match_pfapack(imaginary, density):
    rng = np.random.default_rng(0)
    for size in (2, 4, 10):
        shape = (3, 7, size, size)
        a = (rng.normal(size=shape) + imaginary * rng.normal(size=shape)) * (
            rng.random(shape) < density
        )
        a -= a.swapaxes(2, 3)
        actual = pfaffian(a)
        expected = [[reference_pfaffian(matrix) for matrix in row] for row in a]
        np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-12)
        assert actual.dtype == a.dtype


def test_pfaffians_of_empty_and_odd_matrices():
    assert pfaffian(np.zeros((0, 0))) == 1
    assert pfaffian([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]]) == 0


@pytest.mark.parametrize("kind", ["haar", "clifford"])
def test_monomials_of_a_shot_match_dense_matrices(kind):
    n = 4
    q, bits = dense_shots.random_shots(kind, n, 70, np.random.default_rng(1))
    covariances = shot_covariances(q, bits)
    states = [dense_shots.shot_state(*shot) for shot in zip(q, bits, strict=True)]
    sums = []
    for k in range(1, n + 1):
        expected = np.array([dense_shots.expectations(chi, k) for chi in states])
        values = monomial_values(covariances, monomials(n, k))
        np.testing.assert_allclose(values, expected, atol=1e-12)
        sums.extend(expected.sum(axis=0))
        out = np.full(offsets(n, k)[k], 5.0)
        add_all_monomials(covariances, k, out)
        np.testing.assert_allclose(out - 5, sums, atol=1e-11)


@pytest.mark.parametrize("n", [2, 3])
def test_mitigated_monomials_are_exactly_unbiased(n):
    rng = np.random.default_rng(2)
    vector, kraus = dense.random_state(n, rng), dense_shots.non_unital_channel(n, rng)
    q, bits, probability = dense_shots.every_shot(vector, kraus)
    f = dense_shots.eigenvalues(dense_shots.fidelities(kraus))
    covariances = shot_covariances(q, bits)
    for k in range(1, n + 1):
        mean = probability @ monomial_values(covariances, monomials(n, k)) / f[k]
        expected = dense_shots.expectations(np.outer(vector, vector.conj()), k)
        np.testing.assert_allclose(mean, expected, atol=1e-11)


def test_mismatched_shapes_are_refused():
    with pytest.raises(InputError, match="bits"):
        shot_covariances(np.zeros((2, 6, 6)), np.zeros((2, 4)))
    with pytest.raises(InputError, match="0 … 5"):
        monomial_values(np.zeros((2, 6, 6)), [[0, 6]])
    with pytest.raises(InputError, match=r"\(30,\)"):
        add_all_monomials(np.zeros((2, 6, 6)), 2, np.zeros(15))
    with pytest.raises(InputError, match="square"):
        pfaffian(np.zeros((2, 4)))
