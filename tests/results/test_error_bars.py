"""How often the properties' intervals hold the truth, and what the tables say about them."""

import json
from pathlib import Path

import numpy as np
import openfermion as of
import pytest
from scipy.stats import binom, chi2

import fermion_shadow_chem as fsc
from fermion_shadow_chem import chemistry
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.results.natural import natural_occupations

DATA = Path(__file__).parents[1] / "chemistry" / "data"
NOISE = "depolarizing:0.1"
RARE = 1e-4


def assert_covered(scores):
    """Each column of (estimate − truth) / stderr is within 1.96 at least 95 % of the time."""
    inside = np.sum(np.abs(scores) < 1.96, axis=0)
    assert inside.min() >= binom.ppf(RARE, len(scores), 0.95), inside / len(scores)


@pytest.mark.slow
@pytest.mark.parametrize(
    "levels",
    [[2, 1, 0.5, 0], [2, 0, 0, 0, 0], [2, 2, 0.04, 0.02, 0], [1.06, 1, 0]],
    ids=["apart", "degenerate", "close", "barely resolved"],
)
def test_eigenvalues_of_a_noisy_matrix(levels):
    rng, m, groups = np.random.default_rng(0), len(levels), 60
    scores, marked = [], []
    for seed in range(120):
        draws = rng.normal(0, 0.006 * np.sqrt(groups), (groups, m, m))
        draws = (np.diag(levels) + draws + draws.swapaxes(1, 2)).reshape(groups, -1)
        mean = draws.mean(axis=0)
        deviations = {"shots": (draws - mean) / np.sqrt(groups * (groups - 1))}
        found = natural_occupations(PropagatedEstimate(mean, deviations, np.zeros(m * m)), seed)
        scores.append((found.value - levels) / found.stderr)
        marked.append(found.unresolved)
    assert_covered(scores)
    assert np.sqrt(np.mean(np.square(scores), axis=0)).min() > 0.5
    gaps = np.sort(np.abs(np.subtract.outer(levels, levels)), axis=1)[:, 1]
    assert np.all(np.mean(marked, axis=0)[gaps == 0] > 0.9)
    assert not np.any(np.array(marked)[:, gaps > 0.4])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"ensemble": "tailored"},
        {"ensemble": "clifford"},
        {"ensemble": "clifford", "mitigation": "symmetry"},
    ],
)
def test_coverage_from_shots(options):
    runs = 300
    # Two of the active orbitals are the degenerate π pair.
    molecule = fsc.load_molecule("Li 0 0 0; H 0 0 2", active=(2, 4))
    rdm = molecule.fci_rdm()
    dipole = [rdm.expectation(part).real for part in chemistry.dipole_operators(molecule)]
    force = rdm.expectation(chemistry.gradient_operators(molecule)[0][2]).real
    occupations = chemistry.natural_orbitals(molecule, rdm.one_body_tensor)[0]
    scores, distances = [], []
    for seed in range(runs):
        result = fsc.estimate_energy(molecule, noise=NOISE, shots=20_000, seed=seed, **options)
        pairs = [(result.spin_z, 0), (result.spin_squared, 0), (result.dipole, dipole)]
        row = [(estimate.value - exact) / estimate.stderr for estimate, exact in pairs]
        row.append((result.gradient.value[0, 2] - force) / result.gradient.stderr[0, 2])
        natural = result.natural_occupations
        scores.append(np.hstack([*row, (natural.value - occupations) / natural.stderr]))
        error = result.dipole.value - dipole
        distances.append(error @ np.linalg.solve(result.dipole.covariance, error))
    print(options, np.mean(np.abs(scores) < 1.96, axis=0).round(3), np.mean(distances))
    assert_covered(scores)
    assert 0.8 * chi2.ppf(RARE, 3 * runs) < sum(distances) < chi2.isf(RARE, 3 * runs)


def test_the_covariance_gives_the_error_bar_of_a_combination():
    result = fsc.estimate_energy("h2", noise=NOISE, ensemble="clifford", seed=1)
    operators = [
        of.FermionOperator("0^ 0"),
        of.FermionOperator("0^ 0 1^ 1"),
        of.FermionOperator(""),
    ]
    joint, weights = result.expectations(operators), np.array([1.0, -1.0, 3.0])
    direct = result.expectation(operators[0] - operators[1] + 3 * operators[2])
    assert weights @ joint.value == pytest.approx(direct.value)
    assert np.sqrt(weights @ joint.covariance @ weights) == pytest.approx(direct.stderr, rel=0.02)
    assert np.linalg.norm(joint.stderr) > 1.5 * direct.stderr
    assert joint.stderr[0] == result.expectation(operators[0]).stderr
    np.testing.assert_allclose(joint.covariance.diagonal(), joint.stderr**2)
    for wrong in (operators[0], result.molecule.hamiltonian, []):
        with pytest.raises(fsc.InputError, match="list of operators"):
            result.expectations(wrong)


@pytest.mark.filterwarnings("ignore::fermion_shadow_chem.errors.ShadowWarning")
@pytest.mark.parametrize(
    ("options", "assumed"),
    [
        ({"ensemble": "tailored"}, ["particle_number"]),
        ({"ensemble": "tailored", "mitigation": "per-term"}, ["particle_number"]),
        ({"ensemble": "clifford"}, []),
        ({"ensemble": "clifford", "mitigation": "symmetry"}, ["particle_number"]),
        ({"ensemble": "spin", "mitigation": "symmetry"}, ["particle_number", "spin_z"]),
    ],
)
def test_what_is_assumed_is_said(options, assumed):
    molecule = fsc.load_molecule("lih", active=(2, 2))
    for seed in range(4):
        result = fsc.estimate_energy(molecule, noise=NOISE, shots=10_000, seed=seed, **options)
        properties = result.properties()
        data = json.loads(json.dumps(properties.to_dict(), allow_nan=False))
    assert data["assumed"] == assumed
    assert data["natural_occupations"]["biased"] is True
    for shown in (str(properties), properties._repr_html_()):
        assert ("assumed, not measured" in shown) == bool(assumed)
        assert "biased" in shown and "2 core electrons" in shown


def test_what_a_run_cannot_give_is_none_with_its_cause():
    thin = fsc.estimate_energy("h2", rdm_share=0, shots=10_000, seed=1).properties()
    assert thin.spin_z is None and thin.spin_squared is None
    assert thin.dipole is not None and thin.natural_occupations is not None
    assert "--rdm-share" in thin.notes[-1]

    result = fsc.estimate_energy(DATA / "psi4_unrestricted.fcidump", shots=10_000, seed=1)
    data = result.properties().to_dict()
    missing = [name for name, value in data.items() if value is None]
    assert missing == ["spin_squared", "dipole", "natural_occupations"]
    with pytest.raises(fsc.InputError, match="unrestricted"):
        result.export_rdms("pyscf")
    with pytest.raises(fsc.InputError, match="Unknown RDM convention"):
        result.export_rdms("molpro")
