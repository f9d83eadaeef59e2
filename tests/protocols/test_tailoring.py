import dense
import numpy as np
import openfermion
import pytest
from cases import molecule, random_in_sector

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.spin_free import spin_free_part
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.monomials import exact_moments
from fermion_shadow_chem.protocols.ensembles import bases, design, search, tailoring
from fermion_shadow_chem.protocols.ensembles.guesses import CIGuess, DeterminantGuess
from fermion_shadow_chem.protocols.settings import Rotations

CHAIN = "H 0 0 0; H 0 0 0.9; H 0 0 2"
SPIN_MODES = np.arange(6).reshape(3, 2).T


def problem():
    mol = molecule(CHAIN, multiplicity=2)
    vector = random_in_sector(mol, 0)
    return (
        mol,
        vector,
        (*mol.spin_free_integrals[1:], (2, 1), sectors.ci_matrix(vector, SPIN_MODES, (2, 1))),
    )


def test_features_are_the_linear_function_of_the_rdm_that_the_model_claims():
    mol, vector, arguments = problem()
    orbitals = bases.random_rotations(3, 3, np.random.default_rng(0))
    part = spin_free_part(3)
    d = (part.matrix @ exact_moments(vector, 2) + part.offset)[6:]
    settings = Rotations(
        orbitals,
        SPIN_MODES,
        np.arange(3),
        np.tile(np.arange(6), (3, 1)),
        np.zeros((3, 6), np.uint8),
    )
    probabilities = np.abs([dense.matchgate(q) @ vector for q in settings.matrices()]) ** 2
    numbers = (np.arange(64)[:, None] >> np.arange(6)[::-1] & 1).reshape(64, 2, 3).sum(axis=1)
    i, j = np.triu_indices(3)
    truth = probabilities @ (numbers[:, i] * numbers[:, j])
    assert np.allclose(design.feature_maps(orbitals) @ d, truth, atol=1e-10)
    assert np.allclose(CIGuess(arguments[3], 3, (2, 1)).moments(orbitals)[0], truth, atol=1e-10)
    energy = np.vdot(vector, openfermion.get_sparse_operator(mol.hamiltonian) @ vector).real
    h = design.pack(design.functional(*arguments[:2], 3))
    assert mol.spin_free_integrals[0] + h @ d == pytest.approx(energy, abs=1e-10)


def arguments_of(name):
    mol = molecule(name)
    return *mol.spin_free_integrals[1:], (mol.n_alpha, mol.n_beta), mol.guess_matrix()[0]


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_gradient_is_exact(symmetric):
    arguments = arguments_of("lih") if symmetric else problem()[2]
    objective, rng = search.DesignVariance(*arguments, 0.03), np.random.default_rng(1)
    x = objective.start(rng)
    gradient = objective.log_variance(x)[1]
    for step in 1e-4 * rng.normal(size=(3, len(x))):
        change = (objective.log_variance(x + step)[0] - objective.log_variance(x - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(("m", "electrons"), [(2, (1, 1)), (3, (3, 1)), (5, (2, 2)), (9, (1, 1))])
def test_closed_forms_agree_with_a_sum_over_determinants(m, electrons):
    sector = design.patterns(m, electrons)
    counts = np.bincount(sector.of_determinant)
    mean, covariance = design.feature_moments(sector.features, counts / counts.sum())
    assert np.allclose(sector.mixed_mean, mean) and np.allclose(sector.mixed_covariance, covariance)
    ci = np.zeros([len(sectors.strings(m, count)) for count in electrons])
    ci[0, 0] = 1
    wick = DeterminantGuess(np.array([np.diag(1.0 * (np.arange(m) < k)) for k in electrons]))
    orbitals = bases.random_rotations(4, m, np.random.default_rng(2))
    summed = CIGuess(ci, m, electrons).moments(orbitals)
    assert all(map(np.allclose, wick.moments(orbitals), summed))


@pytest.mark.parametrize("name", ["h2", "h4", "lih"])
@pytest.mark.parametrize("size", [1e-14, pytest.param(1e-5, marks=pytest.mark.slow)])
def test_rounding_does_not_decide_the_variance(name, size, tmp_path, monkeypatch):
    """The larger change gets past the rounding of the input, so the search itself is tested."""
    one, two, *rest = arguments_of(name)
    variance = tailoring.tailor(one, two, *rest, "cisd").predicted_variance
    monkeypatch.setenv("SHADOWCHEM_CACHE", str(tmp_path))
    change = np.random.default_rng(3).normal(size=one.shape) * size
    change = (change + change.T) * (size < 1e-10 or abs(one) > 1e-9)
    other = tailoring.tailor(one + change, two * (1 + size), *rest, "cisd")
    assert other.predicted_variance == pytest.approx(variance, rel=0.2)


def test_retuning_keeps_the_rotations_and_follows_the_integrals():
    first = tailoring.tailor(*arguments_of("h4"), "cisd")
    moved = arguments_of("H 0 0 0; H 0 0 1.02; H 0 0 2.04; H 0 0 3.06")
    second = tailoring.retune(first, *moved, "cisd")
    assert np.array_equal(second.orbitals, first.orbitals)
    estimated = np.tensordot(second.coefficients, design.feature_maps(second.orbitals), 2)
    assert np.allclose(estimated, design.pack(design.functional(*moved[:2], 4)), atol=1e-9)
    assert second.predicted_variance < 1.5 * first.predicted_variance
    with pytest.raises(InputError, match="for 4 orbitals"):
        tailoring.retune(first, *arguments_of("h2"), "cisd")


def test_a_design_for_noise_does_better_under_that_noise():
    arguments = arguments_of("h2")
    energy = design.pack(design.functional(*arguments[:2], 2))
    variances = []
    for planned in (0.0, 0.2):
        made = tailoring.tailor(*arguments, "cisd", random_fraction=planned)
        sector = design.patterns(2, (1, 1))
        noisy = design.regularised_covariances(made.means, made.covariances, sector, 0.2)
        squares = design.LeastSquares(design.feature_maps(made.orbitals), noisy, made.shares)
        variances.append(energy @ squares.solve(energy))
    assert variances[1] < variances[0]


def test_the_cache_gives_the_same_design_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("SHADOWCHEM_CACHE", str(tmp_path))
    arguments = (*problem()[2], "user")
    first = tailoring.tailor(*arguments)
    assert len(first.shares) == tailoring.rotation_count(3)
    (path,) = (tmp_path / "designs").iterdir()
    cached = tailoring.tailor(*arguments)
    path.write_bytes(path.read_bytes()[:300])
    for again in (cached, tailoring.tailor(*arguments)):
        assert np.array_equal(again.orbitals, first.orbitals)
        assert np.array_equal(again.shares, first.shares)
