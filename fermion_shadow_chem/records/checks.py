"""Checks of stored data, which are never trusted."""

import numpy as np


def require(condition: object, reason: str) -> None:
    """Stored data break the format. The reader adds the file's name to the reason."""
    if not condition:
        raise ValueError(reason)


def are_permutations(rows: np.ndarray) -> bool:
    return bool(np.all(np.sort(rows.astype(np.int32), axis=-1) == np.arange(rows.shape[-1])))


def are_orthogonal(matrices: np.ndarray) -> bool:
    """Or, if they are complex, unitary."""
    if not np.all(np.abs(matrices) < 2):
        return False
    products = matrices @ matrices.swapaxes(-1, -2).conj()
    return bool(np.all(np.abs(products - np.eye(matrices.shape[-1])) < 1e-8))
