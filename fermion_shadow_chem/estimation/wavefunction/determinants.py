"""Determinants as words, α string + 2^m · β string, and those that a state might lack."""

from collections.abc import Iterator
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.majorana.sectors import strings as all_strings

# With so few strings of a spin, all are candidates.
_FEW_STRINGS = 130
# Strings of products of two excitations: from how many leading determinants, and how many.
_FACTORS, _PRODUCTS = 32, 96
# All double excitations of one spin are paired with this many leading strings of the other.
_PARTNERS = 3
_BLOCK = 512


def join(alpha: Any, beta: Any, m: int) -> Any:
    return alpha | beta << m


def split(words: Any, m: int) -> tuple[Any, Any]:
    return words % 2**m, words >> m


def excited(string: int, m: int, level: int) -> np.ndarray:
    """The strings with so many electrons moved."""
    holes, particles = (
        np.array([sum(bits) for bits in combinations(chosen, level)], np.int64)
        for chosen in ([1 << p for p in range(m) if string >> p & 1 == bit] for bit in (1, 0))
    )
    return (string ^ holes[:, None] ^ particles).ravel()


def candidates(
    words: np.ndarray, amplitudes: np.ndarray, m: int, *, doubles: bool = True
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Disjoint blocks of α strings × β strings. The first holds ``words``, which lead in order."""
    near, far, leading = [], [], []
    for own in split(words, m):
        reference = int(own[0])
        count = reference.bit_count()
        if comb(m, count) <= _FEW_STRINGS:
            near.append(all_strings(m, count).astype(np.int64))
        else:
            extra = [excited(reference, m, 1), _products(own, np.abs(amplitudes))]
            near.append(np.unique(np.concatenate([own, *extra])))
        far.append(np.setdiff1d(excited(reference, m, 2), near[-1]))
        leading.append(_distinct(own)[:_PARTNERS])
    yield near[0], near[1]
    for start in range(0, len(far[0]) * doubles, _BLOCK):
        yield far[0][start : start + _BLOCK], leading[1]
    for start in range(0, len(far[1]) * doubles, _BLOCK):
        yield leading[0], far[1][start : start + _BLOCK]


def _products(strings: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """New strings from two excitations of the first, by the product of their amplitudes."""
    both = (strings[:, None] ^ strings[:_FACTORS] ^ strings[0]).ravel()
    both = _distinct(both[np.argsort(-np.outer(sizes, sizes[:_FACTORS]).ravel(), kind="stable")])
    count = int(strings[0]).bit_count()
    fits = np.array([string.bit_count() == count for string in both.tolist()])
    return both[fits & ~np.isin(both, strings)][:_PRODUCTS]


def _distinct(values: np.ndarray) -> np.ndarray:
    """In the order of their first occurrence."""
    return values[np.sort(np.unique(values, return_index=True)[1])]
