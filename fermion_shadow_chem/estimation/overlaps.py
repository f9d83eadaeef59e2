"""Quantities that mix all degrees: each shot gives its terms by degree, from its covariance."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, ratio
from fermion_shadow_chem.estimation.sums.groups import FEW_GROUPS, GroupSums, shots_by_group
from fermion_shadow_chem.estimation.sums.monomial_sums import hit_rates
from fermion_shadow_chem.majorana.pfaffians import shot_covariances
from fermion_shadow_chem.protocols.streams import UNIFORM
from fermion_shadow_chem.records.record import Record

#: From the covariance matrices (M, 2n, 2n) of states χ to tr(H_r P_2k(χ)), as (M, R, degrees).
Terms = Callable[[np.ndarray], np.ndarray]

_FEWEST_DEGREES_OF_FREEDOM = 8


class _TermSums(GroupSums):
    def __init__(self, terms: Terms, shape: tuple[int, int], qubit_of_mode: np.ndarray) -> None:
        super().__init__(16.0 * shape[0] * shape[1], "This batch of overlaps", FEW_GROUPS)
        self._terms = terms
        self._public = (2 * qubit_of_mode[:, None] + np.arange(2)).ravel()
        self._most = max(1, 2**18 // max(shape[0] * shape[1], len(self._public) ** 2))
        self.sums = np.zeros((self.n_groups, *shape), complex)

    def _add(self, record: Record, rows: np.ndarray, groups: np.ndarray) -> None:
        for group, q, bits in shots_by_group(record, rows, groups, self._most):
            covariances = shot_covariances(q.take(self._public, axis=2), bits)
            self.sums[group] += self._terms(covariances).sum(axis=0)


def reads_by_degree(estimator: Estimator) -> bool:
    """Whether one f_2k for each degree inverts the channel, on the system's own modes."""
    protocol = estimator.tally.protocol
    ensemble = protocol.ensemble
    if ensemble.n_species > 1 or ensemble.has_design or protocol.ancillas:
        return False
    return not estimator.corrects or protocol.mitigation.highest_order >= math.inf


def by_degree(
    estimator: Estimator,
    records: Sequence[Record],
    terms: Terms,
    count: int,
    degrees: np.ndarray,
    diagnostics: Diagnostics,
) -> PropagatedEstimate:
    """Σ_k (mean of term k) / f_2k for ``count`` quantities; ``degrees`` lists the terms' k."""
    protocol = estimator.tally.protocol
    if not reads_by_degree(estimator):
        raise InputError(
            f"Overlaps have terms of every degree, which the {protocol.ensemble.name} ensemble "
            f"with {protocol.mitigation.name!r} mitigation does not cover. Collect with the "
            "clifford or haar ensemble, and the mitigation 'calibration' or 'none'."
        )
    sums = _TermSums(terms, (count, len(degrees)), protocol.qubit_of_mode)
    sums.add(records)
    table = sums.sums if sums.sums.imag.any() else sums.sums.real
    table = table / hit_rates(protocol)[degrees, 0]
    inverse, slopes = np.ones(len(degrees)), PropagatedEstimate.exact(np.zeros(count))
    # A degree that the quantities do not have needs no fidelity.
    needed = np.abs(table).max(axis=(0, 1)) > 1e-11 * np.abs(table).max()
    if estimator.correction.by_class and needed.any():
        fidelities = estimator.uniform.invertible(degrees[needed], FEW_GROUPS, diagnostics)
        inverse[needed] = 1 / fidelities.value
        slope = (-table.sum(axis=0) / sums.shots.sum() * inverse**2)[:, needed]
        slopes = fidelities.map(slope, -slope @ fidelities.value)
    estimator.check(diagnostics, sums.circuits)
    result = ratio(UNIFORM, table @ inverse, sums.shots[:, None])
    # Degree 0 alone is a constant, whose spread is rounding.
    constant = needed.any() and not degrees[needed].any()
    freedom = np.median(result.spread()[1]) if needed.any() else 0
    if not constant and freedom < _FEWEST_DEGREES_OF_FREEDOM:
        diagnostics.warn(
            "Few circuits, or none, contribute to this estimate: the shots are too few for a "
            "trustworthy error bar.",
            enough_shots=False,
        )
    return estimator.finish(result + slopes, sums.shots)
