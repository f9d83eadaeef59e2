"""Ionisation energies from the 2-RDM, and excitation energies from the 4-RDM."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.chemistry.solvers.ci import count_states
from fermion_shadow_chem.correlation import eigenvalues, operators
from fermion_shadow_chem.correlation.casscf.energy import OrbitalEnergy
from fermion_shadow_chem.correlation.fluctuations import with_orbital_noise
from fermion_shadow_chem.correlation.operators import Family
from fermion_shadow_chem.correlation.rdms import density_matrices, functional
from fermion_shadow_chem.correlation.subspace import Solution, Subspace
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.sector import SectorDensity
from fermion_shadow_chem.majorana.pairs import pair_table

# In hartree.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Levels:
    """Rising transition energies, and the strength of each transition.

    Attributes:
        energies: Their ``extra`` variance allows for what is not linear in the noise.
        totals: The total energies of the final states.
        strengths: Levels that are ``unresolved`` from each other share their strengths equally.
        kept, dropped: The numbers of directions of the subspace.
        trusted: False if a threshold has kept a direction that is within the noise.
        truncated: For each level, whether the dropped directions shift it by more than its noise.
    """

    energies: PropagatedEstimate
    totals: PropagatedEstimate
    strengths: Estimate | None
    unresolved: np.ndarray
    kept: int
    dropped: int
    trusted: bool
    truncated: np.ndarray


def ionizations(
    molecule: Molecule, y: PropagatedEstimate, with_core: bool, threshold: float | None, seed: int
) -> Levels:
    """The extended Koopmans theorem: −F c = I γ c, with the generalised Fock matrix F.

    F is symmetrised, which changes nothing for an eigenstate in optimised orbitals. The strength
    of a level is its pole strength |γ c|²/2, which is 1 for a doubly occupied orbital.
    """
    n_core = molecule.n_core if with_core else 0
    size = n_core + molecule.n_orbitals
    assert molecule.spin_free_integrals is not None
    constant, one, two = molecule.spin_free_integrals
    with serial():
        field = molecule.pyscf_mean_field("Ionisation from the core", x2c=True) if n_core else None
        points = y.value + np.vstack([0 * y.value, *y.deviations.values()])
        value, *moved = _koopmans(molecule, field, points)
        rows = np.reshape(moved, (-1, len(value))) - value
        ends = np.cumsum([len(part) for part in y.deviations.values()], dtype=int)
        deviations = dict(zip(y.deviations, np.split(rows, ends), strict=False))
        matrices = with_orbital_noise(
            PropagatedEstimate(value, deviations, 0 * value),
            molecule,
            lambda m: _koopmans(m, field, y.value),
        )
        space = Subspace(matrices, size, False, threshold, seed)
        if not space.kept:
            raise InputError(f"No orbital's occupation is above {_limit(threshold)}")

        def strengths(matrices: np.ndarray, solution: Solution) -> np.ndarray:
            return np.sum((matrices[..., 0, :, :] @ solution.vectors) ** 2, axis=-2) / 2

        initial = y.map(functional(one, two / 2)[None], constant)
        return _levels(space, np.eye(space.kept), initial, strengths, size)


def _koopmans(molecule: Molecule, field: Any, y: np.ndarray) -> np.ndarray:
    """γ and −F, flattened, for each y. With a mean field, they include the core."""
    one, two = density_matrices(y)
    n_core, m = molecule.n_core if field else 0, molecule.n_orbitals
    if field:
        fock = OrbitalEnergy(field, molecule.mo_coeff[:, : n_core + m], n_core, m).fock(one, two)
    else:
        assert molecule.spin_free_integrals is not None
        _, hopping, eri = molecule.spin_free_integrals
        fock = one @ hopping + np.tensordot(two, eri, ((-3, -2, -1), (1, 2, 3)))
    overlap = np.zeros_like(fock)
    overlap[..., :n_core, :n_core], overlap[..., n_core:, n_core:] = 2 * np.eye(n_core), one
    both = np.stack([overlap, -(fock + fock.swapaxes(-1, -2)) / 2], axis=-3)
    return both.reshape(*y.shape[:-1], -1)


def require_excitations(molecule: Molecule, count: int) -> None:
    """Refuse more excitations than the active space has, whatever the shots."""
    states = count_states(molecule.integrals, molecule.n_alpha, molecule.n_beta)
    if count > (most := min(states, molecule.n_orbitals**2) - 1):
        raise InputError(
            f"{count} excitations were asked for, but this active space has {states} "
            f"state{'s' * (states > 1)} of this spin, and single excitations reach at most {most} "
            "besides the measured one. Ask for fewer, or use more orbitals."
        )


def excitations(
    molecule: Molecule, density: SectorDensity, count: int, threshold: float | None, seed: int
) -> Levels:
    """The ``count`` lowest excitations in the span of |ψ⟩ and all E_pq|ψ⟩.

    Energies count from the lowest state of that span, and have the spin of |ψ⟩. The strengths are
    oscillator strengths ⅔ ω |⟨0|r|k⟩|², or None if the molecule has no geometry.
    """
    m, electrons = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)
    require_excitations(molecule, count)
    with serial():
        products = [[operators.identity(m)], *([hop] for hop in operators.excitations(m))]
        basis, between = Family.of(products, m, electrons), _operators(molecule)
        # Counted from the state's own energy, H has small entries and so small rounding errors.
        zero = float(np.sum(between[1] * density.value))
        between[1] -= zero * between[0]

        def in_orbitals(other: Molecule) -> np.ndarray:
            changed = _operators(other)
            changed[1] -= np.sum(changed[1] * density.value) * changed[0]
            left = (basis.stacked @ density.value).reshape(basis.count, -1)
            size = len(density.value)
            right = (o @ basis.side_by_side for o in changed)
            right = (r.reshape(size, -1, size).swapaxes(0, 1).reshape(left.shape) for r in right)
            grams = np.array([left @ r.T for r in right])
            return (grams + grams.swapaxes(1, 2)).ravel() / 2

        matrices = with_orbital_noise(_sandwiches(density, basis, between), molecule, in_orbitals)
    return excitation_levels(molecule, matrices, zero, count, threshold, seed)


def excitation_levels(
    molecule: Molecule,
    matrices: PropagatedEstimate,
    zero: float,
    count: int,
    threshold: float | None,
    seed: int,
) -> Levels:
    """From the matrices of 1, H − ``zero`` and any x, y and z among |ψ⟩ and all E_pq|ψ⟩."""
    # One combination of the E_pq is the number of electrons, and gives nothing new.
    most = molecule.n_orbitals**2 - 1
    with serial():
        space = Subspace(matrices, most + 2, True, threshold, seed)
        if space.kept < count:
            raise InputError(
                f"{count} excitations were asked for, but only {space.kept} of {most} directions "
                f"have a norm above {_limit(threshold)} Or ask for fewer, or use more orbitals."
            )

        def strengths(matrices: np.ndarray, solution: Solution) -> np.ndarray:
            lowest = solution.vectors[..., None, :, :1].swapaxes(-1, -2)
            moments = (lowest @ matrices[..., 2:, :, :])[..., 0, :] @ solution.vectors
            gaps = solution.levels - solution.levels[..., :1]
            return 2 / 3 * gaps * np.sum(moments**2, axis=-2)

        gaps = np.eye(count, space.kept + 1, 1)
        gaps[:, 0] = -1
        lowest = space.linear_levels.map(
            np.eye(1, space.kept + 1), zero + molecule.integrals.constant
        )
        return _levels(space, gaps, lowest, strengths if molecule.orbitals else None, most)


def _operators(molecule: Molecule) -> np.ndarray:
    """1, H and, given a geometry, x, y and z, as matrices over the determinants."""
    m, electrons = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)
    assert molecule.spin_free_integrals is not None
    hamiltonian = operators.hamiltonian(*molecule.spin_free_integrals[1:], electrons)
    matrices = [np.eye(len(hamiltonian)), hamiltonian]
    if molecule.orbitals is not None:
        active = molecule.orbitals.split(molecule.n_core, m)[1]
        positions = (active.T @ molecule.pyscf_mole().intor("int1e_r") @ active).reshape(3, -1)
        hops = operators.flattened_excitations(m, electrons)
        matrices += list((positions @ hops).reshape(3, *hamiltonian.shape))
    return np.array(matrices)


def _sandwiches(density: SectorDensity, family: Family, between: np.ndarray) -> PropagatedEstimate:
    """⟨B_k† O B_l⟩ for each O of ``between`` and all B of the family, flattened."""
    basis, size = family.side_by_side.tocsc(), len(density.value)
    parts = []
    for operator in between:
        applied = scipy.sparse.csc_array(scipy.sparse.csc_array(operator) @ basis)
        for start in range(0, basis.shape[1], size):
            row = operators.pair_products(basis[:, start : start + size], applied[:, start:], size)
            parts.append(density.evaluate(row))
    n_pairs = family.count * (family.count + 1) // 2
    triangles = PropagatedEstimate(
        np.concatenate([part.value for part in parts]),
        {name: np.hstack([p.deviations[name] for p in parts]) for name in parts[0].deviations},
        np.zeros(len(between) * n_pairs),
    )
    return triangles[
        np.add.outer(n_pairs * np.arange(len(between)), pair_table(family.count)).ravel()
    ]


def _levels(
    space: Subspace,
    rows: np.ndarray,
    initial: PropagatedEstimate,
    strengths: Callable[[np.ndarray, Solution], np.ndarray] | None,
    size: int,
) -> Levels:
    """``rows`` forms the transition energies from the levels, which start at ``initial``."""
    energies, final = space.linear_levels.map(rows), np.argmax(rows, axis=1)
    bars = [eigenvalues.standard_error(errors @ rows.T) for errors in space.level_errors()]
    excess = np.max(bars, axis=0) ** 2 - energies.estimate().stderr ** 2
    energies, shared = energies.with_extra(np.maximum(excess, 0)), None
    if strengths is not None:
        found, redrawn = (
            eigenvalues.averaged(strengths(*pair), space.unresolved)[..., final]
            for pair in ((space.value, space.found), (space.draws, space.redrawn))
        )
        shared = Estimate(found, eigenvalues.standard_error(redrawn - found))
    return Levels(
        energies,
        energies + initial[[0] * len(rows)],
        shared,
        eigenvalues.membership(space.unresolved, rows.shape[1])[final],
        space.kept,
        size - space.kept,
        space.kept <= space.trusted,
        abs(rows @ space.truncation_errors()) > energies.estimate().stderr + _NEGLIGIBLE,
    )


def _limit(threshold: float | None) -> str:
    if threshold is None:
        return "the noise. Take more shots."
    return f"the threshold {threshold:g}. Lower it."
