"""Tailored CCSD and NEVPT2 of a list of determinants, against PySCF."""

import numpy as np
import pytest
from correlation_cases import NAMES, case, electrons, pyscf_nevpt2
from pyscf import cc, ci, fci, gto, mcscf

import fermion_shadow_chem as fsc
from fermion_shadow_chem.correlation.wavefunction import nevpt2
from fermion_shadow_chem.correlation.wavefunction.reference import Reference
from fermion_shadow_chem.correlation.wavefunction.tccsd import tccsd
from fermion_shadow_chem.majorana.selected import SelectedState

CHAIN = "H 0 0 0; H 0 0 1.3; H 0.2 0 2.5; H 0 0.3 3.9"


def exact_state(mol):
    return SelectedState.of_matrix(mol.fci_matrix(), mol.n_orbitals, electrons(mol))


def perturbed(state, size, seed=1):
    noise = np.random.default_rng(seed).normal(size=len(state.amplitudes))
    return state.with_amplitudes(state.amplitudes + size * noise)


@pytest.mark.parametrize(
    "options", [{}, {"multiplicity": 3}, {"charge": 1, "multiplicity": 2}, {"root": 1}]
)
def test_exact_amplitudes_with_everything_active_give_fci(options):
    mol = fsc.load_molecule(CHAIN, **options)
    assert tccsd(mol, exact_state(mol), 0).value == pytest.approx(mol.fci_energy, abs=1e-7)


def test_it_is_near_fci_in_the_whole_basis_where_the_active_space_is_not():
    mol = fsc.load_molecule(CHAIN, basis="6-31g", active=(4, 4))
    exact = fci.FCI(mol.pyscf_mean_field()).kernel()[0]
    assert mol.fci_energy - exact > 0.02
    assert abs(tccsd(mol, exact_state(mol), 0).value - exact) < 0.003


def test_it_agrees_with_restricted_ccsd_that_is_tailored_by_pyscfs_own_amplitudes():
    mol = case("singlet")
    natural = np.linalg.eigh(-fci.direct_spin1.make_rdm1(mol.fci_matrix(), 4, (2, 2)))[1]
    orbitals = np.array(mol.mo_coeff)
    orbitals[:, 3:7] = orbitals[:, 3:7] @ natural
    field = mol.with_orbitals(orbitals).pyscf_mean_field()
    vector = mcscf.CASCI(field, 4, 4).run().ci
    c0, c1, c2 = ci.cisd.cisdvec_to_amplitudes(ci.cisd.from_fcivec(vector, 4, 4), 4, 2)

    def tailor(step):
        step["t1new"][3:, :2] = c1 / c0
        step["t2new"][3:, 3:, :2, :2] = c2 / c0 - np.einsum("ia,jb->ijab", c1, c1) / c0**2

    expected = cc.CCSD(field).set(callback=tailor, conv_tol=1e-9).run().e_tot
    assert tccsd(mol, exact_state(mol), 0).value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["singlet", "doublet", "no core"])
def test_the_slope_from_lambda_is_that_of_solving_again(name):
    mol = case(name)
    state, frozen = perturbed(exact_state(mol), 0.01), min(mol.n_core, 1)
    found, moved = tccsd(mol, state, frozen), perturbed(state, 3e-4, seed=2)
    change = tccsd(mol, moved, frozen, Reference.of(state)).value - found.value
    assert abs(change) > 2e-6
    assert found.nearby(moved) - found.value == pytest.approx(change, rel=0.01, abs=1e-7)


def test_it_does_not_depend_on_a_rotation_of_the_active_orbitals_or_on_a_phase():
    mol = case("pair")
    orbitals = np.array(mol.mo_coeff)
    orbitals[:, 1:3] = orbitals[:, 1:3] @ [[0.8, 0.6], [-0.6, 0.8]]
    rotated = mol.with_orbitals(orbitals)
    state = exact_state(rotated)
    found = tccsd(rotated, state.with_amplitudes(state.amplitudes * np.exp(1.4j)), 1)
    assert found.value == pytest.approx(tccsd(mol, exact_state(mol), 1).value, abs=1e-6)


def test_amplitudes_of_26_orbitals_need_no_ci_matrix():
    filled = (1 << 13) - 1
    excited = filled ^ (1 << 12) ^ (1 << 25)
    strings = np.array([filled, excited])
    state = SelectedState(26, (13, 13), strings, strings, np.array([0.96, -0.28]))
    reference = Reference.of(state)
    a, b, aa, ab, bb = reference.cluster_amplitudes(state.amplitudes)
    assert reference.weight == pytest.approx(0.96**2)
    assert ab[12, 12, 0, 0] == pytest.approx(-0.28 / 0.96)
    assert sum(abs(block).sum() for block in (a, b, aa, ab, bb)) == pytest.approx(0.28 / 0.96)


def test_frozen_orbitals_must_lie_below_the_active_space():
    mol = fsc.load_molecule(gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0), active=(2, 2))
    for frozen, message in ((2, "only 1 orbitals"), (-1, "at least 0"), (0.5, "whole number")):
        with pytest.raises(fsc.InputError, match=message):
            tccsd(mol, exact_state(mol), frozen)


@pytest.mark.parametrize("name", NAMES)
def test_nevpt2_of_the_exact_state_is_pyscfs(name):
    mol = case(name)
    found = mol.fci_energy + nevpt2.correction(mol, mol.pyscf_mean_field())(exact_state(mol))
    assert found == pytest.approx(pyscf_nevpt2(mol), abs=1e-7)
