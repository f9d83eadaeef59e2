"""Molecules from PySCF's objects, which are read and never changed."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import fix_gauge, majority_first, warn
from fermion_shadow_chem.chemistry.geometry import formula
from fermion_shadow_chem.chemistry.integrals import Integrals
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.orbitals import coulomb_and_exchange
from fermion_shadow_chem.chemistry.readers.pyscf_cas import (
    SAME_ENERGY,
    from_active_space,
    private_copy,
    require_orthonormal,
)
from fermion_shadow_chem.chemistry.solvers import scf
from fermion_shadow_chem.chemistry.solvers.reference import (
    CONVERGED_ELSEWHERE,
    warn_of_lower_solution,
)
from fermion_shadow_chem.chemistry.solvers.stability import MAX_DENSE_FUNCTIONS, minimiser_for
from fermion_shadow_chem.errors import ConvergenceError, InputError


def from_pyscf(source: Any, options: Options) -> Molecule | None:
    """None if ``source`` is not one of PySCF's objects."""
    from pyscf import gto
    from pyscf.scf.hf import SCF

    if not any(kind.__module__.startswith("pyscf.") for kind in type(source).__mro__):
        return None
    if hasattr(getattr(source, "mol", source), "lattice_vectors"):
        raise InputError(
            "Periodic systems are not supported. Pass an isolated molecule, or the cell's "
            "Hamiltonian as an openfermion.InteractionOperator."
        )
    if isinstance(source, gto.Mole):
        return _from_mole(source, options)
    if isinstance(source, SCF):
        return _from_mean_field(private_copy(source), options)
    if hasattr(source, "nelecas") and hasattr(source, "get_h1eff"):
        return from_active_space(source, options, _name(source.mol))
    return None


def _name(mole: Any) -> str:
    return formula(tuple(mole.elements)) or "model"


def _from_mole(source: Any, options: Options) -> Molecule:
    options.allow("a PySCF Mole", "active", "frozen_core")
    mole = source.copy()
    mole.verbose, mole.output, mole.symmetry, mole.symmetry_subgroup = 0, None, False, None
    try:
        mole.build(dump_input=False, parse_arg=False)
        mole.nelec = majority_first(mole.nelec[0], mole.nelec[1], "The Mole")
    except (RuntimeError, ValueError, LookupError, AssertionError) as error:
        raise InputError(f"PySCF cannot build this Mole: {error}. Correct it.") from error
    if not (mole.nao and mole.nelectron):
        raise InputError(
            "The Mole has no basis functions or no electrons. Set its atoms and basis."
        )
    return scf.from_mole(mole, options, _name(mole))


def _from_mean_field(field: Any, options: Options) -> Molecule:
    options.allow("a PySCF mean-field object", "active", "frozen_core")
    coefficients, occupations = _checked_orbitals(field)
    hcore = np.asarray(field.get_hcore())
    if np.iscomplexobj(hcore) or (hcore.ndim == 3 and coefficients.ndim == 2):
        raise InputError(
            "The mean field's core Hamiltonian is complex, or depends on spin although its "
            "orbitals do not. Pass the Hamiltonian as an openfermion.InteractionOperator."
        )
    if unrestricted := coefficients.ndim == 3:
        spins = list(zip(coefficients, occupations, strict=True))
    else:
        spins = [(coefficients, occupations > 0), (coefficients, occupations > 1)]
    n_alpha, n_beta = (int(filled.sum()) for _, filled in spins)
    densities = np.array([orbitals * filled @ orbitals.T for orbitals, filled in spins])
    hcores = np.broadcast_to(hcore, densities.shape)
    plain = _plain_field(field, hcores.mean(axis=0), densities)
    splitting = (hcores[0] - hcores[1]) / 2
    reproduced = _reproduces(plain, splitting, densities)

    order = None
    if unrestricted:
        coefficients, levels = _natural_orbitals(field, coefficients, occupations)
        warn(
            "Both spins use the natural orbitals of the unrestricted mean field. FCI over all "
            "orbitals is unchanged, but hf_energy is that of a restricted determinant."
        )
    else:
        order = np.argsort(-occupations, kind="stable")
        coefficients, levels = coefficients[:, order], np.asarray(field.mo_energy)[order]
    electrons = max(n_alpha, n_beta), min(n_alpha, n_beta)
    if not splitting.any():
        # A restricted object's occupations do not show which spin is in the majority.
        counts = electrons[::-1] if not unrestricted and field.mol.spin < 0 else (n_alpha, n_beta)
        majority_first(*counts, "The mean field")
    space = scf.choose(field.mol, coefficients, levels, electrons, options, order)
    molecule = scf.from_orbitals(plain, space, _name(field.mol))
    if splitting.any():
        active = space.active
        one, two = molecule.integrals.over_spin_orbitals()
        one = one + np.kron(active.T @ splitting @ active, np.diag([1.0, -1.0]))
        integrals = Integrals(molecule.integrals.constant, (one + one.T) / 2, two, spin_free=False)
        modes = tuple(sorted(mode ^ (n_beta > n_alpha) for mode in molecule.hf_modes))
        return Molecule(molecule.name, modes, integrals, 0, space.n_core, molecule.orbitals)
    if reproduced and not unrestricted and not hasattr(field, "with_solvent"):
        _check_stability(plain, np.array(field.mo_coeff)[:, order], electrons)
    return molecule


