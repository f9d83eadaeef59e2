from functools import cache
from itertools import combinations

import cases
import cirq
import dense
import dense_shots
import numpy as np
import openfermion as of
import pytest
import scipy.linalg
from cases import sigmas
from scipy.stats import ortho_group

import fermion_shadow_chem as fsc

N = 4
NOISE = ["damping:0.15", "readout:0.03,0.06"]
ENSEMBLES = ["clifford", pytest.param("haar", marks=pytest.mark.slow)]
ESTIMATORS = ["best", "plain", "median-of-means"]
# Close to one determinant, so that noise moves most quantities by many error bars.
VECTOR = np.eye(2**N)[0b1100] + 0.6 * dense.random_state(N, np.random.default_rng(0))
VECTOR /= np.linalg.norm(VECTOR)
HOPPING = np.diag([1.0, 0.7, -0.8, -0.4]) + 0.2j * (np.eye(N, k=1) - np.eye(N, k=-1))
COULOMB = 0.3 * (np.eye(N, k=1) + np.eye(N, k=-1))
OPERATORS = {
    "fermion": of.FermionOperator("0^ 0", 2) + of.FermionOperator("0^ 1^ 1 0"),
    "pairing": of.FermionOperator("0 1", 2j) + of.FermionOperator("2 2^"),
    "complex": of.FermionOperator("0^ 0", 1j) + of.FermionOperator("3^ 2"),
    "majorana": of.MajoranaOperator((0, 1), 1j) + of.MajoranaOperator((0, 3, 4, 6), 0.5),
    "qubit": of.QubitOperator("Z0 Z1 Z2") + of.QubitOperator("X0 Z1 Y2") + of.QubitOperator("", 2),
    "parity": of.QubitOperator("Z0 Z1 Z2 Z3"),
    "quadratic": of.QuadraticHamiltonian(HOPPING, 0.2 * (np.eye(N, k=1) - np.eye(N, k=-1))),
    "coulomb": of.DiagonalCoulombHamiltonian(HOPPING, COULOMB, 0.5),
    "interaction": of.InteractionOperator(
        1.0, HOPPING, 0.05 * np.random.default_rng(1).normal(size=(N,) * 4)
    ),
}


@cache
def shadow(ensemble):
    return fsc.collect(VECTOR, noise=NOISE, ensemble=ensemble, shots=60_000, seed=1)


def exact(operator, vector=VECTOR):
    n = len(vector).bit_length() - 1
    if isinstance(operator, of.MajoranaOperator):
        operator = of.jordan_wigner(operator)
    return of.expectation(of.get_sparse_operator(operator, n), vector)


def assert_mitigated(shadow, read, truth):
    assert sigmas(read(shadow), truth) < 4
    assert sigmas(read(shadow.unmitigated), truth) > 5


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_type_with_every_estimator(ensemble, name):
    operator = OPERATORS[name]
    for estimator in ESTIMATORS:
        view = shadow(ensemble).with_estimator(estimator)
        assert_mitigated(view, lambda s: s.expectation(operator), exact(operator))


def test_only_non_hermitian_operators_have_complex_values():
    assert type(shadow("haar").expectation(OPERATORS["quadratic"]).value) is float
    operator = OPERATORS["pairing"]
    value = shadow("haar").expectation(operator).value
    adjoint = shadow("haar").expectation(of.hermitian_conjugated(operator)).value
    assert value.imag and adjoint == pytest.approx(value.conjugate())


def test_a_constant_is_exact():
    assert shadow("clifford").expectation(of.QubitOperator("", 2.5)) == fsc.Estimate(2.5, 0.0)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize("indices", [(2, 3), (0, 1, 4, 5), (0, 1, 2, 3, 6, 7)])
