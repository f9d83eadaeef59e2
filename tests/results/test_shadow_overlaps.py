from functools import cache

import cases
import cirq
import dense
import dense_shots
import numpy as np
import openfermion as of
import pytest
import scipy.linalg
from cases import sigmas
from pyscf import fci, gto, scf
from scipy.stats import ortho_group

import fermion_shadow_chem as fsc

ENSEMBLES = ["clifford", pytest.param("haar", marks=pytest.mark.slow)]
ESTIMATORS = ["best", "plain", "median-of-means"]
NOISE = ["x-rotation:0.3", "damping:0.15"]
Q = ortho_group.rvs(8, random_state=0)
VECTOR = dense.matchgate(Q)[0].conj() + 0.5 * dense.random_state(4, np.random.default_rng(0))
VECTOR /= np.linalg.norm(VECTOR)


def gaussian(mu):
    covariance, density = dense_shots.gaussian_density(Q, mu)
    return covariance, np.vdot(VECTOR, density @ VECTOR).real


def slater_case(particles, n, count=3):
    """A state near the first of ``count`` determinants, these, and its overlaps with them."""
    rng = np.random.default_rng(particles)
    orbitals = np.array([dense_shots.random_orbitals(particles, n, rng) for _ in range(count)])
    vectors = np.array([dense_shots.slater_vector(phi) for phi in orbitals])
    psi = np.exp(0.8j) * vectors[0] + 0.5 * dense.random_state(n, rng)
    psi /= np.linalg.norm(psi)
    return psi, orbitals, vectors @ psi.conj()


@cache
def shadow(ensemble):
    return fsc.collect(VECTOR, noise=NOISE, ensemble=ensemble, shots=20_000, seed=1)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize("mu", [(1, 1, 1, 1), (0.9, 0.5, 0.7, 0.2), (1, 0, 0.8, 0)])
def test_pure_mixed_and_singular_gaussian_states(ensemble, mu):
    covariance, truth = gaussian(mu)
    for estimator in ESTIMATORS:
        view = shadow(ensemble).with_estimator(estimator)
        assert sigmas(view.gaussian_overlap(covariance), truth) < 4
        assert sigmas(view.unmitigated.gaussian_overlap(fsc.GaussianState(covariance)), truth) > 6


def test_the_maximally_mixed_state_has_a_known_overlap(recwarn):
    estimate = shadow("haar").gaussian_overlap(np.zeros((8, 8)))
    assert (estimate.value, estimate.stderr) == pytest.approx((1 / 16, 0), abs=1e-14)
    assert not recwarn


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_a_gaussian_overlap_on_32_modes(ensemble):
    rng, n = np.random.default_rng(2), 32
    state = fsc.GaussianState.from_orbitals(dense_shots.random_orbitals(9, n, rng))
    generator = 0.01 * rng.normal(size=(2 * n, 2 * n))
    turn = scipy.linalg.expm(generator - generator.T)
    other = turn @ state.covariance @ turn.T
    truth = np.sqrt(np.linalg.det((state.covariance + other) / 2))
    options = {"noise": "depolarizing:0.4", "shots": 3000, "calibration_shots": 4000, "seed": 2}
    result = cases.quietly(fsc.collect, state, ensemble=ensemble, **options)
    assert sigmas(cases.quietly(result.gaussian_overlap, other), truth) < 4
    assert sigmas(result.unmitigated.gaussian_overlap(other), truth) > 5


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize(("particles", "n"), [(0, 2), (1, 3), (2, 4), (3, 4), (3, 3)])
def test_slater_overlaps(ensemble, particles, n):
    psi, orbitals, truth = slater_case(particles, n)
    state = fsc.vacuum_superposition(psi, particles)
    result = fsc.collect(state, noise=NOISE, ensemble=ensemble, shots=10_000, seed=3)
    for estimator in ESTIMATORS:
        assert sigmas(result.with_estimator(estimator).slater_overlap(orbitals), truth).max() < 4
    assert sigmas(result.unmitigated.slater_overlap(orbitals[0]), truth[0]) > 5
    batch, single = result.slater_overlap(orbitals), result.slater_overlap(orbitals[1])
    assert type(single.value) is complex
    assert (single.value, single.stderr) == pytest.approx((batch.value[1], batch.stderr[1]))


@pytest.mark.parametrize("filled", [1, 2])
def test_slater_overlaps_from_the_circuit(filled):
    line, ancillas = cirq.LineQubit.range(2, 5), cirq.LineQubit.range(filled % 2, 2)
    preparation = cirq.Circuit(
        cirq.X.on_each(line[:filled]),
        cirq.FSimGate(0.6, 0.4)(*line[:2]),
        cirq.FSimGate(0.5, 0.0)(*line[1:]),
        cirq.rz(2.0)(line[0]),
    )
    psi = preparation.final_state_vector(qubit_order=line, dtype=np.complex128)
    orbitals = np.eye(3)[:filled]
    truth = np.vdot(psi, dense_shots.slater_vector(orbitals))
    circuit = fsc.vacuum_superposition_circuit(preparation, line, ancillas)
    result = fsc.collect(circuit, noise=NOISE, shots=20_000, seed=4)
    assert sigmas(result.slater_overlap(orbitals), truth) < 4
    assert sigmas(result.slater_overlap(orbitals), truth.conjugate()) > 5
    assert sigmas(result.unmitigated.slater_overlap(orbitals), truth) > 5


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_h4_overlaps_hartree_fock_by_pyscfs_ci_coefficient(ensemble):
    chain = "H 0 0 0; H 0 0 1.5; H 0 0 3.0; H 0 0 4.5"
    mean_field = scf.RHF(gto.M(atom=chain, basis="sto-3g", verbose=0))
    mean_field.chkfile = None
    coefficient = abs(fci.FCI(mean_field.run()).kernel()[1][0, 0])
    state = fsc.vacuum_superposition(cases.molecule(chain).fci_vector(), 4)
    result = fsc.collect(state, noise="depolarizing:0.25", ensemble=ensemble, shots=15_000, seed=5)
    estimate = result.slater_overlap(np.eye(8)[:4])
    assert sigmas(estimate, coefficient) < 4
    assert sigmas(result.unmitigated.slater_overlap(np.eye(8)[:4]), coefficient) > 6


