"""What a zne run keeps of its shots: counts of outcomes, and of readout errors."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from fermion_shadow_chem.estimation.sums.groups import GroupSums
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import SCALES, Folds
from fermion_shadow_chem.records.record import Record

_MOST_GROUPS = 30


class OutcomeSums(GroupSums):
    """The circuits of each rotation and scale go in turn to at most 30 groups of their own.

    Attributes:
        counts: By (rotation, place in ``SCALES``, group), a (2^m, 2^m) table of how often each α
            string came with each β string. The first orbital is a string's top bit.
    """

    def __init__(self, protocol: Protocol) -> None:
        super().__init__(0.0, "Extrapolation", _MOST_GROUPS)
        self._m = protocol.n_qubits // 2
        self._seen: Counter[tuple[int, int]] = Counter()
        self.counts: dict[tuple[int, int, int], scipy.sparse.csr_array] = {}

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            groups = np.empty(len(record.bits), np.int64)
            for row, cell in enumerate(_cells(record)):
                groups[row] = self._seen[cell] % self.n_groups
                self._seen[cell] += 1
            self._add(record, np.arange(len(groups)), groups)
            self.circuits += len(groups)
            np.add.at(self.shots, groups, record.bits.shape[1])

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        size, cells = 2**self._m, _cells(record)
        powers = 2.0 ** np.arange(2 * self._m, dtype=np.float32)[::-1]
        for row, group in zip(rows.tolist(), groups.tolist(), strict=True):
            codes, counts = np.unique(
                (record.bits[row] @ powers).astype(np.int32), return_counts=True
            )
            starts = np.searchsorted(codes, size * np.arange(size + 1))
            table = scipy.sparse.csr_array((counts, codes % size, starts), (size, size))
            key = (*cells[row], group)
            self.counts[key] = self.counts[key] + table if key in self.counts else table


def _cells(record: Record) -> list[tuple[int, int]]:
    settings = record.batch.settings
    assert isinstance(settings, Folds)
    places = np.searchsorted(SCALES, settings.scale)
    return list(zip(settings.index.tolist(), places.tolist(), strict=True))


class ReadoutSums(GroupSums):
    """Shots of basis states.

    Attributes:
        trials: (groups, n, 2), how often each qubit was prepared in 0 and in 1.
        flips: How often it then gave the other bit.
    """

    def __init__(self, protocol: Protocol) -> None:
        super().__init__(32.0 * protocol.n_qubits, "Calibration", 120)
        self.trials = np.zeros((self.n_groups, protocol.n_qubits, 2), np.int64)
        self.flips = np.zeros_like(self.trials)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        assert record.batch.inputs is not None
        qubits = np.arange(record.bits.shape[2])
        for row, group in zip(rows, groups, strict=True):
            prepared = record.batch.inputs[row] & 1
            self.trials[group, qubits, prepared] += record.bits.shape[1]
            self.flips[group, qubits, prepared] += np.sum(record.bits[row] != prepared, axis=0)
