"""The spin-free part of the RDMs from tailored rotations, by generalised least squares."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fermion_shadow_chem.errors import ConvergenceError, InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, ratio
from fermion_shadow_chem.estimation.sums.groups import MOST_GROUPS
from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.estimation.weights.coefficients import DenseWeights, LargeWeights
from fermion_shadow_chem.estimation.weights.folds import N_FOLDS, CrossValidation
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED

FEWEST_SHOTS_PER_ROTATION = 8
_CONTRADICTION = 4.5
# Far from the guess, rare outcomes carry the variance. It must be that of so many random ones.
_FEWEST_RARE_OUTCOMES = 64


@dataclass(frozen=True)
class Features:
    """What a correction makes of the shots of S rotations.

    Attributes:
        values: The S·P features.
        counts: (groups, S), the shots that they are averaged over.
        used: (S,), the shots behind each rotation's features.
        acceptance: Gives the share of shots that should have the molecule's N_α and N_β.
        other_cause: Why else than for a state without these numbers the share could differ.
        random_fraction: The share of accepted shots that noise has made random.
        excess: Without post-selection, the S·m values of n_i (1 − N̂/N).
    """

    values: PropagatedEstimate
    counts: np.ndarray
    used: np.ndarray
    acceptance: Callable[[], PropagatedEstimate]
    other_cause: str
    random_fraction: float = 0.0
    excess: PropagatedEstimate | None = None


class TailoredFit:
    """y = (⟨e⟩, d) of ``estimation.spin_free``, and linear functions of it."""

    def __init__(self, protocol: Protocol, sums: OccupationSums, features: Features) -> None:
        assert protocol.design is not None and protocol.electrons is not None
        design, self._counts, self._features = protocol.design, sums.counts, features
        electrons = (protocol.electrons[0], protocol.electrons[1])
        self._m, self._particles = design.orbitals.shape[1], sum(electrons)
        counts, self._used = sums.counts.sum(axis=0), features.used
        self._may_miss_outcomes = False
        self._noisy, self._projectors = counts[:, 1].any(), model.projectors(design.orbitals)
        self._mixed_covariance = model.mixed_state(self._m, electrons).mixed_covariance
        # A large design has few groups, but its rotations are independent of each other too.
        self._splits = MOST_GROUPS // sums.n_groups if design.is_large else 1

        # Weights never come from the outcomes that they weigh.
        shots = counts.sum(axis=1) * (self._used > 0)
        self._shares = shots / shots.sum()
        self._folds = folds = CrossValidation.of(sums, design, self._particles)
        self._weights: DenseWeights | LargeWeights
        if design.is_large:
            # The corrected and the uncorrected estimate share these costly weights.
            key = (sums.circuits, self._shares.tobytes())
            if sums.derived is None or sums.derived[0] != key:
                sums.derived = key, LargeWeights(design, electrons, self._shares, folds)
            self._weights = sums.derived[1]
            return
        try:
            fraction = max(features.random_fraction, 0)
            self._weights = DenseWeights(design, electrons, self._shares, fraction, folds)
        except np.linalg.LinAlgError:
            raise self._too_few() from None

    def evaluate(self, functionals: np.ndarray) -> PropagatedEstimate:
        """``functionals`` (R, P + D) @ y."""
        n_pairs, excess = self._projectors.shape[2], self._features.excess
        on_e, on_d = functionals[:, :n_pairs], functionals[:, n_pairs:]
        # At fixed N, ⟨e⟩ = ⟨e N̂⟩/N is a part of d.
        number = model.pack(np.eye(self._m)) / self._particles
        on_d = on_d + model.pack(on_e[:, :, None] * number)
        try:
            c, learned = self._weights.coefficients(on_e, on_d)
        except ConvergenceError:
            raise self._too_few() from None
        result = self._combined(self._features.values, c)
        for fold, own in learned.items():
            result += self._within(fold, own - c)
        mean = c + sum(own - c for own in learned.values()) / N_FOLDS if learned else c
        measured, one_outcome = result.spread()[0], self._one_outcome(mean)
        result = result.with_extra(self._allowance(mean, measured, one_outcome))
        if learned and len(measured) == 1:
            self._may_miss_outcomes = bool(measured[0] < _FEWEST_RARE_OUTCOMES * one_outcome[0])
        if excess is None or not self._noisy:
            return result
        # Noise breaks fixed N. Adding ⟨e (1 − N̂/N)⟩ gives the noisy state's true ⟨e⟩.
        weighted = self._projectors * self._shares[:, None, None]
        normal = np.tensordot(weighted, self._projectors, ((0, 1), (0, 1)))
        return result + self._combined(excess, weighted @ np.linalg.solve(normal, on_e.T))

    def _combined(self, values: PropagatedEstimate, c: np.ndarray) -> PropagatedEstimate:
        """Σ_s c_s·values_s, for c as (S, F, R)."""
        result = values.map(c.reshape(-1, c.shape[2]).T)
        if self._splits == 1:
            return result
        rows = values.deviations[TAILORED].reshape(-1, *c.shape[:2])
        cells = rows.transpose(1, 0, 2) @ c
        parts = [cells[start :: self._splits].sum(axis=0) for start in range(self._splits)]
        return replace(result, deviations={**result.deviations, TAILORED: np.concatenate(parts)})

    def _within(self, fold: int, change: np.ndarray) -> PropagatedEstimate:
        """A third of Σ_s change_s·(the features' means in one fold), whose expectation is zero."""
        assert self._folds is not None
        values, counts = self._features.values, self._features.counts
        own = self._folds.of_cell == fold
        total = counts.sum(axis=0)
        scale = own * total / np.sum(counts * own, axis=0)
        rows = values.deviations[TAILORED].reshape(*own.shape, -1) * scale[..., None]
        # ``ratio`` has enlarged each deviation for its own pull on the mean.
        shift = np.einsum("gs,gsp->sp", np.sqrt(1 - counts / total), rows).ravel()
        deviations = {**values.deviations, TAILORED: rows.reshape(len(rows), -1)}
        means = PropagatedEstimate(values.value + shift, deviations, values.extra)
        return self._combined(means, change / N_FOLDS)

    def _too_few(self) -> InputError:
        return InputError(
            f"Only {np.count_nonzero(self._used)} of {len(self._used)} tailored rotations have a "
            "shot with the right numbers of electrons, too few to determine the 2-RDM. Take more "
            "shots."
        )

    def _one_outcome(self, c: np.ndarray) -> np.ndarray:
        """The variance that one random outcome would add."""
        mixed = np.sum(
            c.conj() * np.tensordot(c, self._mixed_covariance, (1, 0)).swapaxes(1, 2), axis=1
        )
        return (self._shares * (1 / np.maximum(self._used, 1)) ** 2) @ mixed.real

    def _allowance(
        self, c: np.ndarray, measured: np.ndarray, one_outcome: np.ndarray
    ) -> np.ndarray:
        """Variance for rare outcomes that the shots may have missed, which would move the mean far.

        With noise, that is one random outcome. Without, a measured variance below the guess's is
        raised half the way to it, but by no more than a few random outcomes would add. The whole
        way would make 95 % intervals cover 99 %, since a variance above the guess's is kept.
        """
        inverse = 1 / np.maximum(self._used, 1)
        expected = inverse @ self._weights.expected_variances(c)
        shortfall = np.minimum(np.maximum(expected - measured, 0) / 2, 4 * one_outcome)
        return np.maximum(shortfall, one_outcome * self._noisy)

    def check(self, diagnostics: Diagnostics) -> None:
        """Warn of thin data, and of shots that contradict fixed N_α and N_β."""
        if self._used.min() < FEWEST_SHOTS_PER_ROTATION:
            diagnostics.warn(
                f"A tailored rotation has only {self._used.min()} usable shots, too few for a "
                "trustworthy error bar. Take more shots.",
                enough_shots=False,
            )
        if self._may_miss_outcomes:
            self._may_miss_outcomes = False  # It is a verdict on the last estimate alone.
            diagnostics.warn(
                "The state is far from the guess that the settings were tailored to, so rare "
                "outcomes carry the variance, and these shots may have missed them. Take more "
                "shots, or give a better guess.",
                enough_shots=False,
            )
        observed, expected = acceptance(TAILORED, self._counts), self._features.acceptance()
        gap = (observed - expected).scalars()[0]
        noiseless = not expected.deviations
        if abs(gap.value) > (0 if noiseless else _CONTRADICTION * gap.stderr) + 1e-12:
            diagnostics.warn(
                f"{observed.value[0]:.2%} of the shots have the molecule's N_α and N_β, where "
                f"{expected.value[0]:.2%} should. Either the state does not have these fixed "
                f"numbers, as the tailored ensemble assumes (use --ensemble clifford), or "
                f"{self._features.other_cause}.",
                biased=True,
            )


def acceptance(source: str, counts: np.ndarray) -> PropagatedEstimate:
    """The share of shots in the sector, from ``OccupationSums.counts``."""
    by_group = counts.sum(axis=1)
    return ratio(source, by_group[:, :1], by_group.sum(axis=1, keepdims=True))
