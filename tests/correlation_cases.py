"""Small active spaces in real bases, their exact RDMs, and PySCF's answers for them."""

from functools import cache

import numpy as np
from pyscf import fci, mcpdft, mcscf, mrpt

import fermion_shadow_chem as fsc
from fermion_shadow_chem.correlation.rdms import spin_free_vector
from fermion_shadow_chem.estimation.sector import SectorDensity

# Bent and lopsided, so that no orbitals are degenerate and no integral vanishes.
_CASES = {
    "singlet": ("O 0 0 0; H 0 0.9 0.7; H 0.1 -0.8 0.6", 1, (4, 4)),
    "doublet": ("N 0 0 0; H 0 0.9 0.7; H 0.1 -0.8 0.6", 2, (3, 4)),
    "triplet": ("C 0 0 0; H 0 1.0 0.4; H 0.1 -0.9 0.5", 3, (4, 4)),
    "no core": ("H 0 0 0; H 0 0 1.0; H 0.3 0.9 1.5", 2, (3, 3)),
    "no beta": ("Li 0 0 0; H 0 0 1.6; H 0.3 1.9 1.5", 2, (1, 2)),
    "pair": ("Li 0 0 0; H 0 0 2.4", 1, (2, 2)),
}
NAMES = list(_CASES)


@cache
def case(name, root=0):
    atoms, multiplicity, active = _CASES[name]
    return fsc.load_molecule(
        atoms, basis="6-31g", multiplicity=multiplicity, active=active, root=root
    )


def electrons(mol):
    return mol.n_alpha, mol.n_beta


def exact_density(mol, ci=None):
    ci = mol.fci_matrix() if ci is None else ci
    return SectorDensity(np.outer(ci, ci))


def exact_vector(mol, ci=None):
    return spin_free_vector(exact_density(mol, ci), mol.n_orbitals, electrons(mol))


def pyscf_casci(mol, ci=None):
    """A PySCF CASCI object that holds this state in the molecule's orbitals."""
    solver = mcscf.CASCI(mol.pyscf_mean_field(), mol.n_orbitals, electrons(mol))
    solver.ci = np.array(mol.fci_matrix() if ci is None else ci)
    one, constant = solver.get_h1eff()
    arguments = (one, solver.get_h2eff(), solver.ci, mol.n_orbitals, electrons(mol))
    solver.e_tot = constant + fci.direct_spin1.energy(*arguments)
    return solver


def pyscf_nevpt2(mol, ci=None):
    solver = pyscf_casci(mol, ci)
    return solver.e_tot + mrpt.NEVPT(solver).kernel()


def pyscf_mcpdft(mol, functional="tPBE", ci=None):
    solver = mcpdft.CASCI(mol.pyscf_mean_field(), functional, mol.n_orbitals, electrons(mol))
    return solver.energy_tot(ci=np.array(mol.fci_matrix() if ci is None else ci))[0]


def pyscf_casscf(mol):
    solver = mcscf.CASSCF(mol.pyscf_mean_field(), mol.n_orbitals, electrons(mol))
    solver.conv_tol = 1e-11
    return solver.run()
