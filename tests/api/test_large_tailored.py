"""Designs past the dense least squares, states past 26 qubits, and weights that learn."""

import gc
import weakref
from dataclasses import replace

import h5py
import numpy as np
import openfermion
import pytest
from cases import coverage, molecule, quietly, random_in_sector, sigmas
from pyscf.fci import direct_spin1

import fermion_shadow_chem as fsc
from fermion_shadow_chem.estimation.weights.folds import CrossValidation
from fermion_shadow_chem.experiment import guess
from fermion_shadow_chem.protocols.ensembles import design, iterative
from fermion_shadow_chem.protocols.ensembles.guesses import CIGuess

pytestmark = pytest.mark.integration
H14 = "; ".join(f"H 0 0 {i}" for i in range(14))


def helium():
    """Two electrons on 28 qubits."""
    return molecule("He 0 0 0", basis="cc-pvtz")


def excited_determinant():
    return fsc.GaussianState.from_occupation(np.isin(np.arange(28), [*range(12), 14, 15]))


def random_matrix(shape):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return (real + 1j * imaginary) / np.linalg.norm(real + 1j * imaginary)


def test_the_exact_mean_in_a_random_state_is_its_energy():
    mol = helium()
    made = fsc.estimate_energy(mol, seed=0)._estimator.tally.protocol.design
    state = random_matrix((14, 14))
    means = CIGuess(state, 14, (1, 1)).moments(made.orbitals)[0]
    mean = mol.spin_free_integrals[0] + np.vdot(made.coefficients, means)
    assert mean == pytest.approx(mol.energy_of_matrix(state), abs=1e-7)


@pytest.mark.parametrize(
    "noise", [None, pytest.param(["readout:0.01", "depolarizing:0.1"], marks=pytest.mark.slow)]
)
def test_a_run_past_the_state_vectors_is_saved_and_read_back(noise, tmp_path):
    path = tmp_path / "run.h5"
    result = fsc.estimate_energy(helium(), noise=noise, seed=1, out=path)
    assert result.ensemble == "tailored" and result.reliable and not result.warnings
    assert sigmas(result.energy, result.fci_energy) < 4 < sigmas(result.energy, result.hf_energy)
    assert noise is None or sigmas(result.unmitigated_energy, result.fci_energy) > 8
    assert fsc.analyze(path).energy == result.energy
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
    with pytest.raises(fsc.InputError, match="rdm-share"):
        _ = result.rdm


def test_the_sums_of_a_large_run_are_freed_with_its_result():
    gc.disable()
    try:
        result = fsc.estimate_energy(helium(), shots=3e4, seed=1)
        sums = weakref.ref(result._estimator.tally.streams["tailored"])
        del result
        assert sums() is None
    finally:
        gc.enable()


@pytest.mark.slow
def test_other_operators():
    mol = helium()
    state = mol.fci_matrix() + 0.5 * np.eye(14, k=1)
    state /= np.linalg.norm(state)
    result = fsc.estimate_energy(mol, state=state, guess=state, seed=2)
    assert sigmas(result.energy, mol.energy_of_matrix(state)) < 4
    assert result.particle_number.value == pytest.approx(2, abs=1e-9)
    one, two = direct_spin1.make_rdm12(state, 14, (1, 1))
    hop = openfermion.FermionOperator("[0^ 2] + [2^ 0] + [1^ 3] + [3^ 1]")
    first, second = (
        openfermion.FermionOperator(f"[{p}^ {p}] + [{p + 1}^ {p + 1}]") for p in (2, 4)
    )
    for operator, exact in ((hop, 2 * one[0, 1]), (1j * first * second, 1j * two[1, 1, 2, 2])):
        found = result.expectation(operator)
        assert sigmas(found, exact) < 4 and found.stderr < 0.02


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ensemble": "clifford"}, "the clifford ensemble"),
        ({"rdm_share": 0.1}, "rdm_share"),
        ({"noise": "x-rotation:0.1"}, "this noise model"),
        ({"backend": "cirq"}, "the fast backend"),
        ({"settings": 100}, "need at least"),
    ],
)
def test_what_needs_a_state_vector_is_refused_before_tailoring(options, cause, monkeypatch):
    monkeypatch.delattr(guess.tailoring, "tailor")
    with pytest.raises(fsc.TooLargeError, match=cause):
        fsc.estimate_energy(helium(), **options)


@pytest.mark.parametrize("ensemble", ["tailored", None])
def test_too_many_orbitals_are_refused_by_name(ensemble):
    mol = molecule("h2", basis="aug-cc-pvtz")
    with pytest.raises(fsc.TooLargeError, match="at most 30 orbitals, got 46") as caught:
        fsc.estimate_energy(mol, state="hf", ensemble=ensemble)
    assert isinstance(caught.value, fsc.InputError)


