"""Expectation values of monomials from uniform settings: the inverse of the noisy channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.corrections import damping
from fermion_shadow_chem.estimation.corrections.damping import Findings
from fermion_shadow_chem.estimation.linear import Linear, ratio
from fermion_shadow_chem.estimation.sums.groups import MOST_GROUPS, pooled
from fermion_shadow_chem.estimation.sums.monomial_sums import hit_rates
from fermion_shadow_chem.estimation.sums.tally import Tally
from fermion_shadow_chem.majorana.monomials import determinant_moments, relabel
from fermion_shadow_chem.protocols.protocol import UNIFORM

ESTIMATORS = ("best", "plain", "median-of-means")


@dataclass(frozen=True)
class Method:
    """How to turn sums into estimates.

    Attributes:
        estimator: One of ``ESTIMATORS``.
        mitigate: Whether to apply the protocol's mitigation.
        batches: K of the median of means, for estimation.
        calibration_batches: The same for calibration.
    """

    estimator: str = "best"
    mitigate: bool = True
    batches: int = 10
    calibration_batches: int = 20

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise InputError(
                f"estimator must be one of {', '.join(ESTIMATORS)}; got {self.estimator!r}."
            )
        for count in (self.batches, self.calibration_batches):
            if not isinstance(count, int | np.integer) or not 1 <= count <= 30:
                raise InputError(f"The median of means takes 1 to 30 batches, got {count!r}.")


class UniformMoments:
    """⟨Γ_S⟩ from the uniform stream of a tally."""

    def __init__(self, tally: Tally, method: Method) -> None:
        self._tally, self._method, self._protocol = tally, method, tally.protocol
        self.mitigation = tally.protocol.mitigation if method.mitigate else "none"
        self._rates = hit_rates(tally.protocol)

    def estimate(
        self,
        terms: Sequence[np.ndarray],
        n_groups: int,
        findings: Findings,
        weights: np.ndarray | None = None,
    ) -> Linear:
        """The monomials of all ``terms`` (arrays (T, 2k) in public numbering), in that order.

        ``weights`` says how much each one counts in the sum that the caller will form.
        """
        placed = [relabel(indices, self._protocol.qubit_of_mode) for indices in terms]
        by_qubit, signs = [part[0] for part in placed], np.concatenate([part[1] for part in placed])
        if self.mitigation in ("symmetry", "per-term") and max(t.shape[1] for t in terms) > 4:
            raise InputError(
                f"{self.mitigation} mitigation covers monomials of degree 2 and 4, so 1- and "
                "2-RDMs. Use mitigation='calibration' for higher degrees."
            )
        classes = self._classes(by_qubit)
        visible = classes >= 0
        if not visible.all():
            findings.warn(
                f"The spin ensemble cannot see the {np.sum(~visible):,} monomials that flip a "
                "spin. They are set to zero, which is exact for a state with a fixed N_α."
            )
        columns = np.concatenate([self._tally.uniform.columns(part) for part in by_qubit])
        # In a sum, not all unanimous monomials hide a rare outcome at once.
        dissent = 1.0 if weights is None else 0.5
        result, missed = self._raw(columns, classes, n_groups, dissent)
        if self.mitigation != "none" and visible.any():
            # Invisible monomials are zero already; any damping will do for them.
            stand_in = np.where(visible, np.arange(len(visible)), np.argmax(visible))
            result /= self._damping(columns[stand_in], classes[stand_in], n_groups, findings)
        if missed.any():
            result = self._fill(result, missed, by_qubit, weights, findings)
        return result if np.all(signs == 1) else result * signs

    def fidelities(self, n_groups: int = MOST_GROUPS) -> Linear | None:
        """B by class, flattened like ``hit_rates``, where the mitigation has such a thing."""
        if self.mitigation == "calibration":
            return self._calibrated
        if self.mitigation != "symmetry":
            return None
        terms, known = damping.symmetry_monomials(self._protocol)
        columns = np.concatenate([self._tally.uniform.columns(part) for part in terms])
        classes = self._classes(terms)
        raw, missed = self._raw(columns, classes, n_groups)
        return damping.symmetry_fidelities(raw.with_extra(missed), known, classes, self._rates.size)

    def invertible(self, classes: np.ndarray, n_groups: int, findings: Findings) -> Linear:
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
            findings.warn(
                "A fidelity is known to worse than 15 %, too roughly for a trustworthy error bar. "
                "Take more calibration shots.",
                reliable=False,
            )
        return fidelities[classes]

    @cached_property
    def _calibrated(self) -> Linear:
        if self._tally.flips is not None:
            return damping.flip_fidelities(self._tally.flips)
        assert self._tally.vacuum is not None
        method = self._method
        return damping.vacuum_fidelities(
            self._tally.vacuum, method.estimator, method.calibration_batches
        )

    @cached_property
    def _per_term(self) -> damping.TermDamping:
        assert self._tally.targets is not None
        return damping.TermDamping(self._tally.targets, self._protocol.n_qubits)

    def _classes(self, terms: Sequence[np.ndarray]) -> np.ndarray:
        """Each monomial's place in the flattened ``hit_rates``; −1 if it is odd in a species."""
        classes = []
        for indices in terms:
            second = self._protocol.species[indices >> 1].sum(axis=1)
            place = (indices.shape[1] - second) // 2 * self._rates.shape[1] + second // 2
            classes.append(np.where(second % 2, -1, place))
        return np.concatenate(classes)

    def _raw(
        self, columns: np.ndarray, classes: np.ndarray, n_groups: int, dissent: float = 1.0
    ) -> tuple[Linear, np.ndarray]:
        """Unmitigated values, and which visible monomials were never hit."""
        sums, hits = self._tally.uniform.totals(columns, n_groups)
        missed = (
            np.zeros(len(columns), bool) if hits is None else ~hits.any(axis=0) & (classes >= 0)
        )
        if hits is not None and self._method.estimator == "best":
            return damping.with_thin_data(ratio(UNIFORM, sums, hits), hits, dissent), missed
        shots = pooled(self._tally.uniform.shots, n_groups)[:, None]
        return ratio(UNIFORM, sums, shots) * (1 / self._rates.ravel()[classes]), missed

    def _damping(
        self, columns: np.ndarray, classes: np.ndarray, n_groups: int, findings: Findings
    ) -> Linear:
        if self.mitigation == "per-term":
            return self._per_term.of(columns, n_groups, findings)
        used, place = np.unique(classes, return_inverse=True)
        return self.invertible(used, n_groups, findings).pooled(n_groups)[place]

    def _fill(
        self,
        result: Linear,
        missed: np.ndarray,
        terms: Sequence[np.ndarray],
        weights: np.ndarray | None,
        findings: Findings,
    ) -> Linear:
        """Stand in for monomials that were never hit, and widen the error bars for it."""
        best, reference = self._method.estimator == "best", self._protocol.reference
        guess = np.zeros(len(missed))
        if best and reference is not None:
            guess = np.concatenate([determinant_moments(part, reference) for part in terms])
        findings.warn(
            f"{missed.sum():,} of {len(missed):,} monomials were never measured. They are set to "
            f"{'their values in the reference determinant' if guess.any() else 'zero'}, a bias "
            "that the error bars allow for only roughly. Run more distinct circuits.",
            reliable=False,
        )
        variance = np.ones(len(missed))
        if weights is not None:
            # Which terms are missed is chance, so the others show how far off the stand-ins are.
            squares = (result.value - guess) ** 2 - result.spread()[0]
            diagonal = np.concatenate([damping.is_diagonal(part) for part in terms])
            for kind in (diagonal, ~diagonal):
                if np.sum(seen := kind & ~missed) >= 3:
                    variance[kind] = np.clip(np.average(squares[seen], weights=weights[seen]), 0, 1)
        result = result.with_value(np.where(missed, guess, result.value))
        # The plain mean is unbiased as it stands, and its spread holds the chance of a miss.
        return result.with_extra(missed * variance) if best or weights is None else result
