import dense
import dense_shots
import numpy as np
import pytest
import scipy.linalg

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.pfaffians import pfaffian, shot_covariances
from fermion_shadow_chem.majorana.slater import (
    slater_overlap_terms,
    vacuum_superposition,
    with_ancillas,
)


def determinants(particles, n, rng):
    """Two in general position, and one of bare modes, which Clifford shots make singular."""
    generic = [dense_shots.random_orbitals(particles, n, rng) for _ in range(2)]
    return np.array([*generic, rng.permutation(np.eye(n))[:particles]])


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize(
    ("n", "particles"), [(2, 2), (3, 0), (3, 2), (4, 2), (4, 4), (5, 2), (5, 4)]
)
def test_terms_match_dense_matrices(kind, n, particles):
    rng = np.random.default_rng(0)
    q, bits = dense_shots.random_shots(kind, n, 14, rng)
    q[0] = np.eye(2 * n)
    orbitals = determinants(particles, n, rng)
    operators = [np.outer(dense_shots.slater_vector(phi), np.eye(2**n)[0]) for phi in orbitals]
    states = [dense_shots.shot_state(*shot) for shot in zip(q, bits, strict=True)]
    expected = [[dense_shots.degree_terms(h, chi) for h in operators] for chi in states]
    actual = slater_overlap_terms(orbitals, shot_covariances(q, bits))
    np.testing.assert_allclose(actual, expected, atol=1e-13)


def bordered_terms(orbitals, chi):
    """2ⁿ times the terms, from one Pfaffian of size 2n + τ at each root of unity.

    The border holds the Majorana coefficients of the creation operators.
    """
    particles, n = orbitals.shape
    border = np.kron(orbitals, [1, -1j])
    vacuum = np.kron(np.eye(n), [[0, 1], [-1, 0]])
    values = [
        pfaffian(np.block([[vacuum + z * chi, border.T], [-border, np.zeros((particles,) * 2)]]))
        for z in np.exp(2j * np.pi * np.arange(n + 1) / (n + 1))
    ]
    return (-1j) ** (particles // 2) * np.fft.fft(values) / (n + 1)


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize(
    ("n", "particles"), [(5, 2), (9, 6), (16, 8), (15, 10), (17, 12), (40, 10), (40, 20)]
)
def test_larger_sizes_match_one_large_pfaffian_per_point(kind, n, particles):
    rng = np.random.default_rng(1)
    shots = shot_covariances(*dense_shots.random_shots(kind, n, 4, rng))
    orbitals = determinants(particles, n, rng)
    expected = np.array([[bordered_terms(phi, chi) for phi in orbitals] for chi in shots])
    actual = 2.0**n * slater_overlap_terms(orbitals, shots)
    np.testing.assert_allclose(actual, expected, atol=1e-11, rtol=1e-10)


@pytest.mark.parametrize("angle", [1e-14, 1e-11, 1e-8, 1e-5, 1e-2])
def test_nearly_degenerate_shots(angle):
    n, rng = 12, np.random.default_rng(5)
    q, bits = dense_shots.random_shots("clifford", n, 10, rng)
    q[:2], bits[0] = np.eye(2 * n), 0
    generator = rng.normal(size=(2 * n, 2 * n))
    shots = shot_covariances(q @ scipy.linalg.expm(angle * (generator - generator.T)), bits)
    for particles in (2, 6):
        orbitals = determinants(particles, n, rng)
        expected = np.array([[bordered_terms(phi, chi) for phi in orbitals] for chi in shots])
        actual = 2.0**n * slater_overlap_terms(orbitals, shots)
        np.testing.assert_allclose(actual, expected, atol=1e-11, rtol=1e-11)


@pytest.mark.parametrize(("n", "particles"), [(1, 1), (2, 1), (1, 0)])
def test_mitigated_overlaps_are_exactly_unbiased(n, particles):
    rng = np.random.default_rng(2)
    vector, orbitals = dense.random_state(n, rng), determinants(particles, n, rng)
    extended = with_ancillas(orbitals)
    kraus = dense_shots.non_unital_channel(extended.shape[2], rng)
    q, bits, probability = dense_shots.every_shot(vacuum_superposition(vector, particles), kraus)
    terms = slater_overlap_terms(extended, shot_covariances(q, bits))
    mean = probability @ (terms @ (1 / dense_shots.eigenvalues(dense_shots.fidelities(kraus))))
    expected = [np.vdot(vector, dense_shots.slater_vector(phi)) for phi in orbitals]
    np.testing.assert_allclose(2 * mean, expected, atol=1e-11)


@pytest.mark.parametrize(("particles", "ancillas"), [(1, 1), (2, 2), (3, 1)])
def test_ancillas_keep_the_phase_of_the_overlap(particles, ancillas):
    rng = np.random.default_rng(3)
    vector, orbitals = dense.random_state(4, rng), dense_shots.random_orbitals(particles, 4, rng)
    state = vacuum_superposition(vector, particles)
    assert len(state) == 2 ** (4 + ancillas)
    measured = state[0] * np.vdot(state, dense_shots.slater_vector(with_ancillas(orbitals)))
    assert 2 * measured == pytest.approx(np.vdot(vector, dense_shots.slater_vector(orbitals)))


def test_many_determinants_give_the_same_as_one_at_a_time():
    rng = np.random.default_rng(4)
    shots = shot_covariances(*dense_shots.random_shots("haar", 7, 2, rng))
    orbitals = np.array([dense_shots.random_orbitals(4, 7, rng) for _ in range(263)])
    singly = np.concatenate([slater_overlap_terms(phi[None], shots) for phi in orbitals], axis=1)
    np.testing.assert_allclose(slater_overlap_terms(orbitals, shots), singly, atol=1e-15)


def test_unusable_determinants_are_refused():
    shots = np.zeros((1, 8, 8))
    with pytest.raises(InputError, match="with_ancillas"):
        slater_overlap_terms(np.eye(4)[None, :3], shots)
    with pytest.raises(InputError, match="orthonormal"):
        slater_overlap_terms(np.ones((1, 2, 4)), shots)
    with pytest.raises(InputError, match="5 modes"):
        slater_overlap_terms(np.eye(5)[None, :2], shots)
    with pytest.raises(InputError, match="n_particles=3"):
        vacuum_superposition(np.eye(4)[0], 3)