def test_rotations_that_do_not_determine_an_operator_give_no_answer():
    rng = np.random.default_rng(3)
    orbitals = np.linalg.qr(rng.normal(size=(16, 5, 5)))[0]
    problem = iterative.IterativeLeastSquares(orbitals, design.mixed_state(5, (2, 1)))
    h = design.unpack(rng.normal(size=120))
    c = problem.unbiased(h, np.zeros((16, 15)), 1.0 * (np.arange(16) > 0))
    assert not c[0].any()
    assert np.allclose(np.tensordot(c, design.feature_maps(orbitals), 2), design.pack(h), atol=1e-8)
    with pytest.raises(fsc.ConvergenceError):
        problem.unbiased(h, np.zeros((16, 15)), 1.0 * (np.arange(16) < 6))


def test_weights_learn_from_a_poor_guess_but_not_in_a_design_without_the_mark(monkeypatch):
    mol = molecule("lih")
    options = {"state": molecule("Li 0 0 0; H 0 0 3.2").fci_vector(), "shots": 3e5, "seed": 4}
    learned, tailor = fsc.estimate_energy(mol, **options), guess.tailoring.tailor
    monkeypatch.setattr(
        guess.tailoring, "tailor", lambda *a, **k: replace(tailor(*a, **k), coefficients=None)
    )
    fixed = fsc.estimate_energy(mol, **options)
    assert learned.energy.stderr < 0.8 * fixed.energy.stderr
    assert sigmas(learned.energy, learned.state_energy) < 4
    assert learned.rdm.expectation(mol.hamiltonian) == pytest.approx(learned.energy.value, abs=1e-7)


def test_what_a_fold_teaches_does_not_depend_on_the_other_folds():
    tally = fsc.estimate_energy(molecule("h4"), shots=2e4, seed=5)._estimator.tally
    sums, made = tally.streams["tailored"], tally.protocol.design

    def lessons():
        folds = CrossValidation.of(sums, made, 4)
        return folds, [
            *map(np.array, zip(*folds.moments(1), strict=True)),
            folds.variances(1, made.coefficients),
        ]

    folds, before = lessons()
    sums.inside[folds.of_cell != 1] = 0
    for cells, codes in sums.samples:
        codes[folds.of_cell.ravel()[cells] != 1] = 5
    assert all(map(np.array_equal, before, lessons()[1]))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"noise": "readout:0.02", "repetitions": 20}])
def test_intervals_cover_when_weights_learn(options):
    mol = molecule("h4")
    state = mol.fci_vector(root=2) + 0.3 * random_in_sector(mol, 1)
    assert 0.9 <= coverage(mol, state=state / np.linalg.norm(state), shots=2e4, **options) <= 0.99


@pytest.mark.slow
def test_intervals_cover_in_a_large_design():
    assert 0.9 <= coverage(helium(), shots=3e4, mitigation="none") <= 0.99


@pytest.mark.slow
def test_intervals_cover_in_a_large_design_far_from_the_guess(monkeypatch, tmp_path):
    """H4 is made to take the methods of large designs, whose weights are slow to learn."""
    monkeypatch.setenv("SHADOWCHEM_CACHE", str(tmp_path))
    monkeypatch.setattr(design, "MAX_DENSE_ORBITALS", 3)
    mol = molecule("h4")
    options = {"state": random_in_sector(mol, 2), "noise": "readout:0.02", "shots": 2e4}
    assert fsc.estimate_energy(mol, seed=0, **options).design.is_large
    assert 0.9 <= coverage(mol, **options) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("guess", ["hf", "cisd"])
def test_intervals_cover_with_a_triple_bond_broken(guess):
    mol = molecule("N 0 0 0; N 0 0 2", active=(6, 6))
    assert 0.9 <= coverage(mol, guess=guess, shots=2e4) <= 0.99


@pytest.mark.slow
def test_a_determinant_far_from_the_guess_with_its_rdms():
    mol = molecule(H14)
    result = quietly(fsc.estimate_energy, mol, state=excited_determinant(), shots=3e5, seed=6)
    assert result.ensemble == "tailored"
    assert sigmas(result.energy, result.state_energy) < 4 < sigmas(result.energy, result.hf_energy)
    assert result.one_rdm.value[14, 14].real == pytest.approx(1, abs=0.05)
    assert result.rdm.expectation(mol.hamiltonian) == pytest.approx(result.energy.value, abs=1e-6)
