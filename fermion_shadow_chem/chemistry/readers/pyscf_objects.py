"""Molecules from PySCF's objects, which are read and never changed."""

import copy
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import fix_gauge, split_electrons, warn
from fermion_shadow_chem.chemistry.geometry import formula
from fermion_shadow_chem.chemistry.integrals import lowest_determinant, symmetrised
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.orbitals import Orbitals, describe
from fermion_shadow_chem.chemistry.solvers import scf as _scf
from fermion_shadow_chem.errors import ConvergenceError, InputError


def from_pyscf(source: Any, options: Options) -> Molecule | None:
    """None if ``source`` is not one of PySCF's objects."""
    from pyscf import gto, scf

    if not any(kind.__module__.startswith("pyscf.") for kind in type(source).__mro__):
        return None
    if hasattr(getattr(source, "mol", source), "lattice_vectors"):
        raise InputError(
            "Periodic systems are not supported. Pass an isolated molecule, or the cell's "
            "Hamiltonian as an openfermion.InteractionOperator."
        )
    if isinstance(source, gto.Mole):
        return _from_mole(source, options)
    if isinstance(source, scf.hf.SCF):
        return _from_mean_field(source, options)
    if hasattr(source, "nelecas") and hasattr(source, "get_h1eff"):
        return _from_active_space(source, options)
    return None


def _name(mole: Any) -> str:
    return formula(tuple(mole.elements)) or "model"


def _from_mole(source: Any, options: Options) -> Molecule:
    options.allow("a PySCF Mole", "active", "frozen_core")
    mole = source.copy()
    mole.verbose, mole.output, mole.symmetry, mole.symmetry_subgroup = 0, None, False, None
    try:
        mole.spin = mole.spin and abs(mole.spin)
        mole.build(dump_input=False, parse_arg=False)
    except (RuntimeError, ValueError, LookupError, AssertionError) as error:
        raise InputError(f"PySCF cannot build this Mole: {error}. Correct it.") from error
    if not (mole.nao and mole.nelectron):
        raise InputError(
            "The Mole has no basis functions or no electrons. Set its atoms and basis."
        )
    return _scf.from_mole(mole, options, _name(mole))


def _from_mean_field(field: Any, options: Options) -> Molecule:
    options.allow("a PySCF mean-field object", "active", "frozen_core")
    if field.mo_coeff is None:
        raise InputError("The mean-field object has no orbitals yet. Call its run() first.")
    if not field.converged:
        raise ConvergenceError(
            "The mean-field (SCF) object did not converge. Converge it, for example with "
            "mf.newton().run(), or pass its Mole."
        )
    coefficients, occupations = np.array(field.mo_coeff), np.array(field.mo_occ)
    if np.iscomplexobj(coefficients) or field.istype("GHF") or field.istype("DHF"):
        raise InputError(
            f"{type(field).__name__} has complex or spinor orbitals, which are not supported. "
            "Use RHF, ROHF or UHF."
        )
    if abs(occupations - occupations.round()).max() > 1e-6:
        raise InputError("The mean field has fractional occupations. Converge it without them.")
    occupations = occupations.round().astype(int)

    if unrestricted := coefficients.ndim == 3:
        n_alpha, n_beta = occupations.sum(axis=1).tolist()
        coefficients, levels = _natural_orbitals(field, coefficients, occupations)
        warn(
            "Both spins use the natural orbitals of the unrestricted mean field. FCI over all "
            "orbitals is unchanged, but hf_energy is that of a restricted determinant."
        )
    else:
        n_alpha, n_beta = int((occupations > 0).sum()), int((occupations > 1).sum())
        order = np.argsort(-occupations, kind="stable")
        coefficients, levels = coefficients[:, order], np.asarray(field.mo_energy)[order]
    name = _name(field.mol)
    molecule = _scf.from_orbitals(field, coefficients, levels, (n_alpha, n_beta), options, name)
    if not unrestricted and abs(molecule.hf_energy - field.e_tot) > 1e-6:
        warn(
            f"The mean field's energy is {field.e_tot:.8f} Ha, but its determinant has "
            f"{molecule.hf_energy:.8f} Ha here. Its orbitals are used with exact two-electron "
            "integrals; a functional, density fitting or a solvent model is left behind."
        )
    return molecule


def _natural_orbitals(
    field: Any, coefficients: np.ndarray, occupations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By falling occupation, and within one occupation by the energy of the mean Fock operator."""
    alpha, beta = coefficients
    overlap = alpha.T @ field.get_ovlp() @ beta
    density = np.diag(occupations[0]) + overlap * occupations[1] @ overlap.T
    fock = (np.diag(field.mo_energy[0]) + overlap * field.mo_energy[1] @ overlap.T) / 2
    values, vectors = np.linalg.eigh(-density)
    columns, levels = [], []
    for shell in np.split(vectors, np.flatnonzero(np.diff(values) > 1e-7) + 1, axis=1):
        energies, rotation = np.linalg.eigh(shell.T @ fock @ shell)
        columns += [fix_gauge(column[:, None]) for column in (alpha @ shell @ rotation).T]
        levels.append(energies)
    return np.hstack(columns), np.concatenate(levels)


def _from_active_space(source: Any, options: Options) -> Molecule:
    from pyscf import ao2mo
    from pyscf.fci.spin_op import spin_square0

    options.allow("a PySCF CASCI or CASSCF object", "multiplicity")
    if source.mo_coeff is None:
        raise InputError("The CASCI object has no orbitals. Run its mean field first.")
    coefficients = np.array(source.mo_coeff)
    if coefficients.ndim != 2 or np.iscomplexobj(coefficients):
        raise InputError(
            f"{type(source).__name__} has unrestricted or complex orbitals, which are not "
            "supported. Use mcscf.CASCI or mcscf.CASSCF."
        )
    optimised = hasattr(source, "mc1step")
    if optimised and not source.converged:
        raise ConvergenceError(
            "The CASSCF object has not converged. Run it to convergence, or pass "
            "mcscf.CASCI with the orbitals that you want."
        )
    m, own = int(source.ncas), (int(max(source.nelecas)), int(min(source.nelecas)))
    electrons = split_electrons(sum(own), options.multiplicity or own[0] - own[1] + 1)
    options.active_space(m, *electrons)
    if options.multiplicity is None and isinstance(source.ci, np.ndarray) and source.ci.ndim == 2:
        found = spin_square0(source.ci, m, source.nelecas)[1]
        if abs(found - (own[0] - own[1] + 1)) > 0.1:
            warn(
                f"The object's own state has multiplicity {found:.0f}, but its electrons {own} "
                f"select multiplicity {own[0] - own[1] + 1} here. Pass multiplicity= to choose."
            )

    solver = copy.copy(source)
    solver.verbose = 0
    one, constant = solver.get_h1eff()
    integrals = symmetrised(constant, one, ao2mo.restore(1, solver.get_h2eff(), m))
    orbitals = None
    if _scf.has_atoms(source.mol, coefficients):
        energy = np.mean(source.e_tot if optimised else source._scf.e_tot)
        orbitals = Orbitals(describe(source.mol), coefficients, float(energy))
    modes = lowest_determinant(integrals, *electrons)
    return Molecule(_name(source.mol), modes, integrals, 0, int(source.ncore), orbitals)
