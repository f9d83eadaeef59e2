from math import comb

import dense
import dense_shots
import numpy as np
import pytest
import scipy.linalg
from scipy.stats import ortho_group

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.overlaps import gaussian_overlap_terms, vacuum_terms
from fermion_shadow_chem.majorana.pfaffians import pfaffian, shot_covariances


def block_covariance(mu):
    return np.kron(np.diag(mu), [[0.0, 1.0], [-1.0, 0.0]])


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize(
    "mu", [[1], [1, -1, 1], [0.3, -0.8, 1, 0.5], [1, 0, -1, 1, 0], [0, 0, 0.4, 0], [0, 0, 0]]
)
def test_terms_match_dense_matrices(kind, mu):
    q, bits = dense_shots.random_shots(kind, len(mu), 13, np.random.default_rng(0))
    covariance, density = dense_shots.gaussian_density(q[0], mu)
    expected = [
        dense_shots.degree_terms(density, dense_shots.shot_state(*shot))
        for shot in zip(q, bits, strict=True)
    ]
    actual = gaussian_overlap_terms(covariance, shot_covariances(q, bits))
    np.testing.assert_allclose(actual, expected, atol=1e-13)


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize("n", [3, 5])
def test_calibration_terms_match_dense_matrices(kind, n):
    q, bits = dense_shots.random_shots(kind, n, 11, np.random.default_rng(1))
    vacuum = np.diag(np.eye(2**n)[0])
    expected = np.array(
        [
            dense_shots.degree_terms(vacuum, dense_shots.shot_state(*shot))
            for shot in zip(q, bits, strict=True)
        ]
    ) * [2**n / comb(n, k) for k in range(n + 1)]
    np.testing.assert_allclose(vacuum_terms(q, bits), expected, atol=1e-13)


@pytest.mark.parametrize("n", [2, 3])
def test_calibration_and_overlaps_are_exactly_unbiased(n):
    rng = np.random.default_rng(2)
    vector, kraus = dense.random_state(n, rng), dense_shots.non_unital_channel(n, rng)
    f = dense_shots.eigenvalues(dense_shots.fidelities(kraus))
    q, bits, probability = dense_shots.every_shot(np.eye(2**n)[0], kraus)
    np.testing.assert_allclose(probability @ vacuum_terms(q, bits), f, atol=1e-12)

    q, bits, probability = dense_shots.every_shot(vector, kraus)
    rotation = ortho_group.rvs(2 * n, random_state=rng)
    covariance, density = dense_shots.gaussian_density(rotation, [0, 0.7, -1][:n])
    mean = probability @ gaussian_overlap_terms(covariance, shot_covariances(q, bits)) @ (1 / f)
    assert mean == pytest.approx(vector.conj() @ density @ vector, abs=1e-11)


@pytest.mark.parametrize("kind", ["haar", "clifford"])
@pytest.mark.parametrize("singular", [False, True])
def test_no_cancellation_on_64_modes(kind, singular):
    """The truth is a Fourier transform of Pf(C_χ) Pf(C_χ + z C_g), z on the unit circle."""
    n, rng = 64, np.random.default_rng(3)
    shots = shot_covariances(*dense_shots.random_shots(kind, n, 3, rng))
    target = block_covariance(rng.choice([0, 1, 1, 1, -0.9], n) if singular else np.ones(n))
    z = np.exp(2j * np.pi * np.arange(n + 1) / (n + 1))[:, None, None]
    expected = [np.fft.fft(pfaffian(c) * pfaffian(c + z * target)) / (n + 1) for c in shots]
    # The smallest f_2k is about 2⁻ⁿ, so this is the error of the estimator itself.
    np.testing.assert_allclose(2.0**n * gaussian_overlap_terms(target, shots), expected, atol=1e-10)


@pytest.mark.parametrize("flipped", [0, 5, 32])
@pytest.mark.parametrize("angle", [0, 1e-15, 1e-11])
def test_highly_degenerate_shots_on_64_modes(flipped, angle):
    """A basis state gives the integer coefficients of (1 − z)^w (1 + z)^(n − w)."""
    n = 64
    generator = np.random.default_rng(4).normal(size=(2 * n, 2 * n))
    q = scipy.linalg.expm(angle * (generator - generator.T))
    expected = np.array(
        [
            sum((-1) ** j * comb(flipped, j) * comb(n - flipped, k - j) for j in range(k + 1))
            for k in range(n + 1)
        ],
        dtype=float,
    )
    actual = vacuum_terms(q[None], (np.arange(n) < flipped)[None])[0]
    error = abs(actual * [float(comb(n, k)) for k in range(n + 1)] - expected)
    neighbourhood = np.convolve(abs(expected), np.ones(3), mode="same")
    assert (error < 1e-11 * neighbourhood).all()


def test_calibration_terms_do_not_depend_on_the_batch():
    q, bits = dense_shots.random_shots("haar", 12, 130, np.random.default_rng(5))
    np.testing.assert_array_equal(vacuum_terms(q, bits)[50:], vacuum_terms(q[50:], bits[50:]))


def test_mismatched_sizes_are_refused():
    with pytest.raises(InputError, match="3 modes"):
        gaussian_overlap_terms(np.zeros((6, 6)), np.zeros((2, 8, 8)))
    with pytest.raises(InputError, match="shape"):
        gaussian_overlap_terms(np.zeros((5, 5)), np.zeros((2, 4, 4)))
