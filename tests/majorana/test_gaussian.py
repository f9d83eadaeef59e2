import dense_shots
import numpy as np
import pytest

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana.gaussian import GaussianState


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize("n", [1, 5])
def test_vectors_of_pure_states_of_either_parity(kind, n):
    q, bits = dense_shots.random_shots(kind, n, 12, np.random.default_rng(0))
    for rotation, z in zip(q, 1.0 - 2.0 * bits, strict=True):
        covariance, density = dense_shots.gaussian_density(rotation, z)
        vector = GaussianState(covariance).to_vector()
        np.testing.assert_allclose(np.outer(vector, vector.conj()), density, atol=1e-12)


@pytest.mark.parametrize("particles", [0, 1, 3, 4])
def test_a_determinant_from_complex_orbitals(particles):
    orbitals = dense_shots.random_orbitals(particles, 4, np.random.default_rng(1))
    state = GaussianState.from_orbitals(orbitals)
    overlap = np.vdot(dense_shots.slater_vector(orbitals), state.to_vector())
    assert abs(overlap) == pytest.approx(1, abs=1e-12)
    assert (state.occupation is None) == (0 < particles < 4)


def test_basis_states_are_recognised_at_any_size():
    assert GaussianState.from_occupation([1, 1, 0]).to_vector()[0b110] == 1
    bits = np.random.default_rng(2).integers(0, 2, 100)
    state = GaussianState.from_occupation(bits)
    assert state.n_modes == 100
    assert state.occupation.tolist() == bits.tolist()
    with pytest.raises(TooLargeError, match="100 modes"):
        state.to_vector()


def test_a_mixed_state_has_no_vector_and_no_occupation():
    state = GaussianState([[0, 0.5], [-0.5, 0]])
    assert state.occupation is None
    with pytest.raises(InputError, match="mixed"):
        state.to_vector()


@pytest.mark.parametrize(
    ("make", "argument", "reason"),
    [
        (GaussianState, np.zeros((3, 3)), "shape"),
        (GaussianState, np.eye(2), "antisymmetric"),
        (GaussianState, [[0, 1j], [-1j, 0]], "real"),
        (GaussianState, [[0, 2], [-2, 0]], "singular value is 2"),
        (GaussianState, [[0, np.nan], [0, 0]], "finite"),
        (GaussianState, "vacuum", "array of numbers"),
        (GaussianState.from_occupation, [0, 2], "0 or 1"),
        (GaussianState.from_orbitals, [[1, 1, 0]], "orthonormal"),
        (GaussianState.from_orbitals, np.eye(3)[:, :2], "Transpose"),
    ],
)
def test_what_is_not_a_state_is_refused(make, argument, reason):
    with pytest.raises(InputError, match=reason):
        make(argument)
