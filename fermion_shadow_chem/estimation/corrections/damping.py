"""How much noise has damped each monomial: from the vacuum, from symmetry, or term by term."""

from itertools import combinations
from math import comb

import numpy as np
import scipy.sparse

from fermion_shadow_chem.errors import NoiseNotInvertibleError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.propagation import (
    PropagatedEstimate,
    median_of_means,
    ratio,
    with_unseen,
)
from fermion_shadow_chem.estimation.sums.monomial_sums import TargetSums
from fermion_shadow_chem.estimation.sums.vacuum_sums import FlipSums, VacuumSums
from fermion_shadow_chem.majorana.monomials import monomials
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED_CALIBRATION, UNIFORM_CALIBRATION

#: A fidelity is told from zero when it is this many standard errors away.
SIGNIFICANCE = 4.0
# A monomial is calibrated by its own shots once they reach this squared significance.
_OWN_CALIBRATION = 25.0
_MIXTURE_STEPS = 30
_RARE = 12


def require_invertible(fidelities: PropagatedEstimate, names: list[str]) -> None:
    """Refuse to divide by a fidelity that cannot be told from zero."""
    for name, fidelity in zip(names, fidelities.scalars(), strict=True):
        if not abs(fidelity.value) > SIGNIFICANCE * fidelity.stderr:
            raise NoiseNotInvertibleError(
                f"The noise cannot be inverted: {name} = {fidelity.value:.3g} ± "
                f"{fidelity.stderr:.2g} cannot be told from zero. If the noise is weaker than "
                "that, more calibration shots (or, with symmetry, more shots) will resolve it."
            )


def vacuum_fidelities(sums: VacuumSums, method: Method) -> PropagatedEstimate:
    """B by the degree in each species, flattened like ``hit_rates``."""
    values = sums.sums.reshape(sums.n_groups, -1)
    if method.is_best and sums.discrete:
        hits = sums.hits.reshape(values.shape)
        result = ratio(UNIFORM_CALIBRATION, values, hits)
        result = result.with_extra(hits.sum(axis=0) == 0)
    else:
        hits = np.outer(sums.shots, sums.expected_hits)
        result = ratio(UNIFORM_CALIBRATION, values, hits)
        if method.takes_medians:
            result = median_of_means(
                result, UNIFORM_CALIBRATION, sums.shots, method.calibration_batches
            )
    unseen = 2 / (hits.sum(axis=0) + 2)
    unseen[0] = 0
    return with_unseen(result.shared(UNIFORM_CALIBRATION), UNIFORM_CALIBRATION, unseen[None])


def by_total_degree(fidelities: PropagatedEstimate, products: np.ndarray) -> PropagatedEstimate:
    """B_k, the mean over all products of k Z's, of which ``products`` counts each class."""
    degree = np.add.outer(*(np.arange(size) for size in products.shape)).ravel()
    weights = (degree == np.arange(degree[-1] + 1)[:, None]) * products.ravel()
    return fidelities.map(weights / weights.sum(axis=1, keepdims=True))


def flip_means(sums: FlipSums, table: np.ndarray) -> PropagatedEstimate:
    """The means of functions of the number of flipped bits, given as rows of ``table``.

    Even numbers of flips are rare, and only they get past post-selection. A count of a handful
    says little about its own variance, so there the variance leans on the count to be expected.
    The means themselves never do.
    """
    counts, total = sums.weights.sum(axis=0), sums.shots.sum()
    rare = counts < min(_RARE, total / 4)
    # Repetitions of one circuit may flip together.
    found = np.sum(np.square(sums.weights * rare), axis=0)
    expected = np.clip(_expected_flips(counts), found / 2, found + 3)
    events = rare * (2 * expected + found) / 3
    common = np.where(rare, table[:, [np.argmax(counts)]], table)
    result = ratio(TAILORED_CALIBRATION, sums.weights @ common.T, sums.shots[:, None])
    steps = (table - common).T / total
    rows = {**result.deviations, f"{TAILORED_CALIBRATION}/rare": steps * np.sqrt(events)[:, None]}
    result = PropagatedEstimate(table @ counts / total, rows, result.extra)
    return with_unseen(result, TAILORED_CALIBRATION, steps[1:2])


def _expected_flips(counts: np.ndarray) -> np.ndarray:
    """``counts`` as fitted by a mixture of independent flips and wholly random outcomes."""
    n, weight = len(counts) - 1, np.arange(len(counts))
    ways, total = np.array([comb(n, w) for w in weight]), counts.sum()
    rate, random = counts @ weight / (2 * n * total), counts[1:].sum() / (2 * total)
    for _ in range(_MIXTURE_STEPS):
        scrambled = random * ways / 2**n
        model = scrambled + (1 - random) * ways * rate**weight * (1 - rate) ** (n - weight)
        local = counts * (1 - scrambled / (model + 1e-300))
        rate, random = local @ weight / (n * local.sum() + 1e-300), 1 - local.sum() / total
    return total * model


def flip_fidelities(sums: FlipSums) -> PropagatedEstimate:
    """B_0 … B_n: a product of k Z's changes sign when it meets an odd number of flips."""
    n = sums.weights.shape[1] - 1
    table = [
        [
            sum((-1) ** j * comb(w, j) * comb(n - w, k - j) for j in range(k + 1)) / comb(n, k)
            for w in range(n + 1)
        ]
        for k in range(n + 1)
    ]
    return flip_means(sums, np.array(table))