@pytest.mark.integration
def test_large_batches_here_and_on_a_cluster():
    from distributed import Client, LocalCluster

    psi, orbitals, truth = slater_case(1, 3, count=530)
    options = {"noise": "depolarizing:0.2", "shots": 2000, "calibration_shots": 100, "seed": 6}
    state = fsc.vacuum_superposition(psi, 1)
    result = fsc.collect(state, **options)
    with pytest.warns(fsc.ShadowWarning, match="calibration shots"):
        here = result.slater_overlap(orbitals)
    assert sigmas(here, truth).max() < 4
    assert result.slater_overlap(orbitals[:0]).value.shape == (0,)
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.warns(fsc.ShadowWarning, match="calibration shots"),
    ):
        remote = fsc.collect(state, client=client, **options)
        there = remote.slater_overlap(orbitals[-70:], client=client)
    np.testing.assert_allclose(there.value, here.value[-70:], atol=1e-12)
    np.testing.assert_allclose(there.stderr, here.stderr[-70:], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"ensemble": "clifford"},
        {"ensemble": "haar"},
        {"estimator": "median-of-means"},
        {"estimator": "plain", "repetitions": 4},
    ],
    ids=str,
)
def test_error_bars_cover_the_overlaps(options):
    psi, orbitals, truths = slater_case(1, 3)
    state = fsc.vacuum_superposition(psi, 1)
    target = fsc.GaussianState.from_occupation([0, 0, 0, 0])
    # So few calibration shots that leaving their error out would show.
    options = dict(noise="depolarizing:0.25", shots=1500, calibration_shots=1000, **options)
    scores = []
    for seed in range(600):
        result = fsc.collect(state, seed=seed, **options)
        slater = cases.quietly(result.slater_overlap, orbitals[0])
        vacuum = cases.quietly(result.gaussian_overlap, target)
        scores.append([sigmas(slater, truths[0]), sigmas(vacuum, 0.5)])
    # Three standard errors of a share of 600, and of a mean of 600 squares.
    assert np.all(np.mean(np.array(scores) < 1.96, axis=0) > 0.95 - 0.027)
    np.testing.assert_allclose(np.mean(np.square(scores), axis=0), 1, atol=0.173)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_only_quantities_that_need_a_lost_degree_are_refused(ensemble):
    """Turning one qubit of four by π/2 leaves B_k = 1 − k/4."""
    options = {"noise": fsc.noise.XRotation([np.pi / 2, 0, 0, 0]), "ensemble": ensemble, "seed": 7}
    result = fsc.collect(VECTOR, shots=30_000, calibration_shots=30_000, **options)
    covariance, truth = gaussian((1, 0.9, 0, 1))
    assert sigmas(result.gaussian_overlap(covariance), truth) < 4
    assert result.rdm(3).order == 3
    for read in (lambda: result.gaussian_overlap(gaussian((1,) * 4)[0]), lambda: result.rdm(4)):
        with pytest.raises(fsc.NoiseNotInvertibleError, match="B_4"):
            read()


def test_the_papers_counterexample_leaves_only_the_parity():
    noise = fsc.noise.GaussianUnitary(np.eye(8)[[2, 3, 0, 4, 5, 7, 6, 1]])
    result = fsc.collect(VECTOR, noise=noise, shots=20_000, seed=8)
    with pytest.raises(fsc.NoiseNotInvertibleError, match="B_1"):
        result.monomial([0, 1], basis=Q)
    with pytest.raises(fsc.NoiseNotInvertibleError, match="B_2"):
        result.expectation(of.QubitOperator("Z0 Z1"))
    parity = np.vdot(VECTOR, dense.monomial(4, range(8)) @ VECTOR)
    assert sigmas(result.monomial(range(8)), parity) < 4


def test_an_estimate_that_no_shot_contributes_to_is_flagged():
    result = fsc.collect(fsc.GaussianState.from_occupation([0] * 20), shots=100, seed=9)
    with pytest.warns(fsc.ShadowWarning, match="too few"):
        result.monomial(range(10), basis=np.eye(40))


@pytest.mark.parametrize(
    ("read", "reason"),
    [
        (lambda s: s.gaussian_overlap(np.zeros((6, 6))), "8 × 8"),
        (lambda s: s.gaussian_overlap(np.eye(8)), "antisymmetric"),
        (lambda s: s.slater_overlap(np.eye(4)[:2]), "vacuum_superposition"),
        (lambda s: s.slater_overlap(np.ones((1, 3))), "orthonormal"),
        (lambda s: s.slater_overlap(np.eye(3)[:, :1]), "Transpose"),
        (lambda s: s.slater_overlap([[1, 0, 0], [0, 1]]), "rectangular"),
        (lambda s: s.slater_overlap(np.eye(3)[:1], client="local"), "Client"),
        (lambda s: fsc.vacuum_superposition(np.ones(8), 1), "norm"),
        (lambda s: fsc.vacuum_superposition(np.eye(8)[1], 1.5), "particles"),
    ],
)
def test_refusals(read, reason):
    with pytest.raises(fsc.InputError, match=reason):
        read(shadow("clifford"))
