"""Integrals over orbitals outside the active space, from a PySCF mean-field object."""

from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.orbitals import coulomb_and_exchange


def transformed(field: Any, *orbitals: np.ndarray) -> np.ndarray:
    """(pq|rs) for four sets of orbitals, each given as columns."""
    from pyscf import ao2mo

    source = field.mol if field._eri is None else field._eri
    eri = ao2mo.general(source, orbitals, compact=False)
    return eri.reshape([part.shape[1] for part in orbitals])


def mean_potential(field: Any, density: np.ndarray) -> np.ndarray:
    """J − K/2 of a spin-summed density matrix."""
    coulomb, exchange = coulomb_and_exchange(field, density)
    return coulomb - exchange / 2
