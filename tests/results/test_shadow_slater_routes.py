import dense_shots
import numpy as np
import pytest
import scipy.linalg

from fermion_shadow_chem.majorana import slater
from fermion_shadow_chem.majorana.pfaffians import shot_covariances


def terms(monkeypatch, orbitals, shots, *, pencil):
    monkeypatch.setattr(slater, "_prefers_pencil", lambda n, particles: pencil)
    return slater.slater_overlap_terms(orbitals, shots)


def determinants(particles, n, rng):
    """One in general position, and two of bare modes, which Clifford shots make singular."""
    bare = [np.eye(n)[:particles], rng.permutation(np.eye(n))[:particles]]
    return np.array([dense_shots.random_orbitals(particles, n, rng), *bare])


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize(("n", "particles"), [(2, 2), (4, 2), (5, 2), (5, 4)])
def test_the_pencil_matches_dense_matrices(monkeypatch, kind, n, particles):
    rng = np.random.default_rng(0)
    q, bits = dense_shots.random_shots(kind, n, 6, rng)
    orbitals = determinants(particles, n, rng)
    operators = [np.outer(dense_shots.slater_vector(phi), np.eye(2**n)[0]) for phi in orbitals]
    states = [dense_shots.shot_state(*shot) for shot in zip(q, bits, strict=True)]
    expected = [[dense_shots.degree_terms(h, chi) for h in operators] for chi in states]
    actual = terms(monkeypatch, orbitals, shot_covariances(q, bits), pencil=True)
    np.testing.assert_allclose(actual, expected, atol=1e-13)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-7, 1e-3, 1])
@pytest.mark.parametrize(("n", "particles"), [(14, 4), (19, 12), (48, 24)])
def test_both_routes_agree_on_and_near_degenerate_shots(monkeypatch, n, particles, angle):
    rng = np.random.default_rng(1)
    q, bits = dense_shots.random_shots("clifford", n, 8, rng)
    q[:2], bits[0] = np.eye(2 * n), 0
    # Every pair of modes in (|00⟩ + |11⟩)/√2, so that all c_b are equal.
    q[2], bits[2] = np.eye(2 * n), 0
    q[2, : n // 2 * 4, : n // 2 * 4] = np.kron(np.eye(n // 2), np.eye(4)[[0, 3, 1, 2]])
    generator = rng.normal(size=(2 * n, 2 * n))
    shots = shot_covariances(q @ scipy.linalg.expm(angle * (generator - generator.T)), bits)
    orbitals = determinants(particles, n, rng)
    by_node, by_pencil = (terms(monkeypatch, orbitals, shots, pencil=p) for p in (False, True))
    scale = np.maximum(abs(by_node).max(axis=(1, 2), keepdims=True), 0.5**n)
    np.testing.assert_allclose(by_pencil / scale, by_node / scale, atol=1e-10)
