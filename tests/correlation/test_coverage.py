"""How often the 95 % intervals hold the exact values. With -s, the shares are printed."""

from functools import cache

import dense_spectra
import numpy as np
import pytest
from cases import molecule, quietly, sigmas
from correlation_cases import case, pyscf_casscf, pyscf_mcpdft, pyscf_nevpt2

import fermion_shadow_chem as fsc

pytestmark = pytest.mark.slow
SEEDS = range(200)
NOISE = "depolarizing:0.05"


def check(runs):
    shares = {name: np.mean([run[name] < 1.96 for run in runs], axis=0) for name in runs[0]}
    print({name: np.round(100 * share, 1).tolist() for name, share in shares.items()})
    assert all(np.all((share >= 0.9) & (share <= 0.99)) for share in shares.values()), shares


def in_casscf_orbitals(name):
    return case(name).with_orbitals(pyscf_casscf(case(name)).mo_coeff)


@pytest.mark.parametrize("name", ["singlet", "no core"])
def test_what_follows_from_the_4_rdm(name):
    mol = in_casscf_orbitals(name)
    total, vector = pyscf_nevpt2(mol), mol.fci_vector()
    ionizations = cache(lambda kept: dense_spectra.ionizations(mol, vector, kept))
    excitations = cache(lambda kept: dense_spectra.excitations(mol, vector, kept))

    def scores(seed):
        result = fsc.estimate_energy(mol, noise=NOISE, rdm_order=4, shots=200_000, seed=seed)
        ions, excited = result.ionization_energies(), result.excitation_energies(2)
        (levels, strengths), (removals, poles) = excitations(excited.kept), ionizations(ions.kept)
        return {
            "NEVPT2": sigmas(result.nevpt2(), total),
            "ionisation": sigmas(ions, removals)[:2],
            "pole strength": sigmas(ions.pole_strengths, poles)[0],
            "excitation": sigmas(excited, levels[1:3] - levels[0]),
            "oscillator strength": sigmas(excited.oscillator_strengths, strengths[1:3]),
        }

    check([quietly(scores, seed) for seed in SEEDS])


def test_what_follows_from_zne():
    mol = in_casscf_orbitals("pair")
    on_top, removals = pyscf_mcpdft(mol), dense_spectra.ionizations(mol, mol.fci_vector())[0]
    options = {"state": "compact", "noise": "device:0.003", "shots": 200_000, "rdm_share": 0}
    first = fsc.estimate_energy(mol, seed=0, **options)
    assert first.state_energy == pytest.approx(mol.fci_energy, abs=1e-7)

    def scores(seed):
        result = fsc.estimate_energy(mol, seed=seed, design=first.design, **options)
        return {
            "tPBE": sigmas(result.mcpdft(), on_top),
            "ionisation": sigmas(result.ionization_energies(), removals),
        }

    check([quietly(scores, seed) for seed in SEEDS])


def test_what_follows_from_optimised_orbitals():
    start = molecule("H 0 0 0; H 0 0 1.2", basis="6-31g", active=(2, 2))
    solver = pyscf_casscf(start)
    exact = start.with_orbitals(solver.mo_coeff)
    slope, on_top = solver.nuc_grad_method().kernel(), pyscf_mcpdft(exact)
    removals = dense_spectra.ionizations(exact, exact.fci_vector())[0]
    options = {"noise": NOISE, "shots": 40_000, "design": fsc.estimate_energy(exact, seed=0).design}

    def scores(seed):
        result = fsc.optimize_orbitals(start, seed=seed, **options)
        gradient = result.gradient
        return {
            "CASSCF": sigmas(result.energy, solver.e_tot),
            "gradient": abs(gradient.value - slope)[1, 2] / gradient.stderr[1, 2],
            "tPBE": sigmas(result.mcpdft(), on_top),
            "ionisation": sigmas(result.ionization_energies(), removals),
        }

    check([quietly(scores, seed) for seed in SEEDS])
