"""Sums over calibration shots on the vacuum, from which the fidelities B_k follow."""

import numpy as np
import scipy.special

from fermion_shadow_chem.estimation.sums.groups import GroupSums, shots_by_group
from fermion_shadow_chem.estimation.sums.monomial_sums import class_sizes, hit_rates
from fermion_shadow_chem.majorana.cycles import cycle_workspace, trace_cycles
from fermion_shadow_chem.majorana.overlaps import vacuum_terms
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import Permutations, Rotations
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.support.jit import in_place_kernel, kernel


def _chance(sums: np.ndarray) -> float:
    """The chance of totals this far from zero, for columns of group sums whose mean is zero."""
    squares = np.sum(sums**2, axis=0)
    scores = sums.sum(axis=0) ** 2 / np.where(squares > 1e-9, squares, np.inf)
    return float(scipy.special.chdtrc(len(scores), scores.sum()))


class VacuumSums(GroupSums):
    """For uniform settings: the products of Z that the shots hit, by their size in each species.

    Attributes:
        sums: (groups, k₀, k₁), the paper's f̂ times the number of such products.
        hits: The number that were hit; unused for Haar settings.
        expected_hits: (k₀, k₁), its mean for one shot.
    """

    def __init__(self, protocol: Protocol) -> None:
        rates = hit_rates(protocol)
        self._products = class_sizes(protocol)
        self.expected_hits = rates * self._products
        super().__init__(16.0 * rates.size, "Calibration")
        self._trend = np.zeros((self.n_groups, 3))
        self.discrete = protocol.ensemble.discrete
        self._species = protocol.species.astype(np.int64)
        self.sums = np.zeros((self.n_groups, *rates.shape))
        self.hits = np.zeros_like(self.sums)

    def gate_independence(self) -> float:
        """The p-value of gate-independent noise; always 1 for Haar settings.

        Under it, whether a shot has the right parity (y = ±1) is uncorrelated with how far its
        circuit moves the Majoranas (x). ``_trend`` holds the sums of x, y and xy.
        """
        x, y, _ = self._trend.sum(axis=0) / self.shots.sum()
        products = self._trend @ [-y, -x, 1] + x * y * self.shots
        return _chance(products[:, None]) if abs(y) < 1 else 1.0

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        settings = record.batch.settings
        if isinstance(settings, Permutations):
            shots = (settings.permutation, settings.signs, record.bits, rows, groups)
            _add_cycles(*shots, self._species, self.sums, self.hits, self._trend)
            return
        for group, q, bits in shots_by_group(record, rows, groups, 256):
            self.sums[group] += vacuum_terms(q, bits).sum(axis=0)[:, None] * self._products


class FlipSums(GroupSums):
    """For twirled rotations: ``weights[group, w]`` counts the shots with w flipped bits."""

    def __init__(self, protocol: Protocol) -> None:
        super().__init__(8.0 * protocol.n_qubits, "Calibration")
        self._trend = np.zeros((self.n_groups, 3))
        self.weights = np.zeros((self.n_groups, protocol.n_qubits + 1), np.int64)

    def gate_independence(self) -> float:
        """The p-value of gate-independent noise.

        Under it, a flip cannot depend on which mode the twirl put on its qubit. ``_trend`` holds
        three centred sums over flipped modes: of where they started, of that times where they
        ended, and of the square of their total spin.
        """
        return _chance(self._trend)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        settings = record.batch.settings
        assert isinstance(settings, Rotations)
        shots = (settings.order, settings.paulis, record.bits, rows, groups)
        _add_flips(*shots, settings.spin_modes.ravel(), self.weights, self._trend)


@kernel
def _add_cycles(
    permutation: np.ndarray,
    signs: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    species: np.ndarray,
    sums: np.ndarray,
    hits: np.ndarray,
    trend: np.ndarray,
) -> None:
    """The products that a shot hits are the unions of cycles: multiply out Π (1 ± z^length)."""
    n = bits.shape[2]
    work = cycle_workspace(n)
    signed, plain = np.empty((2, n + 1)), np.empty((2, n + 1))
    for position, row in enumerate(rows):
        group, distance = groups[position], 0
        cycles = trace_cycles(permutation[row], signs[row], work)
        for j in range(2 * n):
            distance += abs(permutation[row, j] - j)
        for repetition in range(bits.shape[1]):
            for k in range(n + 1):
                signed[0, k] = signed[1, k] = plain[0, k] = plain[1, k] = k == 0
            start, passed = 0, 1
            for cycle in range(cycles):
                stop, parity = work[2, cycle], work[3, cycle]
                for step in range(start, stop):
                    parity ^= bits[row, repetition, work[1, step]]
                kind, length, value = species[work[0, start]], stop - start, 1 - 2 * parity
                for k in range(start, -1, -1):
                    signed[kind, k + length] += value * signed[kind, k]
                    plain[kind, k + length] += plain[kind, k]
                start, passed = stop, passed * value
            for b in range(sums.shape[2]):
                for a in range(sums.shape[1]):
                    sums[group, a, b] += signed[0, a] * signed[1, b]
                    hits[group, a, b] += plain[0, a] * plain[1, b]
            trend[group, 0] += distance
            trend[group, 1] += passed
            trend[group, 2] += distance * passed


@in_place_kernel
def _add_flips(
    order: np.ndarray,
    paulis: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    first_qubit: np.ndarray,
    weights: np.ndarray,
    trend: np.ndarray,
) -> None:
    n = bits.shape[2]
    for position, row in enumerate(rows):
        group = groups[position]
        for repetition in range(bits.shape[1]):
            weight, spin = 0, 0
            for qubit in range(n):
                if (bits[row, repetition, qubit] ^ paulis[row, qubit]) & 1:
                    origin = first_qubit[order[row, qubit]] - (n - 1) / 2
                    weight += 1
                    spin += 1 if 2 * order[row, qubit] < n else -1
                    trend[group, 0] += origin
                    trend[group, 1] += origin * (qubit - (n - 1) / 2)
            trend[group, 2] += spin * spin - weight * (n - weight) / (n - 1)
            weights[group, weight] += 1
