"""Majorana monomials between determinants, at a cost that is polynomial in both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fermion_shadow_chem.majorana.monomials import relabel
from fermion_shadow_chem.majorana.paulis import times_gamma
from fermion_shadow_chem.support.jit import in_place_kernel, popcount

# Matrix elements that are held at a time.
_ELEMENTS = 2**22


@dataclass(frozen=True, eq=False)
class Paulis:
    """T monomials as phase · X^x Z^z, with the modes in the order of a determinant's word."""

    x: np.ndarray
    z: np.ndarray
    phases: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[np.ndarray], qubit_of_mode: np.ndarray) -> "Paulis":
        """From arrays (T, 2k) of Majorana indices, in public numbering."""
        masks, phases = [], []
        for indices in terms:
            placed, signs = relabel(indices, qubit_of_mode)
            masks.append(np.empty((3, len(indices)), np.int64))
            _multiply_out(placed, masks[-1])
            phases.append(signs * np.array([1, 1j, -1, -1j])[masks[-1][0]])
        _, x, z = np.hstack(masks)
        return cls(x, z, np.concatenate(phases))

    def between(
        self, bras: np.ndarray, kets: np.ndarray
    ) -> Iterator[tuple[slice, scipy.sparse.csr_array]]:
        """⟨bras[i]| Γ_t |kets[i]⟩ at [i, t], for one slice of the pairs after another."""
        order = np.argsort(self.x, kind="stable")
        first, last = (np.searchsorted(self.x[order], bras ^ kets, s) for s in ("left", "right"))
        ends, start = np.r_[0, np.cumsum(last - first)], 0
        while start < len(bras):
            stop = max(int(np.searchsorted(ends, ends[start] + _ELEMENTS)) - 1, start + 1)
            pairs, starts = slice(start, stop), ends[start : stop + 1] - ends[start]
            terms, values = np.empty(starts[-1], np.int64), np.empty(starts[-1], complex)
            _elements(kets[pairs], first[pairs], starts, order, self.z, self.phases, terms, values)
            yield pairs, scipy.sparse.csr_array((values, terms, starts), (stop - start, len(order)))
            start = stop


def coupled(words: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (i, j), i > j, that a two-body operator can couple, with j among the first few."""
    pairs = np.empty((2, _coupled(words, size, np.empty((2, 0), np.int64))), np.int64)
    _coupled(words, size, pairs)
    return pairs[0], pairs[1]


@in_place_kernel
def _coupled(words: np.ndarray, size: int, out: np.ndarray) -> int:
    count = 0
    for i in range(len(words)):
        for j in range(min(i, size)):
            if popcount(words[i] ^ words[j]) <= 4:
                if count < out.shape[1]:
                    out[0, count], out[1, count] = i, j
                count += 1
    return count


@in_place_kernel
def _multiply_out(indices: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(indices)):
        e, x, z = 3 * (indices.shape[1] // 2) & 3, 0, 0
        for index in indices[t]:
            e, x, z = times_gamma(e, x, z, int(index))
        out[0, t], out[1, t], out[2, t] = e, x, z


@in_place_kernel
def _elements(
    kets: np.ndarray,
    first: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    z: np.ndarray,
    phases: np.ndarray,
    terms: np.ndarray,
    values: np.ndarray,
) -> None:
    for i in range(len(kets)):
        for k in range(starts[i], starts[i + 1]):
            t = order[first[i] + k - starts[i]]
            terms[k] = t
            values[k] = -phases[t] if popcount(z[t] & kets[i]) & 1 else phases[t]
