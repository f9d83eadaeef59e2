"""Tailored CCSD: the active singles and doubles come from the state, and PySCF solves for the rest.

The Λ equations of the remaining amplitudes give the slope of the energy in the active ones, so
the error bar costs one more solution, however many groups of shots there are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.correlation.wavefunction.reference import Reference
from fermion_shadow_chem.correlation.wavefunction.space import (
    canonical_orbitals,
    frozen_count,
    real_part,
)
from fermion_shadow_chem.errors import ConvergenceError, TooLargeError
from fermion_shadow_chem.majorana.selected import SelectedState
from fermion_shadow_chem.support.machine import require_memory

MAX_ORBITALS = 200
_TOLERANCE = 1e-6
_MOST_CYCLES = 200
# In hartree: the least gap between occupied and empty orbitals in the iteration's denominators.
_LEAST_GAP = 0.3

_Blocks = list[np.ndarray]


@dataclass(frozen=True)
class TailoredEnergy:
    """The total energy.

    Attributes:
        nearby: The same for other amplitudes on the same determinants, about the same reference
            and to first order in the change of t1 and t2.
        weight: The reference's share of the state.
    """

    value: float
    nearby: Callable[[SelectedState], float]
    weight: float


def check(molecule: Molecule, frozen: object) -> None:
    """Refuse what would not fit."""
    what, remedy = "Tailored CCSD", "Use a smaller basis, or freeze more orbitals."
    size = molecule.require_orbitals(what).coefficients.shape[1] - frozen_count(molecule, frozen)
    if size > MAX_ORBITALS:
        raise TooLargeError(f"{what} is limited to {MAX_ORBITALS} orbitals; got {size}. {remedy}")
    occupied = molecule.n_core + molecule.n_alpha
    needed = 8.0 * size**2 * (size**2 + 8 * occupied * size + 60 * occupied**2)
    require_memory(needed, f"{what} with {size} orbitals", remedy)


def tccsd(
    molecule: Molecule, state: SelectedState, frozen: int, reference: Reference | None = None
) -> TailoredEnergy:
    """CCSD, tailored by the real part of ``state``, by default about its own reference."""
    check(molecule, frozen)
    state = real_part(state)
    with serial():
        reference = reference or Reference.of(state)
        fixed = reference.cluster_amplitudes(state.amplitudes)
        energy, slopes = _solve(_solver(molecule, state, reference, frozen), fixed)

    def nearby(other: SelectedState) -> float:
        moved = reference.cluster_amplitudes(real_part(other).amplitudes)
        changes = (np.sum(g * (a - b)) for g, a, b in zip(slopes, moved, fixed, strict=True))
        return energy + float(sum(changes))

    return TailoredEnergy(energy, nearby, reference.weight)


def _solver(molecule: Molecule, state: SelectedState, reference: Reference, frozen: int) -> Any:
    """UCCSD, with the active orbitals last among the occupied and first among the empty ones."""
    from pyscf import cc

    field = molecule.pyscf_mean_field("Tailored CCSD", x2c=True)
    orbitals = canonical_orbitals(molecule, field, state)[0]
    occupied = np.zeros((2, orbitals.shape[1]))
    occupied[:, : molecule.n_core] = 1
    active = slice(molecule.n_core, molecule.n_core + molecule.n_orbitals)
    occupied[:, active] = reference.occupied
    orbitals[:, active] = orbitals[:, active] @ reference.rotation
    order = np.argsort(-occupied, axis=1, kind="stable")
    field = field.to_uhf()
    field.mo_coeff = np.array([orbitals[:, columns] for columns in order])
    field.mo_occ = np.take_along_axis(occupied, order, axis=1)
    # PySCF takes the reference's energy from here, and it need not be Hartree–Fock's.
    field.e_tot = field.energy_tot()
    solver = cc.UCCSD(field, frozen=frozen)
    solver.max_cycle, solver.conv_tol_normt, solver.conv_tol = _MOST_CYCLES, _TOLERANCE, 1e-8
    solver.diis_space, solver.async_io, solver.incore_complete = 12, False, field._eri is not None
    return solver


def _solve(solver: Any, fixed: _Blocks) -> tuple[float, _Blocks]:
    """The total energy, and its slope in each entry of ``fixed``."""
    from pyscf.cc import ccsd_lambda, uccsd_lambda

    eris = solver.ao2mo()
    gaps = [e[n:] - e[:n, None] for e, n in zip(eris.mo_energy, solver.nocc, strict=True)]
    solver.level_shift = _LEAST_GAP - min(gap.min(initial=_LEAST_GAP) for gap in gaps)
    gaps = [gap + solver.level_shift for gap in gaps]
    gaps += [gaps[s][:, None, :, None] + gaps[t][:, None] for s, t in ((0, 0), (0, 1), (1, 1))]
    windows = [
        tuple(
            slice(size - n, size) if axis < gap.ndim // 2 else slice(n)
            for axis, (size, n) in enumerate(zip(gap.shape, block.shape, strict=True))
        )
        for gap, block in zip(gaps, fixed, strict=True)
    ]

    def holding(values: _Blocks, one: Any, two: Any) -> tuple[Any, Any]:
        for block, window, value in zip([*one, *two], windows, values, strict=True):
            block[window] = value
        return one, two

    def zeros() -> tuple[Any, Any]:
        blocks = tuple(np.zeros(gap.shape) for gap in gaps)
        return blocks[:2], blocks[2:]

    step, nothing = solver.update_amps, [0 * block for block in fixed]
    solver.update_amps = lambda *arguments: holding(fixed, *step(*arguments))
    _, t1, t2 = solver.ccsd(*holding(fixed, *zeros()), eris)
    del solver.update_amps
    converged = solver.converged
    if converged:
        parts = uccsd_lambda.make_intermediates(solver, t1, t2, eris)
        converged, l1, l2 = ccsd_lambda.kernel(
            solver,
            eris,
            t1,
            t2,
            *zeros(),
            max_cycle=_MOST_CYCLES,
            tol=100 * _TOLERANCE,
            verbose=0,
            fintermediates=lambda *_: parts,
            fupdate=lambda *arguments: holding(nothing, *uccsd_lambda.update_lambda(*arguments)),
        )
    if not converged:
        raise ConvergenceError(
            f"Tailored CCSD did not converge in {_MOST_CYCLES} iterations. Take the orbitals near "
            "the gap into the active space, or use AFQMC."
        )
    # Where Λ is held at zero, its next step is the Lagrangian's slope over the denominator.
    one, two = uccsd_lambda.update_lambda(solver, t1, t2, l1, l2, eris, parts)
    blocks = zip([*one, *two], gaps, windows, (1, 1, 0.25, 1, 0.25), strict=True)
    slopes = [-share * block[window] * gap[window] for block, gap, window, share in blocks]
    return float(solver.e_tot), slopes
