"""Expectation values of monomials from uniform settings: the inverse of the noisy channel."""

from collections.abc import Sequence

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.corrections import damping
from fermion_shadow_chem.estimation.corrections.base import Correction
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, ratio
from fermion_shadow_chem.estimation.sums.groups import MOST_GROUPS, pooled
from fermion_shadow_chem.estimation.sums.monomial_sums import hit_rates
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.majorana.monomials import determinant_moments, relabel
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import UNIFORM


def require_order(protocol: Protocol, method: Method, order: int) -> None:
    """Refuse a k-body operator that the mitigation cannot correct."""
    mitigation = protocol.mitigation
    if method.mitigate and order > mitigation.highest_order:
        raise InputError(
            f"{mitigation.name} mitigation covers monomials of degree 2 and 4, so 1- and 2-RDMs, "
            f"and this needs degree {2 * order}. Collect with mitigation='calibration'."
        )


class UniformMoments:
    """⟨Γ_S⟩ from the uniform stream of a tally."""

    def __init__(self, tally: Tally, correction: Correction) -> None:
        self._tally, self._correction, self._protocol = tally, correction, tally.protocol
        self._method, self._rates = correction.method, hit_rates(tally.protocol)

    def estimate(
        self,
        terms: Sequence[np.ndarray],
        n_groups: int,
        diagnostics: Diagnostics,
        weights: np.ndarray | None = None,
    ) -> PropagatedEstimate:
        """The monomials of all ``terms`` (arrays (T, 2k) in public numbering), in that order.

        ``weights`` says how much each one counts in the sum that the caller will form.
        """
        placed = [relabel(indices, self._protocol.qubit_of_mode) for indices in terms]
        by_qubit, signs = [part[0] for part in placed], np.concatenate([part[1] for part in placed])
        require_order(self._protocol, self._method, max(t.shape[1] for t in terms) // 2)
        classes = self._classes(by_qubit)
        visible = classes >= 0
        if not visible.all():
            diagnostics.warn(
                f"The spin ensemble cannot see the {np.sum(~visible):,} monomials that flip a "
                "spin. They are set to zero, which is exact for a state with a fixed N_α."
            )
        columns = np.concatenate([self._tally.uniform.columns(part) for part in by_qubit])
        # In a sum, not all unanimous monomials hide a rare outcome at once.
        pseudo_counts = 1.0 if weights is None else 0.5
        result, missed = self._raw(columns, classes, n_groups, pseudo_counts)
        if visible.any():
            # Invisible monomials are zero already; any damping will do for them.
            stand_in = np.where(visible, np.arange(len(visible)), np.argmax(visible))
            factors = self._damping(columns[stand_in], classes[stand_in], n_groups, diagnostics)
            result = result if factors is None else result / factors
        if missed.any():
            result = self._fill(result, missed, by_qubit, weights, diagnostics)
        return result if np.all(signs == 1) else result * signs

    def fidelities(self, n_groups: int = MOST_GROUPS) -> PropagatedEstimate | None:
        """B by class, flattened like ``hit_rates``, where the mitigation has such a thing."""
        return self._correction.fidelities(self._uncorrected, n_groups)

    def invertible(
        self, classes: np.ndarray, n_groups: int, diagnostics: Diagnostics
    ) -> PropagatedEstimate:
        """The fidelities of ``classes``, refused if any cannot be told from zero."""
        fidelities = self.fidelities(n_groups)
        assert fidelities is not None
        used = np.unique(classes)
        degrees = zip(*np.unravel_index(used, self._rates.shape), strict=True)
        two = self._protocol.n_species == 2
        damping.require_invertible(
            fidelities[used], [f"B_({a},{b})" if two else f"B_{a}" for a, b in degrees]
        )
        if np.any(fidelities[used].spread()[0] > (0.15 * fidelities.value[used]) ** 2):
            diagnostics.warn(
                "A fidelity is known to worse than 15 %, too roughly for a trustworthy error bar. "
                "Take more calibration shots.",
                enough_shots=False,
            )
        return fidelities[classes]

    def _uncorrected(
        self, terms: Sequence[np.ndarray], n_groups: int
    ) -> tuple[PropagatedEstimate, np.ndarray]:
        columns = np.concatenate([self._tally.uniform.columns(part) for part in terms])
        classes = self._classes(terms)
        raw, missed = self._raw(columns, classes, n_groups)
        return raw.with_extra(missed), classes

    def _classes(self, terms: Sequence[np.ndarray]) -> np.ndarray:
        """Each monomial's place in the flattened ``hit_rates``; −1 if it is odd in a species."""
        classes = []
        for indices in terms:
            second = self._protocol.species[indices >> 1].sum(axis=1)
            place = (indices.shape[1] - second) // 2 * self._rates.shape[1] + second // 2
            classes.append(np.where(second % 2, -1, place))
        return np.concatenate(classes)

    def _raw(
        self, columns: np.ndarray, classes: np.ndarray, n_groups: int, pseudo_counts: float = 1.0
    ) -> tuple[PropagatedEstimate, np.ndarray]:
        """Unmitigated values, and which visible monomials were never hit."""
        sums, hits = self._tally.uniform.totals(columns, n_groups)
        missed = (
            np.zeros(len(columns), bool) if hits is None else ~hits.any(axis=0) & (classes >= 0)
        )
        if hits is not None and self._method.is_best:
            return damping.with_thin_data(ratio(UNIFORM, sums, hits), hits, pseudo_counts), missed
        shots = pooled(self._tally.uniform.shots, n_groups)[:, None]
        return ratio(UNIFORM, sums, shots) * (1 / self._rates.ravel()[classes]), missed

    def _damping(
        self, columns: np.ndarray, classes: np.ndarray, n_groups: int, diagnostics: Diagnostics
    ) -> PropagatedEstimate | None:
        if not self._correction.by_class:
            return self._correction.term_damping(columns, n_groups, diagnostics)
        used, place = np.unique(classes, return_inverse=True)
        return self.invertible(used, n_groups, diagnostics).pooled(n_groups)[place]

    def _fill(
        self,
        result: PropagatedEstimate,
        missed: np.ndarray,
        terms: Sequence[np.ndarray],
        weights: np.ndarray | None,
        diagnostics: Diagnostics,
    ) -> PropagatedEstimate:
        """Stand in for monomials that were never hit, and widen the error bars for it."""
        best, reference = self._method.is_best, self._protocol.reference
        guess = np.zeros(len(missed))
        if best and reference is not None:
            guess = np.concatenate([determinant_moments(part, reference) for part in terms])
        diagnostics.warn(
            f"{missed.sum():,} of {len(missed):,} monomials were never measured. They are set to "
            f"{'their values in the reference determinant' if guess.any() else 'zero'}, a bias "
            "that the error bars allow for only roughly. Run more distinct circuits.",
            enough_shots=False,
        )
        variance = np.ones(len(missed))
        if weights is not None:
            # Which terms are missed is chance, so the others show how far off the stand-ins are.
            squares = (result.value - guess) ** 2 - result.spread()[0]
            diagonal = np.concatenate([damping.is_diagonal(part) for part in terms])
            for kind in (diagonal, ~diagonal):
                if np.sum(seen := kind & ~missed & (weights > 0)) >= 3:
                    variance[kind] = np.clip(np.average(squares[seen], weights=weights[seen]), 0, 1)
        result = result.with_value(np.where(missed, guess, result.value))
        # The plain mean is unbiased as it stands, and its spread holds the chance of a miss.
        return result.with_extra(missed * variance) if best or weights is None else result
