"""States that stay CI matrices, because their 2ⁿ amplitudes would not fit."""

from typing import Any

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.sectors import SectorState


def sector_state(given: Any, n_orbitals: int, electrons: tuple[int, int]) -> SectorState:
    """From a normalised CI matrix in PySCF's layout."""
    matrix = np.asarray(given)
    norm = np.linalg.norm(matrix) if matrix.dtype.kind in "iufc" else np.nan
    if not abs(norm - 1) < 1e-5:
        raise InputError(f"The CI matrix has norm {norm:.6g}, not 1. Divide it by its norm.")
    matrix = np.array(matrix, complex if np.iscomplexobj(matrix) else float)
    return SectorState(matrix / np.linalg.norm(matrix), n_orbitals, electrons)
