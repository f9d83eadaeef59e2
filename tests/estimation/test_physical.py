import dense
import numpy as np
import openfermion as of
import pytest

from fermion_shadow_chem.errors import ConvergenceError, InputError, TooLargeError
from fermion_shadow_chem.estimation.physical import nearest_physical_rdms
from fermion_shadow_chem.majorana.monomials import exact_moments
from fermion_shadow_chem.majorana.rdm import expand, rdm_map

SECTORS = [(4, 2, 2), (4, 3, 1), (4, 2, 0), (3, 2, 1), (3, 3, 1), (2, 1, 1), (3, 0, 1), (1, 1, 1)]


def sector_basis(m, n_alpha, n_beta):
    states, beta = np.arange(4**m), int("01" * m, 2)
    alphas, betas = np.bitwise_count(states & (beta << 1)), np.bitwise_count(states & beta)
    return np.flatnonzero((alphas == n_alpha) & (betas == n_beta))


def sector_state(m, n_alpha, n_beta, rng):
    vector, basis = np.zeros(4**m, dtype=complex), sector_basis(m, n_alpha, n_beta)
    vector[basis] = dense.random_state(2 * m, rng)[basis]
    return vector / np.linalg.norm(vector)


def rdms_of(vector):
    n, moments = len(vector).bit_length() - 1, exact_moments(vector, 2)
    maps = {k: rdm_map(n, k) for k in (1, 2)}
    return [expand(c + a @ moments[: a.shape[1]], n, k) for k, (c, a) in maps.items()]


def with_noise(tensors, size, rng):
    return [t + size * (rng.normal(size=t.shape) + 1j * rng.normal(size=t.shape)) for t in tensors]


@pytest.mark.parametrize("sector", SECTORS)
def test_the_rdms_of_a_state_are_left_alone(sector):
    exact = rdms_of(sector_state(*sector, np.random.default_rng(0)))
    for actual, expected in zip(nearest_physical_rdms(*exact, *sector[1:]), exact, strict=True):
        np.testing.assert_allclose(actual, expected, atol=1e-5)


@pytest.mark.parametrize("sector", SECTORS)
def test_noisy_rdms_become_physical_and_no_state_is_nearer(sector):
    (m, n_alpha, n_beta), rng = sector, np.random.default_rng(1)
    n, exact = 2 * m, rdms_of(sector_state(*sector, rng))
    noisy = with_noise(exact, 0.1, rng)
    one, two = nearest_physical_rdms(*noisy, n_alpha, n_beta)

    np.testing.assert_array_equal(two, -two.transpose(1, 0, 2, 3))
    for spin, count in enumerate((n_alpha, n_beta)):
        assert one[spin::2, spin::2].trace() == pytest.approx(count, abs=1e-12)
        contracted = np.einsum("prrq->pq", two[:, spin::2, spin::2])
        others = count - (np.arange(n) % 2 == spin)
        np.testing.assert_allclose(contracted, one * others, atol=1e-12)
    holes = of.map_two_pdm_to_two_hole_dm(two, one)
    particle_hole = of.map_two_pdm_to_particle_hole_dm(two, one)
    for tensor in (two, holes, particle_hole):
        matrix = tensor.transpose(0, 1, 3, 2).reshape(n * n, n * n)
        np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-12)
        assert np.linalg.eigvalsh(matrix)[0] > -1e-12

    # From the nearest point of a convex set, no member lies in the direction of the input.
    for other in [exact, *(rdms_of(sector_state(*sector, rng)) for _ in range(5))]:
        assert np.vdot(noisy[1] - two, other[1] - two).real < 1e-5


@pytest.mark.parametrize("real", [False, True])
def test_two_electrons_match_the_projection_on_density_matrices(real):
    """D is then the state itself, so the answer is a projection of eigenvalues on the simplex."""
    m, rng = 3, np.random.default_rng(2)
    block = with_noise([np.zeros((m * m, m * m))], 0.15, rng)[0]
    block = (block + block.conj().T).real if real else block + block.conj().T
    two = np.zeros((2 * m,) * 4, dtype=complex)
    two[0::2, 1::2, 0::2, 1::2] = -block.reshape((m,) * 4)
    two = two - two.transpose(1, 0, 2, 3)
    two = two - two.transpose(0, 1, 3, 2)
    values, vectors = np.linalg.eigh(block)
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, m * m + 1)).max()
    expected = vectors * np.maximum(values - shift, 0) @ vectors.conj().T
    actual = nearest_physical_rdms(np.zeros((2 * m, 2 * m)), two, 1, 1)[1]
    np.testing.assert_allclose(
        -actual[0::2, 1::2, 0::2, 1::2].reshape(m * m, -1), expected, atol=1e-5
    )


def test_failure_to_converge_is_reported():
    rng = np.random.default_rng(3)
    noisy = with_noise(rdms_of(sector_state(3, 2, 1, rng)), 0.1, rng)
    with pytest.raises(ConvergenceError, match="3 iterations"):
        nearest_physical_rdms(*noisy, 2, 1, max_iterations=3)


@pytest.mark.parametrize(
    ("n", "fill", "electrons", "error", "reason"),
    [
        (3, 0, (1, 1), InputError, "even number"),
        (4, 0, (3, 1), InputError, "0 … 2"),
        (4, 0, (1.5, 1), InputError, "whole numbers"),
        (4, np.nan, (1, 1), InputError, "NaN"),
        (34, 0, (1, 1), TooLargeError, "32 spin orbitals"),
    ],
)
def test_unusable_rdms_are_refused(n, fill, electrons, error, reason):
    with pytest.raises(error, match=reason):
        nearest_physical_rdms(np.zeros((n, n)), np.full((n,) * 4, fill), *electrons)
