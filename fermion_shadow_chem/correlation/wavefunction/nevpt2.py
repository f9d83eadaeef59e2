"""Strongly contracted NEVPT2 of a CI vector, by PySCF."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation.wavefunction.space import real_part
from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.majorana.selected import SelectedState
from fermion_shadow_chem.support.machine import require_memory

MAX_ACTIVE_ORBITALS = 10


def check(molecule: Molecule) -> None:
    """Refuse what would take too long, as the error bar needs dozens of calculations."""
    if molecule.n_orbitals > MAX_ACTIVE_ORBITALS:
        raise TooLargeError(
            f"NEVPT2 is limited to {MAX_ACTIVE_ORBITALS} active orbitals; got "
            f"{molecule.n_orbitals}. Use a smaller active space, tailored CCSD or AFQMC."
        )
    size = molecule.require_orbitals("NEVPT2").coefficients.shape[1]
    needed = 48.0 * (size * (molecule.n_core + molecule.n_orbitals)) ** 2
    require_memory(needed, f"NEVPT2 with {size} orbitals", "Use a smaller basis.")


def correction(molecule: Molecule, field: Any) -> Callable[[SelectedState], float]:
    """The second-order energy, as a function of the state's real part."""
    from pyscf import mcscf, mrpt

    def of(state: SelectedState) -> float:
        if molecule.mo_coeff.shape[1] == molecule.n_orbitals:
            return 0.0
        solver = mcscf.CASCI(field, molecule.n_orbitals, state.electrons)
        solver.mo_coeff, solver.ci = np.array(molecule.mo_coeff), real_part(state).matrix()
        perturbation = mrpt.NEVPT(solver)
        # Left to itself, PySCF would also rotate the CI vector to its natural orbitals.
        perturbation.mo_coeff, _, perturbation.mo_energy = solver.canonicalize(cas_natorb=False)
        perturbation.canonicalized = True
        return float(perturbation.kernel())

    return of
