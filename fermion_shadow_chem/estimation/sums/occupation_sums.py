"""Sums of products of occupations, for each rotation of a tailored design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fermion_shadow_chem.estimation.sums.groups import GroupSums, narrowed
from fermion_shadow_chem.majorana.pairs import pair_table
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import Rotations
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.support.jit import in_place_kernel

# So many outcomes are kept one by one, for weights to learn from; and so many of one circuit.
_MOST_SAMPLES, _MOST_SAMPLES_A_CIRCUIT = 2**20, 512


class OccupationSums(GroupSums):
    """Pairs (i ≤ j) of rotated orbitals are in the order of ``pair_indices``.

    Attributes:
        counts: (groups, S, 2), the shots inside and outside the (N_α, N_β) sector.
        inside: (groups, S, 3, P), sums of x_i x_j for αα, for ββ, and for αβ plus βα.
        outside: (groups, S, P + m), sums of n_i n_j and of n_i.
        samples: The first shots, a record at a time: group × S + rotation of each circuit, and
            Σ n_i 4ⁱ of its repetitions, which is −1 outside the sector.
        derived: A place for what is costly to work out from these sums, with its key. It must
            not refer back to them, or their memory outlives the result.
    """

    def __init__(self, protocol: Protocol) -> None:
        assert protocol.design is not None and protocol.electrons is not None
        count, m, _ = protocol.design.orbitals.shape
        pairs = m * (m + 1) // 2
        super().__init__(8.0 * count * (4 * pairs + m), "The tailored estimate")
        self._electrons = protocol.electrons
        self._pair = pair_table(m)
        self._room = 0 if protocol.design.coefficients is None else _MOST_SAMPLES
        self.samples: list[tuple[np.ndarray, np.ndarray]] = []
        self._filling: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.derived: tuple[Any, Any] | None = None
        self.counts = np.zeros((self.n_groups, count, 2), np.int32)
        self.inside = np.zeros((self.n_groups, count, 3, pairs), np.int32)
        self.outside = np.zeros((self.n_groups, count, pairs + m), np.int32)

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            circuits, repetitions = record.bits.shape[:2]
            each = min(repetitions, _MOST_SAMPLES_A_CIRCUIT)
            circuits = min(circuits, self._room // max(each, 1))
            self._room -= circuits * each
            self._filling[id(record)] = (
                np.zeros(circuits, np.int32),
                np.empty((circuits, each), int),
            )
        super().add(records)
        self.samples += [both for both in self._filling.values() if both[1].size]
        self._filling = {}

    def shrink(self) -> None:
        self.inside, self.outside = narrowed(self.inside), narrowed(self.outside)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        settings = record.batch.settings
        assert isinstance(settings, Rotations)
        shots = (settings.index, settings.order, settings.paulis, record.bits, rows, groups)
        n_alpha, n_beta = self._electrons
        cells, codes = self._filling[id(record)]
        work = np.empty((2, 2 * len(self._pair) + 1), np.int64)
        sums = (self.counts, self.inside, self.outside)
        _add_pairs(*shots, n_alpha, n_beta, self._pair, *sums, cells, codes, *work)


@in_place_kernel
def _add_pairs(
    index: np.ndarray,
    order: np.ndarray,
    paulis: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    n_alpha: int,
    n_beta: int,
    pair: np.ndarray,
    counts: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    cells: np.ndarray,
    codes: np.ndarray,
    orbital: np.ndarray,
    spin: np.ndarray,
) -> None:
    m = len(pair)
    for position in range(len(rows)):
        row = rows[position]
        group, rotation = groups[position], index[row]
        for repetition in range(bits.shape[1]):
            found, betas = 0, 0
            for qubit in range(2 * m):
                beta, bit = (
                    order[row, qubit] >= m,
                    (bits[row, repetition, qubit] ^ paulis[row, qubit]) & 1,
                )
                orbital[found], spin[found] = order[row, qubit] - m * beta, beta
                found, betas = found + bit, betas + (bit & beta)
            rejected = betas != n_beta or found - betas != n_alpha
            counts[group, rotation, int(rejected)] += 1
            if row < len(codes) and repetition < codes.shape[1]:
                code = 0
                for t in range(found):
                    code += 1 << 2 * orbital[t]
                cells[row] = group * counts.shape[1] + rotation
                codes[row, repetition] = -1 if rejected else code
            for t in range(found):
                if rejected:
                    outside[group, rotation, inside.shape[3] + orbital[t]] += 1
                for u in range(t + 1):
                    column = pair[orbital[t], orbital[u]]
                    step = 2 if u != t and orbital[t] == orbital[u] else 1
                    if rejected:
                        outside[group, rotation, column] += step
                    else:
                        inside[group, rotation, spin[t] if spin[t] == spin[u] else 2, column] += (
                            step
                        )
