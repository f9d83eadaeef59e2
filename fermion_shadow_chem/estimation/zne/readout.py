"""Invert each qubit's readout errors, and keep what then has the right number of electrons.

Both steps are linear in the counts and act on each spin's string apart. So they come down to one
table for each spin, which gives every measured string x the scores Σ_y M⁻¹(y | x) f(y), summed over
the strings y with the right number of electrons, for f = 1 and f = y_i y_j (i ≤ j).
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse

from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation.corrections.damping import SIGNIFICANCE
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, ratio
from fermion_shadow_chem.estimation.zne.sums import ReadoutSums
from fermion_shadow_chem.majorana.pairs import pair_indices, pair_table
from fermion_shadow_chem.protocols.streams import READOUT_CALIBRATION

# Below this 1 − p01 − p10, inverting a qubit multiplies the variance tenfold and more.
_LEAST_CONTRAST = 0.3
_STEP = 1e-6


def strings(m: int) -> np.ndarray:
    """All (2^m, m) strings of m bits."""
    return np.arange(2**m)[:, None] >> np.arange(m)[::-1] & 1


def _products(m: int) -> np.ndarray:
    bits, (i, j) = strings(m), pair_indices(m)
    return np.column_stack([np.ones(2**m), bits[:, i] * bits[:, j]])


def flip_rates(sums: ReadoutSums) -> PropagatedEstimate:
    """p01 and p10 of each qubit in turn, refused if they cannot be inverted."""
    flips, trials = (table.reshape(sums.n_groups, -1) for table in (sums.flips, sums.trials))
    total = trials.sum(axis=0)
    if not total.all():
        raise InputError(
            "The calibration circuits with counts do not prepare every qubit in both 0 and 1, so "
            "the readout errors are unknown. Run the missing calibration circuits."
        )
    rates = ratio(READOUT_CALIBRATION, flips, trials)
    # Where few circuits cannot show a scatter, that of independent shots stands in.
    few = np.count_nonzero(trials, axis=0) < 3
    variance = (few * rates.value * (1 - rates.value) + 1 / total) / total
    rates = rates.with_extra(variance).shared(READOUT_CALIBRATION)
    contrasts = rates.map(-np.kron(np.eye(len(total) // 2), [1, 1]), 1.0)
    for qubit, (value, variance) in enumerate(
        zip(contrasts.value, contrasts.spread()[0], strict=True)
    ):
        if value < max(_LEAST_CONTRAST, SIGNIFICANCE * np.sqrt(variance)):
            raise NoiseNotInvertibleError(
                f"The readout cannot be inverted: qubit number {qubit} reads its prepared bit "
                f"right in only {(1 + value) / 2:.0%} of {total[2 * qubit : 2 * qubit + 2].sum():,}"
                " calibration shots. Check the order of the bits, or choose other qubits."
            )
    return rates


@dataclass(frozen=True, eq=False)
class Scores:
    """The two tables, and how they change with the readout's flip rates.

    Attributes:
        tables: (2, 2^m, 1 + P).
        slopes: (2, K, 2^m, 1 + P), by the K flip rates of each spin's qubits.
        rates: The 2K rates.
        mixed: The mean of ``total`` over all strings that count, without any readout error.
    """

    tables: np.ndarray
    slopes: np.ndarray
    rates: PropagatedEstimate
    mixed: np.ndarray

    @classmethod
    def uncorrected(cls, m: int) -> "Scores":
        """Every shot counts as it was read."""
        tables = np.stack([_products(m)] * 2)
        slopes, mixed = np.zeros((2, 0, *tables.shape[1:])), np.outer(*tables.mean(axis=1))
        return cls(tables, slopes, PropagatedEstimate.exact(np.zeros(0)), mixed)

    @classmethod
    def corrected(cls, electrons: tuple[int, ...], rates: PropagatedEstimate) -> "Scores":
        m = len(rates.value) // 4
        tables, slopes, means = [], [], []
        for count, own in zip(electrons, rates.value.reshape(2, -1), strict=True):
            scores = _products(m) * (strings(m).sum(axis=1) == count)[:, None]
            tables.append(_inverted(own, scores))
            means.append(scores.sum(axis=0) / scores[:, 0].sum())
            moved = [_inverted(own + step, scores) for step in _STEP * np.eye(2 * m)]
            slopes.append((np.array(moved) - tables[-1]) / _STEP)
        return cls(np.array(tables), np.array(slopes), rates, np.outer(*means))

    def total(self, counts: scipy.sparse.csr_array) -> np.ndarray:
        """(1 + P, 1 + P): the sum over shots of each α score times each β score."""
        return self.tables[0].T @ (counts @ self.tables[1])

    def total_slopes(self, counts: scipy.sparse.csr_array) -> np.ndarray:
        """The derivatives of ``total`` by the rates, along a first axis."""
        by_alpha = self.slopes[0].swapaxes(1, 2) @ (counts @ self.tables[1])
        return np.concatenate([by_alpha, (counts.T @ self.tables[0]).T @ self.slopes[1]])


def _inverted(rates: np.ndarray, scores: np.ndarray) -> np.ndarray:
    matrices = [
        np.linalg.inv([[1 - up, down], [up, 1 - down]]) for up, down in rates.reshape(-1, 2)
    ]
    return reduce(np.kron, matrices).T @ scores


def occupation_products(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From ``Scores.total``s, the sums of x_i x_j as (…, m, m): for αα, ββ and αβ."""
    m = int(np.sqrt(2 * (totals.shape[-1] - 1)))
    place = 1 + pair_table(m)
    single = np.diag(place)
    return totals[..., place, 0], totals[..., 0, place], totals[..., single[:, None], single]