def symmetry_monomials(protocol: Protocol) -> tuple[list[np.ndarray], np.ndarray]:
    """All Z_p and Z_p Z_q by qubit, and the mean that particle numbers fix for each one's kind.

    Each species is one block of modes with a known number of particles, and so is each ancilla.
    """
    assert protocol.electrons is not None
    n = protocol.n_qubits
    counts = protocol.electrons if protocol.n_species == 2 else (sum(protocol.electrons),)
    block = np.where(protocol.modes < protocol.n_modes, protocol.species, 2 + np.arange(n))
    size = np.bincount(block)[block]
    total = size - 2 * np.where(block < 2, np.take(counts, protocol.species), 0)
    p, q = np.array(list(combinations(range(n), 2))).T
    same = (total[p] ** 2 - size[p]) / np.maximum(size[p] * (size[p] - 1), 1)
    pairs = np.where(block[p] == block[q], same, (total / size)[p] * (total / size)[q])
    singles = np.arange(2 * n, dtype=np.int16).reshape(n, 2)
    return [singles, np.hstack([singles[p], singles[q]])], np.concatenate([total / size, pairs])


def symmetry_fidelities(
    raw: PropagatedEstimate, known: np.ndarray, classes: np.ndarray, size: int
) -> PropagatedEstimate:
    """The least-squares factor between measured and known values, within each class."""
    norms = np.bincount(classes, known**2, size)
    weights = np.divide(known, norms[classes], out=np.zeros_like(known), where=known != 0)
    matrix = scipy.sparse.csr_array((weights, (classes, np.arange(len(known)))), (size, len(known)))
    return raw.map(matrix, np.arange(size) == 0).shared("symmetry")


def is_diagonal(indices: np.ndarray) -> np.ndarray:
    """Whether each monomial is a product of Z's."""
    return np.all(indices[:, 0::2] >> 1 == indices[:, 1::2] >> 1, axis=1)


class TermDamping:
    """Each monomial's own damping. One with too few shots takes the mean of its kind."""

    def __init__(self, sums: TargetSums, n: int) -> None:
        self._sums = sums
        self._kind = np.concatenate([2 * k - 2 + is_diagonal(monomials(n, k)) for k in (1, 2)])
        values, hits = sums.totals(np.arange(len(self._kind)), 1)
        assert hits is not None
        values, self._hits = values[0], hits[0]
        own = values / np.maximum(self._hits, 1)
        kind_hits = np.bincount(self._kind, self._hits, 4)
        self._mean = np.bincount(self._kind, values, 4) / np.maximum(kind_hits, 1)
        self._mean_variance = np.minimum(
            (1 - self._mean**2 + 4 / (kind_hits + 2)) / (kind_hits + 1e-9), 1
        )
        mean = self._mean[self._kind]
        excess = self._hits * (own - mean) ** 2 - (1 - mean**2) * (self._hits > 0)
        self._scatter = np.maximum(np.bincount(self._kind, excess, 4), 0) / np.maximum(kind_hits, 1)

    def of(
        self, columns: np.ndarray, n_groups: int, diagnostics: Diagnostics
    ) -> PropagatedEstimate:
        kind, total = self._kind[columns], self._hits[columns]
        kinds = np.unique(kind)
        means = PropagatedEstimate(self._mean, {}, self._mean_variance).shared(UNIFORM_CALIBRATION)
        names = [f"the mean damping of degree {2 + k // 2 * 2}" for k in kinds]
        require_invertible(means[kinds], names)
        significance = total * self._mean[kind] ** 2
        own = significance >= _OWN_CALIBRATION
        values, hits = self._sums.totals(columns, n_groups)
        assert hits is not None
        measured = with_thin_data(ratio(UNIFORM_CALIBRATION, values, hits), hits)
        variance = (1 - measured.value**2) / np.maximum(total, 1)
        lost = (significance >= 4 * _OWN_CALIBRATION) & (measured.value**2 < 9 * variance)
        if lost.any():
            raise NoiseNotInvertibleError(
                f"The noise cannot be inverted: the damping of {lost.sum()} monomials cannot be "
                "told from zero. More calibration shots will resolve it if it is only small."
            )
        if not own.all():
            diagnostics.warn(
                f"{np.sum(~own):,} of {len(own):,} monomials had too few calibration shots of "
                "their own. They take the mean damping of their kind, and the error bars include "
                "the scatter about it."
            )
        # 1/λ is convex. Dividing by λ + Var(λ)/λ instead removes the leading bias of the ratio.
        safe = np.where(measured.value == 0, 1e-9, measured.value)
        measured = measured.with_value(safe + variance / safe)
        return measured * own + means[kind].with_extra(self._scatter[kind]) * ~own


def with_thin_data(
    means: PropagatedEstimate, hits: np.ndarray, pseudo_counts: float = 1.0
) -> PropagatedEstimate:
    """Add the variance that groups cannot show in means of ±1: all hits agree, or share a group.

    A unanimous mean gets the squared effect of ``pseudo_counts`` hits of the other sign.
    """
    total = hits.sum(axis=0)
    seen = total > 0
    extra = np.where(
        seen & (np.abs(means.value) > 1 - 1e-12), (2 * pseudo_counts / (total + 2.0)) ** 2, 0.0
    )
    alone = seen & (hits.max(axis=0) == total)
    if alone.any():
        within = (1 - means.value**2) / np.maximum(total, 1)
        others = seen & ~alone
        excess = (sum(means.variances().values()) - within) * np.count_nonzero(hits, axis=0)
        between = max(np.mean(excess[others]), 0.0) if others.any() else 1.0
        extra += alone * (within + between)
    return means.with_extra(extra)
