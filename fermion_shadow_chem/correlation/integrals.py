"""Integrals over orbitals outside the active space, from a PySCF mean-field object."""

from typing import Any

import numpy as np


def transformed(field: Any, *orbitals: np.ndarray) -> np.ndarray:
    """(pq|rs) for four sets of orbitals, each given as columns."""
    from pyscf import ao2mo

    source = field.mol if field._eri is None else field._eri
    eri = ao2mo.general(source, orbitals, compact=False)
    return eri.reshape([part.shape[1] for part in orbitals])


def coulomb_and_exchange(field: Any, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J and K of a symmetric density matrix over the basis functions."""
    from pyscf import scf

    if field._eri is None:
        return scf.hf.get_jk(field.mol, density)
    return scf.hf.dot_eri_dm(field._eri, density, hermi=1)


def mean_potential(field: Any, density: np.ndarray) -> np.ndarray:
    """J − K/2 of a spin-summed density matrix."""
    coulomb, exchange = coulomb_and_exchange(field, density)
    return coulomb - exchange / 2
