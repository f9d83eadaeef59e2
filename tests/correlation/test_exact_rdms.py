"""With exact RDMs, every method equals PySCF or a dense calculation."""

import dense_spectra
import numpy as np
import pytest
from correlation_cases import (
    NAMES,
    case,
    electrons,
    exact_density,
    exact_vector,
    pyscf_casscf,
    pyscf_mcpdft,
    pyscf_nevpt2,
)
from pyscf import fci

import fermion_shadow_chem as fsc
from fermion_shadow_chem.correlation import rdms, spectra
from fermion_shadow_chem.correlation.casscf.energy import OrbitalEnergy
from fermion_shadow_chem.correlation.casscf.relaxation import Relaxation
from fermion_shadow_chem.correlation.nevpt2 import nevpt2
from fermion_shadow_chem.correlation.pdft import mcpdft
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sector import SectorDensity

SHELLS = ["singlet", "doublet", "triplet"]


@pytest.mark.parametrize("name", NAMES)
def test_nevpt2(name):
    mol = case(name)
    found = nevpt2(mol, exact_density(mol))
    reference, correction, total = found.energies.value
    assert reference == pytest.approx(mol.fci_energy, abs=1e-10)
    assert total == pytest.approx(pyscf_nevpt2(mol), abs=1e-8)
    assert correction < -1e-3 and found.dropped == 0


def test_nevpt2_of_an_excited_state():
    mol = case("singlet", root=1)
    assert nevpt2(mol, exact_density(mol)).energies.value[2] == pytest.approx(
        pyscf_nevpt2(mol), abs=1e-8
    )


def test_nevpt2_adds_nothing_to_full_ci():
    mol = fsc.load_molecule("h2")
    assert nevpt2(mol, exact_density(mol)).energies.value[1] == 0


def test_nevpt2_slope_is_that_of_its_value():
    mol = case("doublet")
    state, other = exact_density(mol).value, exact_density(mol, mol.fci_matrix(1)).value
    change, tiny = (
        other - state,
        PropagatedEstimate(np.zeros(1), {"shots": np.full((1, 1), 1e-12)}, np.zeros(1)),
    )
    found = nevpt2(mol, SectorDensity(state, change.reshape(-1, 1).astype(np.float32), tiny))
    up, down = (
        nevpt2(mol, SectorDensity(state + h * change)).energies.value for h in (1e-7, -1e-7)
    )
    # The turning of the canonical orbitals is left out of the slope.
    np.testing.assert_allclose(
        found.energies.deviations["shots"][0] / 1e-12, (up - down) / 2e-7, atol=5e-4
    )


@pytest.mark.parametrize(
    ("name", "functional"),
    [("singlet", "tPBE"), ("doublet", "ftPBE"), ("triplet", "tPBE0"), ("pair", "tM06L")],
)
def test_mcpdft_and_its_slope(name, functional):
    mol = case(name)
    y = exact_vector(mol)
    step = 1e-6 * (exact_vector(mol, mol.fci_matrix(1)).value - y.value)
    here = mcpdft(mol, PropagatedEstimate(y.value, {"shots": step[None]}, y.extra), functional, 0)
    assert here.value[2] == pytest.approx(pyscf_mcpdft(mol, functional), abs=1e-8)
    there = mcpdft(mol, y.with_value(y.value + step), functional, 0)
    np.testing.assert_allclose(here.deviations["shots"][0], there.value - here.value, atol=2e-9)


@pytest.mark.parametrize("name", ["PBE", "t", "tNOTHING", "tB3LYP", "tHF", 3])
def test_unusable_functionals_are_refused(name):
    mol = case("pair")
    with pytest.raises(fsc.InputError, match="Try tPBE"):
        mcpdft(mol, exact_vector(mol), name, 0)