def test_rotated_monomials(ensemble, indices):
    generator = 0.15 * np.random.default_rng(2).normal(size=(2 * N, 2 * N))
    basis = scipy.linalg.expm(generator - generator.T) @ np.roll(np.eye(2 * N), 2, axis=0)
    rotated = dense.matchgate(basis) @ VECTOR
    truth = np.vdot(rotated, dense.monomial(N, indices) @ rotated)
    for estimator in ESTIMATORS:
        view = shadow(ensemble).with_estimator(estimator)
        assert sigmas(view.monomial(indices, basis=basis), truth) < 4
    assert sigmas(shadow(ensemble).unmitigated.monomial(indices, basis=basis), truth) > 5


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_the_three_routes_to_a_monomial_agree(ensemble):
    view = shadow(ensemble).with_estimator("plain")
    others = of.MajoranaOperator()
    for indices in combinations(range(2 * N), 4):
        others += of.MajoranaOperator(indices, 1e-7)
    listed = view.monomial([0, 3, 4, 6])
    among_all = view.expectation(of.MajoranaOperator((0, 3, 4, 6), -1) + others)
    by_pfaffian = view.monomial([0, 3, 4, 6], basis=np.eye(2 * N))
    assert among_all.value == pytest.approx(listed.value, abs=1e-5)
    assert by_pfaffian.value == pytest.approx(listed.value, abs=1e-12)
    assert by_pfaffian.stderr == pytest.approx(listed.stderr, rel=0.25)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_blocked_input_gives_interleaved_results(ensemble):
    """Qubits 0 … 3 hold the modes 0, 2, 1, 3."""
    options = {"noise": NOISE, "ensemble": ensemble, "shots": 40_000, "seed": 3}
    blocked = fsc.collect(VECTOR, spin_order="blocked", **options)
    swap = np.eye(2 * N)[[0, 1, 4, 5, 2, 3, 6, 7]]
    interleaved = dense.matchgate(swap) @ VECTOR
    for name in ("quadratic", "qubit", "interaction"):
        operator = OPERATORS[name]
        assert sigmas(blocked.expectation(operator), exact(operator, interleaved)) < 4
    assert sigmas(blocked.monomial([2, 3]), exact(of.QubitOperator("Z1"))) > 20
    covariance, density = dense_shots.gaussian_density(np.eye(2 * N), [-1, 0.9, -0.8, 1])
    truth = np.vdot(interleaved, density @ interleaved)
    assert_mitigated(blocked, lambda s: s.gaussian_overlap(covariance), truth)


@pytest.mark.parametrize(
    ("ensemble", "mitigation", "noise"),
    [
        ("spin", "calibration", "readout:0.08"),
        ("spin", "symmetry", "readout:0.08"),
        ("spin", "per-term", ["gate:0.06", "readout:0.03"]),
        ("clifford", "symmetry", "readout:0.08"),
        ("haar", "symmetry", "readout:0.08"),
        ("clifford", "per-term", ["gate:0.06", "readout:0.03"]),
    ],
)
def test_the_other_ensembles_and_mitigations(ensemble, mitigation, noise):
    h2 = cases.molecule("h2")
    vector, number = h2.fci_vector(), of.FermionOperator("0^ 0")
    options = {"ensemble": ensemble, "mitigation": mitigation, "noise": noise, "electrons": (1, 1)}
    result = fsc.collect(vector, shots=60_000, seed=4, **options)
    assert result.n_modes == 4
    assert_mitigated(result, lambda s: s.expectation(h2.hamiltonian), h2.fci_energy)
    assert_mitigated(result, lambda s: s.expectation(number), exact(number, vector))
    basis = np.eye(8)
    basis[np.ix_([0, 1, 4, 5], [0, 1, 4, 5])] = ortho_group.rvs(4, random_state=5)
    rotated = dense.matchgate(basis) @ vector
    truth = np.vdot(rotated, dense.monomial(4, (0, 1, 2, 3)) @ rotated)
    assert sigmas(result.monomial([0, 1, 2, 3], basis=basis), truth) < 4
    two = cases.quietly(result.rdm, 2)
    assert np.all(abs(two.value - h2.fci_rdm().two_body_tensor) <= 4.5 * two.stderr + 1e-12)
    if mitigation != "per-term":
        assert sigmas(result.fidelities[2], 0.84**2) < 4


@pytest.mark.parametrize("mitigation", ["symmetry", "per-term"])
def test_higher_degrees_need_the_papers_calibration(mitigation):
    options = {"mitigation": mitigation, "electrons": 2, "shots": 5000, "seed": 6}
    result = fsc.collect(np.eye(16)[0b1100], **options)
    triple = of.QubitOperator("Z0 Z2 Z3")
    for read in (
        lambda: result.expectation(triple),
        lambda: result.rdm(3),
        lambda: result.gaussian_overlap(np.zeros((8, 8))),
    ):
        with pytest.raises(fsc.InputError, match="'calibration'"):
            read()
    assert result.unmitigated.expectation(triple).value == -1


