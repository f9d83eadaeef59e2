import dense
import numpy as np
import openfermion
import pytest
from cases import molecule, random_in_sector

from fermion_shadow_chem.estimation.spin_free import spin_free_part
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.monomials import exact_moments
from fermion_shadow_chem.protocols.ensembles import design, tailoring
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
    search = tailoring._Search(*arguments)
    orbitals = search.start[-3:]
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
    assert np.allclose(search._expect(orbitals)[1], truth, atol=1e-10)
    energy = np.vdot(vector, openfermion.get_sparse_operator(mol.hamiltonian) @ vector).real
    assert mol.spin_free_integrals[0] + search.energy @ d == pytest.approx(energy, abs=1e-10)


def test_the_gradient_is_exact():
    search, rng = tailoring._Search(*problem()[2]), np.random.default_rng(1)
    x = search.initial + 0.1 * rng.normal(size=len(search.initial))
    gradient = search._log_variance(x)[1]
    for step in 1e-4 * rng.normal(size=(3, len(x))):
        change = (search._log_variance(x + step)[0] - search._log_variance(x - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-3)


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