@pytest.mark.parametrize("name", [*SHELLS, "no beta"])
def test_ionizations(name):
    mol = case(name)
    found = spectra.ionizations(mol, exact_vector(mol), False, None, 0)
    levels, strengths = dense_spectra.ionizations(mol, mol.fci_vector())
    np.testing.assert_allclose(found.energies.value, levels, atol=1e-8)
    np.testing.assert_allclose(found.totals.value, mol.fci_energy + levels, atol=1e-8)
    np.testing.assert_allclose(found.strengths.value, strengths, atol=1e-8)


def test_ionizations_of_a_determinant_with_its_core_are_koopmans():
    mol = case("singlet")
    found = spectra.ionizations(mol, exact_vector(mol, mol.hf_matrix()), True, None, 0)
    np.testing.assert_allclose(
        found.energies.value, -mol.pyscf_mean_field().mo_energy[4::-1], atol=1e-6
    )
    assert found.dropped == 2


def test_a_threshold_drops_weakly_occupied_orbitals():
    mol = case("singlet")
    found = spectra.ionizations(mol, exact_vector(mol), False, 0.1, 0)
    levels, _ = dense_spectra.ionizations(mol, mol.fci_vector(), kept=2)
    np.testing.assert_allclose(found.energies.value, levels, atol=1e-8)


@pytest.mark.parametrize("name", SHELLS)
@pytest.mark.parametrize("state", ["fci", "hf"])
def test_excitations(name, state):
    mol = case(name)
    ci, vector = (getattr(mol, f"{state}_{form}")() for form in ("matrix", "vector"))
    found = spectra.excitations(mol, exact_density(mol, ci), 3, None, 0)
    levels, strengths = dense_spectra.excitations(mol, vector)
    np.testing.assert_allclose(found.energies.value, levels[1:4] - levels[0], atol=1e-8)
    np.testing.assert_allclose(found.totals.value, levels[1:4], atol=1e-8)
    np.testing.assert_allclose(found.strengths.value, strengths[1:4], atol=1e-8)


def test_products_of_excitations_are_pyscfs():
    mol = case("no core")
    ci = np.array(mol.fci_matrix())
    expected = fci.rdm.make_dm1234("FCI4pdm_kern_sf", ci, ci, 3, electrons(mol))
    for order, tensor in enumerate(expected, 1):
        found = rdms.excitation_products(exact_density(mol), 3, electrons(mol), order)
        np.testing.assert_allclose(found.value, tensor, atol=1e-12)


def test_orbital_derivatives_match_differences():
    mol, rng = case("doublet"), np.random.default_rng(0)
    field, state = mol.pyscf_mean_field(), rdms.density_matrices(exact_vector(mol).value)

    def at(coefficients):
        return OrbitalEnergy(field, coefficients, mol.n_core, mol.n_orbitals)

    start = at(mol.mo_coeff)
    assert start.energy(*state) == pytest.approx(mol.fci_energy, abs=1e-10)
    surface = at(start.rotated(0.05 * rng.normal(size=len(start.external))))
    step = 1e-4 * rng.normal(size=len(start.external))
    up, here, down = (at(surface.rotated(k * step)).energy(*state) for k in (1, 0, -1))
    assert surface.gradient(*state) @ step == pytest.approx((up - down) / 2, rel=1e-4)
    assert step @ surface.hessian(*state) @ step == pytest.approx(up + down - 2 * here, rel=1e-4)


@pytest.mark.parametrize("name", [*SHELLS, "no core"])
def test_rounds_reach_a_casscf_minimum(name):
    mol = start = case(name)
    field, rng = mol.pyscf_mean_field(), np.random.default_rng(0)
    for _ in range(80):
        round_ = Relaxation(mol, field, exact_vector(mol), rng)
        mol = mol.with_orbitals(round_.coefficients, mean_field=field)
        if round_.within_noise(None):
            break
    assert mol.fci_energy < start.fci_energy - 1e-3
    assert mol.fci_energy == pytest.approx(pyscf_casscf(mol).e_tot, abs=1e-8)
