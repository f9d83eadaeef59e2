"""How circuits are assigned to groups, whose sums take the same memory for any number of shots."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.support.jit import in_place_kernel
from fermion_shadow_chem.support.machine import (
    parallel_map,
    require_memory,
    serial_blas,
    thread_count,
)

# Each count divides the one before, so that groups can be pooled. With G groups, an error bar is
# itself known to 1/√(2G).
_GROUP_COUNTS = (960, 480, 240, 120, 60, 30)
MOST_GROUPS = _GROUP_COUNTS[0]
#: Enough for the error bars of large arrays.
FEW_GROUPS = 120
_BUDGET = 128e6


def assign_groups(
    start: int, size: int, n_groups: int, thread: int, threads: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One thread's rows among circuits ``start``, …; their groups; and how many each group got.

    Circuits go to the groups in turn, in runs that lengthen as a stream grows. Long runs keep a
    group's sums in the processor's cache, and the groups stay within a factor of 1.5 of each other
    in size wherever the stream ends.
    """
    rows, groups = np.empty(size, np.int64), np.empty(size, np.int32)
    sizes = np.zeros(n_groups, np.int64)
    found = _assign(start, thread, threads, rows, groups, sizes)
    return rows[:found], groups[:found], sizes


@in_place_kernel
def _assign(
    start: int, thread: int, threads: int, rows: np.ndarray, groups: np.ndarray, sizes: np.ndarray
) -> int:
    size, n_groups, position, level, found = len(rows), len(sizes), start, 0, 0
    while position < start + size:
        while position >= 4 * n_groups << level:
            level += 1
        group = (position >> level) % n_groups
        length = min((position >> level) + 1 << level, start + size) - position
        if group % threads == thread:
            for i in range(length):
                rows[np.uint64(found + i)] = position - start + i
                groups[np.uint64(found + i)] = group
            sizes[group] += length
            found += length
        position += length
    return found


def pooled(table: np.ndarray, n_groups: int) -> np.ndarray:
    """A table with one row a group, added up to at most ``n_groups`` rows."""
    if len(table) <= n_groups:
        return table
    return table.reshape(-1, n_groups, *table.shape[1:]).sum(axis=0)


def narrowed(counts: np.ndarray) -> np.ndarray:
    """Counts in the smallest signed type that holds them."""
    return counts.astype(np.min_scalar_type(-1 - int(counts.max(initial=0))))


def require_groups(bytes_per_group: float, what: str) -> None:
    """Refuse sums that would not fit, with the few arrays of their size that estimating takes."""
    needed = 8 * _GROUP_COUNTS[-1] * min(bytes_per_group, 1e290)
    require_memory(needed, what, "Use fewer orbitals (--active), or a lower order.")


class GroupSums(ABC):
    """Sums over the records of one stream."""

    def __init__(self, bytes_per_group: float, what: str, most: int = MOST_GROUPS) -> None:
        fitting = [g for g in _GROUP_COUNTS if g <= most and g * bytes_per_group <= _BUDGET]
        self.n_groups = max(fitting, default=_GROUP_COUNTS[-1])
        require_groups(bytes_per_group, what)
        self.shots = np.zeros(self.n_groups, np.int64)
        self.circuits = 0

    def add(self, records: Sequence[Record]) -> None:
        """Take the stream's next records. Each thread fills groups of its own."""
        starts = list(accumulate((len(record.bits) for record in records), initial=self.circuits))
        self.circuits, threads = starts.pop(), thread_count()

        def fill(thread: int) -> np.ndarray:
            shots = np.zeros_like(self.shots)
            for record, start in zip(records, starts, strict=True):
                rows, groups, sizes = assign_groups(
                    start, len(record.bits), self.n_groups, thread, threads
                )
                if len(rows):
                    shots += sizes * record.bits.shape[1]
                    self._add(record, rows, groups)
            return shots

        with serial_blas():
            self.shots += sum(parallel_map(fill, range(threads)))

    def shrink(self) -> None:  # noqa: B027  (most sums are small as they are)
        """Take less memory from now on. No more records can be added."""

    @abstractmethod
    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        """Add circuit ``rows[i]`` of the record to group ``groups[i]``."""


def shots_by_group(
    record: Record, rows: np.ndarray, groups: np.ndarray, most: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Pieces (group, Q of each shot, bits of each shot) of at most ``most`` shots."""
    repetitions, n = record.bits.shape[1:]
    order = np.argsort(groups, kind="stable")
    present, starts = np.unique(groups[order], return_index=True)
    for group, members in zip(present, np.split(rows[order], starts[1:]), strict=True):
        shots = np.add.outer(members * repetitions, np.arange(repetitions)).ravel()
        for start in range(0, len(shots), most):
            piece = shots[start : start + most]
            q = record.batch.settings[piece // repetitions].matrices()
            yield group, q, record.bits.reshape(-1, n)[piece]
