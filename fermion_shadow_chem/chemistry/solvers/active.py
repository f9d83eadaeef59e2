"""Active orbitals chosen by index, or by their overlap with atomic orbitals."""

import re
import sys
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import fix_gauge, warn
from fermion_shadow_chem.errors import InputError

# Orbital energies closer than this (hartree) belong to one shell.
_SAME_SHELL = 1e-4
_NO_WEIGHT = 1e-4
# Past krypton, PySCF's minimal basis holds only the shells outside this core potential.
_LAST_ALL_ELECTRON, _MINAO_CORE = 36, "cc-pvdz-pp"


def by_index(chosen: tuple[int, ...], filled: np.ndarray) -> tuple[np.ndarray, int]:
    """The orbitals in the order core, active, empty; and the number in the core.

    ``filled`` is the number of electrons in each orbital.
    """
    if max(chosen) >= len(filled):
        raise InputError(
            f"--active-orbitals names orbital {max(chosen)}, but there are {len(filled)}, "
            f"counted from 0 to {len(filled) - 1}."
        )
    active = np.isin(np.arange(len(filled)), chosen)
    if missing := np.flatnonzero((filled == 1) & ~active).tolist():
        raise InputError(
            f"Singly occupied orbitals must be active. Add {', '.join(map(str, missing))} to "
            "--active-orbitals, which counts from 0."
        )
    if not filled[active].any():
        raise InputError(
            "--active-orbitals names only empty orbitals. Add an occupied one; they count from 0."
        )
    core = (filled == 2) & ~active
    return np.lexsort((-filled, ~active, ~core)), int(core.sum())


def by_labels(
    labels: tuple[str, ...],
    mole: Any,
    coefficients: np.ndarray,
    levels: np.ndarray,
    filled: np.ndarray,
    size: tuple[int, int] | None,
) -> tuple[np.ndarray, int, int]:
    """PySCF's AVAS: all orbitals as core, active, empty; and the numbers of core and active ones.

    Orbitals mix only within one occupation, so the determinant stays the same. ``size`` fixes
    those two numbers; the orbitals with the largest weights on the labels are then active.
    """
    from pyscf.mcscf import avas

    reference = _reference(mole, int((filled == 1).sum()), labels)
    field = SimpleNamespace(
        mol=reference, mo_coeff=coefficients, mo_occ=filled, mo_energy=levels, stdout=sys.stdout
    )
    field.verbose = 0
    # With this threshold PySCF keeps every orbital, by rising weight within each occupation.
    solver = avas.AVAS(field, list(labels), -1.0, openshell_option=3, canonicalize=False)
    mixed = solver.kernel()[2]
    n_pairs, n_occupied = int((filled == 2).sum()), int((filled > 0).sum())
    mixed[:, n_occupied:] = mixed[:, n_occupied:][:, ::-1].copy()
    weights = np.concatenate([np.sort(solver.occ_weights), solver.vir_weights[::-1]])
    kept = weights >= avas.THRESHOLD
    n_core, n_active = size or (int((~kept[:n_pairs]).sum()), int(kept.sum()))
    _check_weights(weights, filled, n_core, n_active, ", ".join(labels))
    rotation = np.linalg.lstsq(coefficients, mixed, rcond=None)[0]
    edges = sorted({n_core, n_pairs, n_occupied, n_core + n_active})
    columns = []
    for block in np.split(rotation, edges, axis=1):
        energies, vectors = np.linalg.eigh(block.T * levels @ block)
        shells = np.split(block @ vectors, np.flatnonzero(np.diff(energies) > 1e-8) + 1, axis=1)
        columns += [fix_gauge(coefficients @ shell) for shell in shells if shell.size]
    return np.hstack(columns), n_core, n_active


def _check_weights(
    weights: np.ndarray, filled: np.ndarray, n_core: int, n_active: int, labels: str
) -> None:
    if filled.sum() == 2 * n_core:
        raise InputError(
            f"No occupied orbital has much weight on {labels}, so the active space would hold no "
            "electrons. Add a label to --active-orbitals."
        )
    if (lowest := weights[n_core : n_core + n_active].min()) < _NO_WEIGHT:
        raise InputError(
            f"The labels {labels} cannot fill --active: one of its orbitals would have a weight of "
            f"{abs(lowest):.1g} on them. Add a label, or make --active smaller."
        )
    for edge in {n_core, n_core + n_active} - {0, len(weights)}:
        if filled[edge] == filled[edge - 1] and abs(weights[edge] - weights[edge - 1]) < 1e-7:
            warn(
                f"The active space cuts a degenerate shell: two orbitals have a weight of "
                f"{weights[edge]:.4f} on {labels}, and only one is active. Change --active."
            )


def _reference(mole: Any, unpaired: int, labels: tuple[str, ...]) -> Any:
    """``mole`` with the core potentials under which the minimal basis has its true labels."""
    from pyscf import gto

    heavy = {s: _MINAO_CORE for s in mole.elements if gto.charge(s) > _LAST_ALL_ELECTRON}
    shared = {"atom": mole._atom, "unit": "bohr", "charge": mole.charge, "spin": unpaired}
    shared |= {"ecp": heavy, "cart": mole.cart, "verbose": 0, "parse_arg": False}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            minimal = gto.M(basis="minao", **shared)
    except (RuntimeError, LookupError) as error:
        raise InputError(
            "PySCF's minimal basis, which defines atomic labels, lacks one of these elements. "
            "Give --active-orbitals as indices."
        ) from error
    for label in labels:
        try:
            found = len(minimal.search_ao_label(label))
        except re.error:
            found = 0
        if not found:
            shells = dict.fromkeys(f"{s} {shell}" for _, s, shell, _ in minimal.ao_labels(False))
            raise InputError(
                f"--active-orbitals: no atomic orbital is called {label!r}. The labels here are "
                f"{', '.join(list(shells)[:40])}. For others, choose orbitals by index."
            )
    return gto.M(basis=mole._basis, **shared)


def warn_of_cut_shells(levels: np.ndarray, active: np.ndarray) -> None:
    """``levels`` are the energies of all orbitals, and ``active`` the indices of some."""
    rest = np.setdiff1d(np.arange(len(levels)), active)
    for i, j in np.argwhere(abs(levels[active, None] - levels[rest]) < _SAME_SHELL)[:1]:
        first, second = sorted((active[i], rest[j]))
        warn(
            f"The active space cuts a degenerate shell: orbitals {first} and {second} (counted "
            f"from 0) both lie at {levels[first]:.4f} Ha, and only one is active. The result "
            "breaks the molecule's symmetry; let the active space hold all of the shell or none."
        )
