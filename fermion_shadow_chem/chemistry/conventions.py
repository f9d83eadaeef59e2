"""RDMs in the index conventions of other programs."""

from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.integrals import SPINS
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.machine import require_memory

RDM_CONVENTIONS = ("openfermion", "pyscf", "pyscf-spin")


def convert_rdms(
    molecule: Molecule,
    one: np.ndarray,
    two: np.ndarray,
    convention: str,
    *,
    with_core: bool = False,
) -> tuple[Any, Any]:
    """(1-RDM, 2-RDM) in a named convention. The map is linear, or affine with the core.

    Args:
        molecule: What the RDMs belong to.
        one: ``one[..., p, q]`` = ⟨a†p a_q⟩ over the active, interleaved spin orbitals.
        two: ``two[..., p, q, r, s]`` = ⟨a†p a†q a_r a_s⟩, with the same leading axes.
        convention: "openfermion" keeps that order. "pyscf" gives, like ``make_rdm12``, the spin
            sums dm1[p,q] = ⟨q† p⟩ and dm2[p,q,r,s] = ⟨p† r† s q⟩. "pyscf-spin" gives, like
            ``make_rdm12s``, the tuples (α, β) and (αα, αβ, ββ) of the same.
        with_core: Put the doubly occupied core orbitals before the active ones.

    Returns:
        The 1-RDM and the 2-RDM.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("h2")
        >>> rdm = h2.fci_rdm()
        >>> dm1, dm2 = convert_rdms(h2, rdm.one_body_tensor, rdm.two_body_tensor, "pyscf")
        >>> print(f"{dm1.trace():.3f}", dm2.shape)
        2.000 (2, 2, 2, 2)
    """
    if convention not in RDM_CONVENTIONS:
        raise InputError(
            f"Unknown RDM convention {convention!r}. Use one of {', '.join(RDM_CONVENTIONS)}."
        )
    one, two, n = np.asarray(one), np.asarray(two), molecule.n_qubits
    if one.shape[-2:] != (n, n) or two.shape != (*one.shape, n, n):
        raise InputError(
            f"RDMs on {n} spin orbitals have shapes (..., {n}, {n}) and (..., {n}, {n}, {n}, {n}), "
            f"got {one.shape} and {two.shape}."
        )
    if convention == "pyscf":
        require_shared_orbitals(molecule, "A spin-summed RDM")
    if with_core and molecule.n_core:
        one, two = _with_core(one, two, 2 * molecule.n_core)
    if convention == "openfermion":
        return one.copy(), two.copy()

    def block(s: slice, t: slice) -> np.ndarray:
        return np.moveaxis(two[..., s, t, t, s], -1, -3).copy()

    a, b = SPINS
    one_a, one_b = (one[..., s, s].swapaxes(-1, -2).copy() for s in SPINS)
    if convention == "pyscf-spin":
        return (one_a, one_b), (block(a, a), block(a, b), block(b, b))
    return one_a + one_b, block(a, a) + block(a, b) + block(b, a) + block(b, b)


def require_shared_orbitals(molecule: Molecule, what: str) -> None:
    if molecule.unrestricted:
        raise InputError(
            f"{what} needs the same orbitals for both spins, but those of {molecule.name!r} are "
            "unrestricted and their overlap is not in the file. Use restricted integrals."
        )


def _with_core(one: np.ndarray, two: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Wick's theorem for ``k`` filled modes beside the active ones."""
    batch, n = one.shape[:-2], k + one.shape[-1]
    dtype = np.result_type(one, two, float)
    require_memory(
        2.0 * dtype.itemsize * float(np.prod(batch)) * n**4,
        f"A 2-RDM with its core, on {n} spin orbitals",
        "Export it without the core.",
    )
    full_one, full_two = np.zeros((*batch, n, n), dtype), np.zeros((*batch, n, n, n, n), dtype)
    full_one[..., :k, :k], full_one[..., k:, k:] = np.eye(k), one
    full_two[..., k:, k:, k:, k:] = two
    for i in range(k):
        full_two[..., i, :, :, i] += full_one
        full_two[..., i, :, i, :] -= full_one
        full_two[..., k:, i, i, k:] += one
        full_two[..., k:, i, k:, i] -= one
    return full_one, full_two
