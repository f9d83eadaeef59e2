"""Properties as operators on the active spin orbitals, and natural orbitals.

Each operator's expectation value is linear in the 1- and 2-RDM, so error bars carry over.
"""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fermion_shadow_chem.chemistry.common import ACTIVE_REMEDY, fix_gauge, serial
from fermion_shadow_chem.chemistry.conventions import require_shared_orbitals
from fermion_shadow_chem.chemistry.gradient import derivative_integrals
from fermion_shadow_chem.chemistry.integrals import SPINS, symmetrised
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.machine import require_memory

if TYPE_CHECKING:
    from openfermion import InteractionOperator


def number_operator(molecule: Molecule) -> "InteractionOperator":
    """N, the number of active electrons.

    Args:
        molecule: The molecule, whose active orbitals the operator acts on.

    Returns:
        An OpenFermion operator, for ``result.expectation`` or an exact RDM.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("h2")
        >>> print(f"{h2.fci_rdm().expectation(number_operator(h2)).real:.3f}")
        2.000
    """
    return _one_body(0.0, np.eye(molecule.n_qubits))


def spin_z_operator(molecule: Molecule) -> "InteractionOperator":
    """Sz = (N_α − N_β) / 2.

    Args:
        molecule: The molecule, whose active orbitals the operator acts on.

    Returns:
        An OpenFermion operator, for ``result.expectation`` or an exact RDM.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> triplet = fsc.load_molecule("h2", multiplicity=3)
        >>> print(f"{triplet.fci_rdm().expectation(spin_z_operator(triplet)).real:.3f}")
        1.000
    """
    return _one_body(0.0, np.diag(np.tile([0.5, -0.5], molecule.n_orbitals)))


def spin_squared_operator(molecule: Molecule) -> "InteractionOperator":
    """S², whose eigenvalues are S(S + 1).

    Args:
        molecule: The molecule, whose active orbitals the operator acts on.

    Returns:
        An OpenFermion operator, for ``result.expectation`` or an exact RDM.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> triplet = fsc.load_molecule("h2", multiplicity=3)
        >>> print(f"{triplet.fci_rdm().expectation(spin_squared_operator(triplet)).real:.3f}")
        2.000
    """
    require_shared_orbitals(molecule, "⟨S²⟩")
    operator = _one_body(0.0, 0.75 * np.eye(molecule.n_qubits))
    # Dirac: s₁·s₂ = (the exchange of the two spins) / 2 − 1/4.
    p, q = np.indices((molecule.n_qubits,) * 2)
    operator.two_body_tensor[p, q, q, p] -= 0.25
    operator.two_body_tensor[p, q, q - q % 2 + p % 2, p - p % 2 + q % 2] += 0.5
    return operator


def dipole_operators(molecule: Molecule) -> list["InteractionOperator"]:
    """The x, y and z dipole moments in atomic units, about the origin of the coordinates.

    The nuclei and the core are in the constants.

    Args:
        molecule: A molecule with a geometry.

    Returns:
        Three OpenFermion operators.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> lih = fsc.load_molecule("lih")
        >>> print(f"{abs(lih.fci_rdm().expectation(dipole_operators(lih)[2])):.2f}")
        1.82
    """
    orbitals = molecule.require_orbitals("The dipole moment")
    mole, (core, active) = orbitals.mole(), orbitals.split(molecule.n_core, molecule.n_orbitals)
    with serial():
        nuclear = mole.atom_charges() @ mole.atom_coords()
        return [
            _one_body(
                charge - 2 * np.trace(core.T @ r @ core), np.kron(-active.T @ r @ active, np.eye(2))
            )
            for charge, r in zip(nuclear, mole.intor("int1e_r"), strict=True)
        ]


def gradient_operators(
    molecule: Molecule, *, x2c: bool = False
) -> list[list["InteractionOperator"]]:
    """∂H/∂R for each atom and each of x, y and z, in hartree per bohr.

    The orbitals follow their atoms and stay orthonormal by Löwdin's rule, which gives the Pulay
    term. `gradient_caveat` says when the expectation value is not the slope of the energy.

    Args:
        molecule: A molecule with a geometry.
        x2c: Accept PySCF's spin-free X2C Hamiltonian too.

    Returns:
        For each atom, three OpenFermion operators.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("H 0 0 0; H 0 0 1")
        >>> print(f"{h2.fci_rdm().expectation(gradient_operators(h2)[1][2]).real:.2f}")
        0.11
    """
    orbitals = molecule.require_orbitals("The nuclear gradient")
    mole, occupied = orbitals.mole(), molecule.n_core + molecule.n_orbitals
    require_memory(
        8.0 * (3 * mole.natm * molecule.n_qubits**4 + 12 * mole.nao * occupied**3),
        f"The gradient of {mole.natm} atoms on {molecule.n_qubits} qubits",
        ACTIVE_REMEDY,
    )
    core, active = np.arange(molecule.n_core), np.arange(molecule.n_core, occupied)
    with serial():
        field = orbitals.coulomb_field(
            molecule.n_core, molecule.integrals, "The nuclear gradient", x2c=x2c
        )
        atoms = derivative_integrals(field, orbitals.coefficients, occupied)
        parts = [[integrals.in_active_space(core, active) for integrals in atom] for atom in atoms]
        return [[symmetrised(p.constant, p.one, p.two).operator() for p in atom] for atom in parts]


