"""Molecules from PySCF's CASCI and CASSCF objects, checked against their own energy."""

from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import (
    ACTIVE_REMEDY,
    majority_first,
    split_electrons,
    warn,
)
from fermion_shadow_chem.chemistry.integrals import Integrals, lowest_determinant, symmetrised
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.orbitals import Orbitals, describe, exact_fields
from fermion_shadow_chem.chemistry.solvers.reference import (
    CONVERGED_ELSEWHERE,
    hartree_fock_orbitals,
)
from fermion_shadow_chem.chemistry.solvers.scf import has_atoms
from fermion_shadow_chem.errors import ConvergenceError, InputError, TooLargeError

# Hartree. How closely an object's energy must come back.
SAME_ENERGY = 1e-6
# Hartree. How far from self-consistent a converged solvent may be.
_SOLVENT_TOLERANCE = 1e-4


def private_copy(source: Any) -> Any:
    """A silent copy whose methods can fill caches without changing ``source``."""
    # copy.copy would go through PySCF's __getstate__, which drops a model's integrals.
    duplicate = object.__new__(type(source))
    vars(duplicate).update(vars(source), verbose=0)
    for part in ("with_solvent", "with_df", "fcisolver", "_scf"):
        if vars(source).get(part) is not None:
            setattr(duplicate, part, private_copy(getattr(source, part)))
    return duplicate


def require_orthonormal(coefficients: np.ndarray, overlap: np.ndarray) -> None:
    error = np.inf
    if coefficients.shape[-2] == len(overlap):
        products = coefficients.swapaxes(-1, -2) @ overlap @ coefficients
        error = abs(products - np.eye(products.shape[-1])).max()
    if not error < 1e-6:
        raise InputError(
            "The object's orbitals are not orthonormal in its own basis, so they belong to another "
            "geometry or basis. Run it again, or pass its Mole."
        )


def from_active_space(source: Any, options: Options, name: str) -> Molecule:
    from pyscf import ao2mo

    options.allow("a PySCF CASCI or CASSCF object", "multiplicity")
    solver = private_copy(source)
    coefficients, m = _checked_coefficients(solver), int(solver.ncas)
    energy, state, own = _own_state(solver)
    multiplicity = _multiplicity(state, m, own)
    majority_first(*own, "The object")
    if options.multiplicity is None and multiplicity != abs(own[0] - own[1]) + 1:
        warn(
            f"The object's own state has multiplicity {multiplicity}, although its electrons are "
            f"{own}. That state is used, with Sz = S. Pass multiplicity= for another."
        )
    electrons = split_electrons(sum(own), options.multiplicity or multiplicity, None)
    try:
        options.active_space(m, *electrons)
    except TooLargeError as error:
        message = str(error).replace(ACTIVE_REMEDY, "Give the object a smaller active space.")
        raise TooLargeError(message) from None

    one, constant = solver.get_h1eff()
    if np.shape(one) != (m, m) or np.iscomplexobj(one):
        raise InputError(
            "The object's core Hamiltonian is complex or depends on spin. Pass its Hamiltonian as "
            "an openfermion.InteractionOperator."
        )
    integrals = symmetrised(constant, one, ao2mo.restore(1, solver.get_h2eff(), m))
    if getattr(solver, "with_solvent", None) is not None:
        shift = _solvent_constant(solver, integrals, energy, state, own)
        integrals = replace(integrals, constant=constant + shift)
    orbitals = None
    if has_atoms(solver.mol, coefficients):
        system = describe(solver.mol, electrons[0] - electrons[1])
        orbitals = Orbitals(
            system, coefficients, _stationary_energy(solver), fitted=_fitted(solver)
        )
    modes = lowest_determinant(integrals, *electrons)
    rotation = hartree_fock_orbitals(integrals, modes, check_stability=False)
    molecule = Molecule(name, modes, integrals, 0, int(solver.ncore), orbitals, False, rotation)
    if energy is None or options.multiplicity not in (None, multiplicity):
        return molecule
    molecule = _in_own_root(molecule, energy, state if own == electrons else None)
    if len(getattr(solver, "weights", ())) > 1:
        warn(
            f"The object's energy, {solver.e_tot:.8f} Ha, is an average over states. The first of "
            f"them is used, at {energy:.8f} Ha. Pass root= or multiplicity= for another."
        )
    return molecule


def _checked_coefficients(solver: Any) -> np.ndarray:
    if solver.mo_coeff is None:
        raise InputError("The CASCI object has no orbitals. Run its mean field first.")
    coefficients = np.array(solver.mo_coeff)
    if coefficients.ndim != 2 or np.iscomplexobj(coefficients):
        raise InputError(
            f"{type(solver).__name__} has unrestricted or complex orbitals, which are not "
            "supported. Use mcscf.CASCI or mcscf.CASSCF."
        )
    require_orthonormal(coefficients[:, : solver.ncore + solver.ncas], solver._scf.get_ovlp())
    # A checkpoint file keeps the energy and the orbitals, but not `converged`.
    unconfirmed = hasattr(solver, "mc1step") and not solver.converged
    if unconfirmed and not (
        np.any(solver.e_tot) and np.linalg.norm(solver.get_grad()) < CONVERGED_ELSEWHERE
    ):
        raise ConvergenceError(
            "The CASSCF object has not converged. Run it to convergence, or pass "
            "mcscf.CASCI with the orbitals that you want."
        )
    return coefficients