def _checked_orbitals(field: Any) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and whole occupations of a converged, real mean field."""
    if field.mo_coeff is None or field.mo_occ is None or field.mo_energy is None:
        raise InputError(
            "The mean-field object has no orbitals with occupations and energies yet. Call its "
            "run() first."
        )
    coefficients, occupations = np.array(field.mo_coeff), np.array(field.mo_occ)
    if np.iscomplexobj(coefficients) or field.istype("GHF") or field.istype("DHF"):
        raise InputError(
            f"{type(field).__name__} has complex or spinor orbitals, which are not supported. "
            "Use RHF, ROHF or UHF."
        )
    if coefficients.ndim == 3 and not field.istype("UHF"):
        raise InputError(
            f"This {type(field).__name__} object holds unrestricted orbitals. Restore them into "
            "scf.UHF."
        )
    require_orthonormal(coefficients, field.get_ovlp())
    # A checkpoint file keeps the orbitals, but not `converged`.
    if not field.converged:
        gradient = np.linalg.norm(field.get_grad(coefficients, occupations))
        if not 2 * gradient < CONVERGED_ELSEWHERE:
            raise ConvergenceError(
                f"The mean-field (SCF) object did not converge: its gradient is {gradient:.1e}. "
                "Converge it, for example with mf.newton().run(), or pass its Mole."
            )
    if abs(occupations - occupations.round()).max() > 1e-6:
        raise InputError("The mean field has fractional occupations. Converge it without them.")
    return coefficients, occupations.round().astype(int)


def _plain_field(field: Any, hcore: np.ndarray, densities: np.ndarray) -> Any:
    """What the integrals are made from. A solvent becomes a fixed potential and a constant."""
    constant = field.energy_nuc()
    if (solvent := getattr(field, "with_solvent", None)) is not None:
        total = densities.sum(axis=0)
        energy, potential = (solvent.e, solvent.v) if solvent.frozen else solvent.kernel(total)[:2]
        hcore, constant = hcore + potential, constant + energy - np.vdot(potential, total)
        warn(
            "The solvent is kept as a fixed potential, that of the mean-field density. It does not "
            "respond to the correlated state; for that, pass a CASCI object with the solvent."
        )
    return SimpleNamespace(
        mol=field.mol,
        _eri=field._eri,
        e_tot=field.e_tot or np.nan,
        get_hcore=lambda: hcore,
        energy_nuc=lambda: constant,
    )


def _reproduces(plain: Any, splitting: np.ndarray, densities: np.ndarray) -> bool:
    """Whether the determinant has the object's energy here. It warns if that differs."""
    coulomb, exchange = coulomb_and_exchange(plain, densities)
    operators = plain.get_hcore() + [splitting, -splitting] + (coulomb.sum(axis=0) - exchange) / 2
    energy = plain.energy_nuc() + np.vdot(densities, operators)
    if abs(energy - plain.e_tot) > SAME_ENERGY:
        warn(
            f"The mean field's energy is {plain.e_tot:.8f} Ha, but its determinant has "
            f"{energy:.8f} Ha here. Its orbitals are used with exact two-electron integrals; a "
            "functional, density fitting or a dispersion correction is left behind."
        )
    return bool(abs(energy - plain.e_tot) <= SAME_ENERGY)


def _check_stability(plain: Any, coefficients: np.ndarray, electrons: tuple[int, int]) -> None:
    if len(coefficients) > MAX_DENSE_FUNCTIONS:
        return
    if plain._eri is None:
        plain._eri = plain.mol.intor("int2e", aosym="s8")
    minimiser = minimiser_for(plain, electrons, 2 * scf.MAX_CYCLES)
    warn_of_lower_solution(minimiser, minimiser.examine(coefficients))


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
