"""PySCF's own CASCI, CASSCF and MC-PDFT on measured RDMs."""

import numpy as np
import pytest
from correlation_cases import case, electrons, pyscf_casscf, pyscf_mcpdft
from pyscf import gto, mcpdft, mcscf, mrpt

import fermion_shadow_chem as fsc
from fermion_shadow_chem.protocols.ensembles import tailoring


def measured(kind, mol, *arguments, **options):
    solver = kind(mol.pyscf_mean_field(), *arguments, mol.n_orbitals, electrons(mol))
    solver.fcisolver = fsc.ShadowSolver(noise="depolarizing:0.05", seed=1, **options)
    solver.max_cycle_macro = 20
    solver.kernel()
    return solver


@pytest.mark.parametrize("root", [0, 1])
def test_casci_of_an_open_shell(root):
    mol = case("no core", root)
    found = measured(mcscf.CASCI, mol, root=root)
    result = found.fcisolver.result
    assert found.e_tot == pytest.approx(result.energy.value, abs=1e-9)
    assert abs(found.e_tot - mol.fci_energy) < 4 * result.energy.stderr
    assert result.fci_energy is None and found.fcisolver.measurements == 1
    exact = mol.fci_rdm().one_body_tensor.real
    alpha, beta = found.fcisolver.make_rdm1s(found.ci, 3, (2, 1))
    np.testing.assert_allclose(alpha - beta, exact[::2, ::2] - exact[1::2, 1::2], atol=0.08)


@pytest.mark.parametrize("name", ["pair", pytest.param("doublet", marks=pytest.mark.slow)])
def test_casscf_converges_at_pyscfs_tolerances_with_few_designs(name, monkeypatch):
    calls, tailor = [], tailoring.tailor
    monkeypatch.setattr(tailoring, "tailor", lambda *a, **k: calls.append(1) or tailor(*a, **k))
    mol = case(name)
    found = measured(mcscf.CASSCF, mol)
    solver, reached = found.fcisolver, mol.with_orbitals(found.mo_coeff)
    assert found.converged and 0 < len(calls) < solver.measurements < 20
    assert reached.fci_energy - pyscf_casscf(reached).e_tot < 5e-4
    assert abs(found.e_tot - reached.fci_energy) < 4 * solver.result.energy.stderr
    assert solver.total_shots == 125_000 * solver.measurements


def test_mcpdft():
    mol = case("pair")
    found = measured(mcpdft.CASCI, mol, "tPBE", shots=400_000)
    assert found.e_tot == pytest.approx(pyscf_mcpdft(mol), abs=1e-3)


def test_a_molecule_with_point_group_symmetry():
    atoms = "N 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6"
    field = gto.M(atom=atoms, spin=1, symmetry=True, verbose=0).ROHF().run()
    solver, exact = mcscf.CASCI(field, 2, 3), mcscf.CASCI(field, 2, 3).run().e_tot
    solver.fcisolver = fsc.ShadowSolver(noise="depolarizing:0.05", ensemble="spin", seed=1)
    solver.fix_spin_(ss=0.75).kernel()
    assert solver.fcisolver.wfnsym != 0
    assert abs(solver.e_tot - exact) < 4 * solver.fcisolver.result.energy.stderr
    for other in (0, "A1"):
        solver.fcisolver.wfnsym = other
        with pytest.raises(fsc.InputError, match="Leave wfnsym unset"):
            solver.kernel()


def test_what_needs_a_ci_vector_or_another_state_is_refused():
    found = measured(mcscf.CASCI, case("pair"), ensemble="spin", shots=20_000)
    with pytest.raises(fsc.InputError, match="rdm_order=4"):
        mrpt.NEVPT(found).kernel()
    with pytest.raises(fsc.InputError, match="state averaging"):
        found.state_average().kernel()
    with pytest.raises(fsc.InputError, match="not by fix_spin"):
        found.fix_spin_(ss=2).kernel()


def test_a_vqe_loop_reuses_a_design(monkeypatch):
    mol = case("pair")
    first = fsc.estimate_energy(mol, shots=20_000, seed=1)
    monkeypatch.setattr(tailoring, "tailor", None)
    options = {"design": first.design, "references": False, "noise": "depolarizing:0.05"}
    again = fsc.estimate_energy(mol, state=mol.fci_vector(1), seed=2, **options)
    assert again.fci_energy is None
    assert abs(again.energy.value - case("pair", 1).fci_energy) < 4 * again.energy.stderr


def test_refusals():
    with pytest.raises(fsc.InputError, match="ShadowSolver has no option 'out'"):
        fsc.ShadowSolver(out="run.h5")
    solver = mcscf.CASCI(case("pair").pyscf_mean_field(), 2, 2)
    solver.fcisolver = fsc.ShadowSolver()
    with pytest.raises(fsc.InputError, match=r"kernel\(\) first"):
        solver.make_rdm1()
    solver.fcisolver.nroots = 2
    with pytest.raises(fsc.InputError, match="measures one state"):
        solver.kernel()