def test_the_spin_ensemble_refuses_what_it_cannot_see():
    result = fsc.collect(VECTOR, ensemble="spin", shots=1000, seed=7)
    with pytest.raises(fsc.InputError, match="flips a spin"):
        result.expectation(of.FermionOperator("0^ 1"))
    with pytest.raises(fsc.InputError, match="clifford or haar"):
        result.gaussian_overlap(np.zeros((8, 8)))


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_repeated_settings_widen_the_error_bar(ensemble):
    options = {"noise": NOISE, "ensemble": ensemble, "estimator": "plain", "seed": 8}
    repeated = fsc.collect(VECTOR, shots=59_990, settings=2000, **options)
    assert repeated.shots == 60_000
    operator = OPERATORS["quadratic"]
    fresh = shadow(ensemble).with_estimator("plain").unmitigated.expectation(operator)
    assert repeated.unmitigated.expectation(operator).stderr > 1.5 * fresh.stderr
    assert_mitigated(repeated, lambda s: s.expectation(operator), exact(operator))


@pytest.mark.parametrize("backend", ["fast", "cirq"])
def test_a_circuit_as_input(backend):
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.ry(0.7)(a), cirq.CNOT(a, b), cirq.X(c))
    operator = of.QubitOperator("Z0") - of.QubitOperator("Z2") + of.QubitOperator("X0 X1")
    options = {
        "noise": "depolarizing:0.4",
        "shots": 6000,
        "calibration_shots": 6000,
        "settings": 200,
    }
    result = fsc.collect(circuit, backend=backend, seed=9, **options)
    assert_mitigated(result, lambda s: s.expectation(operator), np.cos(0.7) + 1 + np.sin(0.7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "n", "mitigation", "shots"),
    [
        ("clifford", 64, "calibration", 4000),
        ("clifford", 50, "symmetry", 4000),
        ("haar", 30, "calibration", 2000),
    ],
)
def test_gaussian_input_past_any_vector(ensemble, n, mitigation, shots):
    hopping = -np.eye(n, k=1) - np.eye(n, k=-1)
    energies, orbitals = np.linalg.eigh(hopping)
    particles = n // 5
    state = fsc.GaussianState.from_orbitals(orbitals.T[:particles])
    options = {
        "ensemble": ensemble,
        "mitigation": mitigation,
        "electrons": particles,
        "shots": shots,
    }
    result = fsc.collect(state, noise="depolarizing:0.4", seed=10, **options)
    operator = of.QuadraticHamiltonian(hopping)
    assert_mitigated(result, lambda s: s.expectation(operator), energies[:particles].sum())


def test_a_mixed_gaussian_input():
    q = ortho_group.rvs(2 * N, random_state=11)
    covariance, _ = dense_shots.gaussian_density(q, [0.9, 0.0, -0.7, 0.3])
    result = fsc.collect(fsc.GaussianState(covariance), noise=NOISE, shots=40_000, seed=11)
    assert_mitigated(result, lambda s: s.monomial([0, 1, 4, 5], basis=q), -0.63)


def test_a_seed_fixes_everything():
    first = fsc.collect(VECTOR, noise=NOISE, shots=3000)
    same, other = (
        fsc.collect(VECTOR, noise=NOISE, shots=3000, seed=first.seed + i) for i in (0, 1)
    )
    assert first.monomial([0, 1]) == same.monomial([0, 1]) != other.monomial([0, 1])
    assert "3,000, and 1,500 for calibration" in repr(first)
    assert "<table" in first._repr_html_()


@pytest.mark.parametrize(
    ("read", "reason"),
    [
        (lambda s: s.expectation(of.FermionOperator("0^") + of.FermionOperator("1^ 1")), "odd"),
        (lambda s: s.expectation(of.QubitOperator("X0")), "odd"),
        (lambda s: s.expectation(of.FermionOperator("4^ 4")), "mode 4"),
        (lambda s: s.expectation(np.eye(16)), "OpenFermion"),
        (lambda s: s.monomial([0, 1, 2]), "odd"),
        (lambda s: s.monomial(3), "list"),
        (lambda s: s.monomial([1, 0]), "ris"),
        (lambda s: s.monomial([0, 1], basis=np.eye(6)), "8 × 8"),
        (lambda s: s.monomial([0, 1], basis=np.ones((8, 8))), "orthogonal"),
        (lambda s: s.with_estimator("mean"), "median-of-means"),
        (lambda s: s.with_estimator("median-of-means", batches=0), "batches"),
        (lambda s: fsc.collect(VECTOR, ensemble="tailored"), "estimate_energy"),
        (lambda s: fsc.collect(VECTOR, mitigation="symmetry"), "electrons="),
        (lambda s: fsc.collect(VECTOR, electrons=(3, 3)), "electrons"),
        (lambda s: fsc.collect(VECTOR[:12]), "length 2ⁿ"),
        (lambda s: fsc.collect(VECTOR, ensemble="haar", shots=10**10), "fewer shots"),
    ],
)
def test_refusals(read, reason):
    with pytest.raises(fsc.InputError, match=reason):
        read(shadow("clifford"))
