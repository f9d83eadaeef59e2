"""Tables between pairs of indices and their places in a list of all pairs."""

from functools import cache

import numpy as np


@cache
def pair_indices(size: int, *, diagonal: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The i and the j of all pairs i ≤ j, or i < j without the ``diagonal``, row by row."""
    rows, columns = np.triu_indices(size, 0 if diagonal else 1)
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


@cache
def pair_table(size: int, *, diagonal: bool = True) -> np.ndarray:
    """(size, size), symmetric: each pair's place in ``pair_indices``; 0 where it has none."""
    rows, columns = pair_indices(size, diagonal=diagonal)
    table = np.zeros((size, size), np.int64)
    table[rows, columns] = table[columns, rows] = np.arange(len(rows))
    table.flags.writeable = False
    return table
