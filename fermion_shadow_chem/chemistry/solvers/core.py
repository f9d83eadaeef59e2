"""The frozen core: the orbitals that are made of each atom's noble-gas shells."""

import warnings
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import warn

#: Each noble gas's electrons, and the shells that it adds to the one before.
_NOBLE_GASES = {
    0: (),
    2: ("1s",),
    10: ("2s", "2p"),
    18: ("3s", "3p"),
    36: ("3d", "4s", "4p"),
    54: ("4d", "5s", "5p"),
    86: ("4f", "5d", "6s", "6p"),
}
# An orbital with less of its weight on the core shells is partly a valence orbital.
_MOSTLY_CORE = 0.75


def core_size(mole: Any) -> int:
    """The orbitals of the noble gas before each atom, less those that a potential replaces."""
    return sum(
        max(0, _noble_gas(mole, atom) - int(mole.atom_nelec_core(atom))) // 2
        for atom in range(mole.natm)
    )


def core_first(mole: Any, coefficients: np.ndarray, n_pairs: int) -> np.ndarray:
    """An order of the orbitals with the core first, and otherwise as they are.

    The first ``n_pairs`` are doubly occupied. Their energies do not tell the core: in KF, the 2s
    of fluorine lies below the 3p of potassium.
    """
    size, order = core_size(mole), np.arange(coefficients.shape[1])
    if not 0 < size < n_pairs:
        return order
    try:
        weights = _core_weights(mole, coefficients[:, :n_pairs])
    except (RuntimeError, LookupError, ValueError, np.linalg.LinAlgError):
        warn(
            "PySCF has no atomic orbitals for these atoms and this basis, so --frozen-core takes "
            f"the {size} lowest orbitals. Check them, or choose with --active-orbitals."
        )
        return order
    core = np.argsort(-weights.round(6), kind="stable")[:size]
    if weights[core[-1]] < _MOSTLY_CORE:
        warn(
            f"Core and valence orbitals mix: --frozen-core freezes orbital {core[-1]} (counted "
            f"from 0), which has only {weights[core[-1]]:.0%} of its weight on core shells. Keep "
            "both active with --active-orbitals."
        )
    return np.argsort(~np.isin(order, core), kind="stable")


def _noble_gas(mole: Any, atom: int) -> int:
    protons = mole.atom_charge(atom) + mole.atom_nelec_core(atom)
    return max(z for z in _NOBLE_GASES if z < max(1, protons))


def _core_weights(mole: Any, orbitals: np.ndarray) -> np.ndarray:
    """On PySCF's meta-Löwdin atomic orbitals, whose labels hold in any basis."""
    from pyscf.lo import orth_ao

    overlap = mole.intor("int1e_ovlp")
    with warnings.catch_warnings(action="ignore"):
        atomic = orth_ao(mole, "meta_lowdin", s=overlap)
    shells = [
        {shell for z, own in _NOBLE_GASES.items() if z <= _noble_gas(mole, atom) for shell in own}
        for atom in range(mole.natm)
    ]
    core = [shell in shells[atom] for atom, _, shell, _ in mole.ao_labels(fmt=False)]
    return np.sum((atomic[:, core].T @ overlap @ orbitals) ** 2, axis=0)