def gradient_caveat(molecule: Molecule, state: str = "fci") -> str | None:
    """Say why `gradient_operators` does not give the slope of the energy.

    Args:
        molecule: A molecule with a geometry.
        state: "fci" for the exact state, "hf" for the determinant, or the name of any other.

    Returns:
        The reason, or None if the gradient is the slope.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("h2")
        >>> gradient_caveat(h2) is None
        True
    """
    orbitals = molecule.require_orbitals("The nuclear gradient")
    optimized = orbitals.optimized_for == (state, molecule.root)
    if state not in ("fci", "hf"):
        return (
            "The gradient comes from the RDMs alone. It is the slope of the energy only if the "
            "prepared state's energy is stationary in its amplitudes"
            + ("; the orbitals are optimised." if optimized else " and its orbitals.")
        )
    if optimized or (state == "fci" and molecule.n_orbitals == orbitals.coefficients.shape[1]):
        return None
    energy = molecule.fci_energy if state == "fci" else molecule.hf_energy
    if abs(energy - orbitals.stationary_energy) < 1e-7:
        return None
    return (
        "The gradient comes from the RDMs alone, and these orbitals were not optimised for this "
        "state, so it lacks their response and is not the slope of the energy. "
        + (
            "Use all orbitals, optimise them, or pass a converged single-state PySCF CASSCF object."
            if state == "fci"
            else "Use restricted Hartree–Fock orbitals."
        )
    )


def natural_orbitals(molecule: Molecule, one_rdm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise the real part of the spin-summed 1-RDM.

    Args:
        molecule: What the RDM belongs to.
        one_rdm: ``one_rdm[p, q]`` = ⟨a†p a_q⟩ over spin orbitals.

    Returns:
        The occupation numbers in descending order, and the natural orbitals as columns over the
        active orbitals.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("h2")
        >>> print(natural_orbitals(h2, h2.fci_rdm().one_body_tensor)[0].round(3))
        [1.975 0.025]
    """
    require_shared_orbitals(molecule, "A spin-summed RDM")
    one_rdm, n = np.asarray(one_rdm), molecule.n_qubits
    if one_rdm.shape != (n, n) or not np.isfinite(one_rdm).all():
        raise InputError(
            f"one_rdm must be a finite {n} × {n} matrix over spin orbitals, got shape "
            f"{one_rdm.shape}. Pass the one_body_tensor of an InteractionRDM."
        )
    density = sum(one_rdm[spin, spin].real for spin in SPINS)
    with serial():
        occupations, vectors = np.linalg.eigh((density + np.transpose(density)) / 2)
    return occupations[::-1], np.hstack([fix_gauge(v[:, None]) for v in vectors.T[::-1]])


def write_molden(molecule: Molecule, one_rdm: np.ndarray, path: str | os.PathLike[str]) -> None:
    """Write a Molden file: the core, the natural orbitals of ``one_rdm``, and the empty rest.

    Args:
        molecule: A molecule with a geometry.
        one_rdm: ``one_rdm[p, q]`` = ⟨a†p a_q⟩ over spin orbitals.
        path: The file to write.

    Example:
        >>> import pathlib, tempfile
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("h2")
        >>> path = pathlib.Path(tempfile.mkdtemp(), "h2.molden")
        >>> write_molden(h2, h2.fci_rdm().one_body_tensor, path)
        >>> path.read_text().splitlines()[0]
        '[Molden Format]'
    """
    from pyscf.tools import molden

    orbitals = molecule.require_orbitals("A Molden file")
    mole, coefficients = orbitals.mole(), orbitals.coefficients.copy()
    if max(mole.bas_angular(shell) for shell in range(mole.nbas)) > 4:
        raise InputError("The Molden format ends at g functions. Use a smaller basis.")
    active = slice(molecule.n_core, molecule.n_core + molecule.n_orbitals)
    occupations = np.zeros(coefficients.shape[1])
    occupations[: molecule.n_core] = 2
    occupations[active], rotation = natural_orbitals(molecule, one_rdm)
    coefficients[:, active] = coefficients[:, active] @ rotation
    text = io.StringIO()
    molden.header(mole, text, ignore_h=False)
    molden.orbital_coeff(mole, text, coefficients, occ=occupations, ignore_h=False)
    try:
        Path(path).write_text(text.getvalue(), encoding="ascii")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _one_body(constant: float, matrix: np.ndarray) -> Any:
    from openfermion import InteractionOperator

    n = len(matrix)
    require_memory(8.0 * n**4, f"A two-body operator on {n} qubits", ACTIVE_REMEDY)
    # A component that symmetry forbids is all rounding, and would else not be Hermitian.
    return InteractionOperator(float(constant), (matrix + matrix.T) / 2, np.zeros((n,) * 4))