def _fitted(solver: Any) -> str:
    """The name among `exact_fields` from which only density fitting sets the Hamiltonian apart."""
    parts = solver, solver._scf
    fitted = any(getattr(part, "with_df", None) for part in parts)
    solvated = any(getattr(part, "with_solvent", None) for part in parts)
    if not fitted or solvated or abs(solver.energy_nuc() - solver.mol.energy_nuc()) > 1e-8:
        return ""
    hcore, fields = solver.get_hcore(), exact_fields(solver.mol, in_core=False)
    return next((name for name, field in fields if abs(field.get_hcore() - hcore).max() < 1e-8), "")


def _own_state(solver: Any) -> tuple[float | None, np.ndarray | None, tuple[int, int]]:
    """The energy, CI matrix and electrons of the first state. The first two may be unknown."""
    first = getattr(solver.fcisolver, "fcisolvers", [solver.fcisolver])[0]
    n_alpha, n_beta = (int(count) for count in solver.nelecas)
    if (spin := getattr(first, "spin", None)) is not None:
        n_alpha, n_beta = (n_alpha + n_beta + spin) // 2, (n_alpha + n_beta - spin) // 2
    energy = None
    if solver.e_tot is not None and np.any(solver.e_tot):
        energy = float(np.ravel(solver.e_tot)[0])
        # The energies of the averaged states lack what a solvent adds to their average.
        if (states := np.ravel(getattr(solver, "e_states", [None])))[0] is not None:
            energy += float(states[0] - np.dot(solver.weights, states))
    state = solver.ci[0] if isinstance(solver.ci, list | tuple) else solver.ci
    shape = comb(solver.ncas, n_alpha), comb(solver.ncas, n_beta)
    if isinstance(state, np.ndarray) and state.size == shape[0] * shape[1]:
        return energy, np.asarray(state).reshape(shape), (n_alpha, n_beta)
    return energy, None, (n_alpha, n_beta)


def _multiplicity(state: np.ndarray | None, m: int, electrons: tuple[int, int]) -> int:
    from pyscf.fci.spin_op import spin_square0

    lowest = abs(electrons[0] - electrons[1]) + 1
    found = lowest if state is None else spin_square0(state, m, electrons)[1]
    nearest = lowest + 2 * round((found - lowest) / 2)
    return nearest if abs(found - nearest) < 0.1 else lowest


def _solvent_constant(
    solver: Any,
    integrals: Integrals,
    energy: float | None,
    state: np.ndarray | None,
    electrons: tuple[int, int],
) -> float:
    """The integrals hold the solvent's potential v. Its energy is not tr(v D), but its own e."""
    from pyscf.fci import direct_spin1

    solvent = solver.with_solvent
    if state is None or energy is None or solvent.v is None:
        raise InputError(
            "The object has a solvent but no CI vector, so the solvent's energy is unknown. "
            "Run it with PySCF's own FCI solver first."
        )
    own = direct_spin1.energy(integrals.one, integrals.two, state, solver.ncas, electrons)
    exact = energy - integrals.constant - float(own)
    several = isinstance(solver.ci, list | tuple) and not hasattr(solver, "weights")
    density = solver.make_rdm1(ci=solver.ci[solvent.state_id] if several else solver.ci)
    expected = float(solvent.e - np.vdot(solvent.v, density))
    # PySCF updates v once more after its last energy, so the two differ by its tolerance.
    return exact if abs(exact - expected) < _SOLVENT_TOLERANCE else expected


def _stationary_energy(solver: Any) -> float:
    if not hasattr(solver, "mc1step"):
        return float(solver._scf.e_tot or np.nan)
    # Orbitals that were held fixed are not stationary.
    held = solver.frozen is not None and (np.ndim(solver.frozen) or solver.frozen)
    return np.nan if held else float(np.mean(solver.e_tot))


def _in_own_root(molecule: Molecule, energy: float, state: np.ndarray | None) -> Molecule:
    """PySCF counts roots within one irrep or over several spins, so the root is looked for."""
    try:
        energies = np.array(molecule.energies_up_to(energy + SAME_ENERGY))
    except (TooLargeError, ConvergenceError):
        warn(
            f"FCI is out of reach here, so the object's energy of {energy:.8f} Ha is not checked. "
            "The lowest state of its spin is meant, unless you pass root=."
        )
        return molecule
    matches = np.flatnonzero(abs(energies - energy) < SAME_ENERGY).tolist()
    weights = np.zeros(len(energies))
    if state is not None:
        weights = np.array(
            [np.vdot(state, molecule.fci_matrix(k)) ** 2 for k in range(len(weights))]
        )
    root = max(matches or range(len(energies)), key=lambda k: weights[k].round(6))
    if not matches:
        root = root if weights[root] > 0.5 else 0
        warn(
            f"The object's energy is {energy:.8f} Ha, but no state of its spin has that energy in "
            f"its active space. Root {root} is used, at {energies[root]:.8f} Ha. The object may "
            "have an approximate or unconverged solver, a functional or a correction, which are "
            "left behind, or its orbitals may have changed since it ran."
        )
    return replace(molecule, root=root) if root else molecule
