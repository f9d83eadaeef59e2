"""Sums of the measured values of Majorana monomials, for the uniform ensembles."""

import threading
from collections.abc import Sequence
from math import comb

import numpy as np

from fermion_shadow_chem.estimation.sums import hits
from fermion_shadow_chem.estimation.sums.groups import (
    FEW_GROUPS,
    MOST_GROUPS,
    GroupSums,
    narrowed,
    pooled,
    require_groups,
    shots_by_group,
)
from fermion_shadow_chem.majorana import monomials, paulis, pfaffians
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import Permutations
from fermion_shadow_chem.records.record import Record

# Every Haar shot adds to all sums of its group, so fewer groups are cheaper.
_HAAR_GROUPS = 240
# A finished table of more bytes than this keeps only the groups that RDMs use.
_LARGE = 2**24
# A tailored run's energy needs no uniform shots, so this many of their bits may wait uncounted.
_MOST_WAITING_BITS = 2**19
_counting = threading.Lock()


def hit_rates(protocol: Protocol) -> np.ndarray:
    """The ideal shadow channel's eigenvalues C(n,k)/C(2n,2k), indexed by k of each species."""
    size = protocol.n_qubits // protocol.n_species
    rates = np.array([comb(size, k) / comb(2 * size, 2 * k) for k in range(size + 1)])
    return np.outer(rates, rates if protocol.n_species == 2 else [1.0])


def class_sizes(protocol: Protocol) -> np.ndarray:
    """The numbers of products of Z's, indexed like ``hit_rates``."""
    sizes = hit_rates(protocol).shape
    first, second = ([float(comb(size - 1, k)) for k in range(size)] for size in sizes)
    return np.outer(first, second)


def require_room(n: int, order: int) -> int:
    """The number of monomials up to degree 2·``order``, refused if their sums would not fit."""
    size = sum(comb(2 * n, 2 * k) for k in range(1, order + 1))
    require_groups(8 * size, f"The {order}-RDM of {n} modes")
    return size


class MonomialSums(GroupSums):
    """All monomials up to degree 2·``order``, or the ``listed`` ones (arrays (T, 2k), one a k)."""

    def __init__(
        self, protocol: Protocol, order: int, listed: Sequence[np.ndarray] | None = None
    ) -> None:
        self._n, self._order, self._listed = (
            protocol.n_qubits,
            min(order, protocol.n_qubits),
            listed,
        )
        if listed is None:
            size = require_room(self._n, self._order)
        else:
            rows = [tuple(row) for indices in listed for row in indices.tolist()]
            size, self._columns = len(rows), {row: column for column, row in enumerate(rows)}
        self.discrete = protocol.ensemble.discrete
        what = f"Estimating {size:,} Majorana monomials on {self._n} qubits"
        super().__init__(8.0 * size, what, MOST_GROUPS if self.discrete else _HAAR_GROUPS)
        self._waiting: list[tuple[Record, np.ndarray, np.ndarray]] = []
        self._room = _MOST_WAITING_BITS if protocol.ensemble.has_design else -1
        if self.discrete:
            self._table: np.ndarray = np.zeros((self.n_groups, 2 * size), np.int32)
        else:
            self._table = np.zeros((self.n_groups, size))

    def columns(self, indices: np.ndarray) -> np.ndarray:
        if self._listed is None:
            return monomials.columns(self._n, indices)
        return np.array([self._columns[tuple(row)] for row in indices.tolist()], np.int64)

    def add(self, records: Sequence[Record]) -> None:
        self._room -= sum(record.bits.size for record in records)
        if self._room < 0:
            self._catch_up()
        super().add(records)

    def totals(self, columns: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Sums of values and (for signed permutations) numbers of hits, each (groups, columns)."""
        self._catch_up()
        if not self.discrete:
            return pooled(self._table.take(columns, axis=1), n_groups), None
        sums, counts = np.zeros((2, min(n_groups, self.n_groups), len(columns)), np.int64)
        hits.gather(self._table, np.ascontiguousarray(columns, np.int64), sums, counts)
        return sums, counts

    def shrink(self) -> None:
        if self._table.nbytes > _LARGE:
            self._catch_up()
            self._table, self.shots = (pooled(t, FEW_GROUPS) for t in (self._table, self.shots))
            self.n_groups = len(self.shots)
            if self.discrete:
                self._table = narrowed(self._table)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        if self._room < 0:
            self._count(record, rows, groups)
        else:
            self._waiting.append((record, rows.copy(), groups.copy()))

    def _catch_up(self) -> None:
        with _counting:
            while self._waiting:
                self._count(*self._waiting.pop())

    def _count(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        settings = record.batch.settings
        if not isinstance(settings, Permutations):
            self._add_pfaffians(record, rows, groups)
            return
        shots = (settings.permutation, settings.signs, record.bits, rows, groups)
        if self._listed is not None:
            offset = 0
            for indices in self._listed:
                hits.count_listed(*shots, indices, offset, self._table)
                offset += len(indices)
            return
        hits.count_low_degrees(*shots, self._order >= 2, self._table)
        for k in range(3, self._order + 1):
            offset = monomials.offsets(self._n, k)[k - 1]
            hits.count_degree(*shots, k, offset, monomials.binomials(self._n, k), self._table)

    def _add_pfaffians(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        most = max(1, 2**18 // self._n**2)
        for group, q, bits in shots_by_group(record, rows, groups, most):
            covariances = pfaffians.shot_covariances(q, bits)
            if self._listed is None:
                pfaffians.add_all_monomials(covariances, self._order, self._table[group])
            else:
                values = [pfaffians.monomial_values(covariances, part) for part in self._listed]
                self._table[group] += np.hstack(values).sum(axis=0)


class TargetSums(MonomialSums):
    """Per-term calibration: each monomial's value in its own eigenstate, which is ideally 1."""

    def __init__(self, protocol: Protocol) -> None:
        super().__init__(protocol, 2)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        settings = record.batch.settings
        assert isinstance(settings, Permutations) and record.batch.targets is not None
        targets = record.batch.targets[rows]
        ideal = paulis.eigenstates(targets, self._n)[1]
        shots = (settings.permutation, settings.signs, record.bits, rows, groups)
        hits.count_targets(*shots, targets, ideal, monomials.binomials(self._n, 2), self._table)
