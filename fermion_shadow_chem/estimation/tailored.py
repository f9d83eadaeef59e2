"""The spin-free part of the RDMs from tailored rotations, by generalised least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.linear import Linear, ratio
from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED

FEWEST_SHOTS_PER_ROTATION = 8
_CONTRADICTION = 4.5


@dataclass(frozen=True)
class Features:
    """What a correction makes of the shots of S rotations.

    Attributes:
        values: The S·P features.
        used: (S,), the shots behind each rotation's features.
        acceptance: Gives the share of shots that should have the molecule's N_α and N_β.
        other_cause: Why else than for a state without these numbers the share could differ.
        random_fraction: The share of accepted shots that noise has made random.
        excess: Without post-selection, the S·m values of n_i (1 − N̂/N).
    """

    values: Linear
    used: np.ndarray
    acceptance: Callable[[], Linear]
    other_cause: str
    random_fraction: float = 0.0
    excess: Linear | None = None


class TailoredFit:
    """y = (⟨e⟩, d) of ``estimation.spin_free``, and linear functions of it."""

    def __init__(self, protocol: Protocol, sums: OccupationSums, features: Features) -> None:
        assert protocol.design is not None and protocol.electrons is not None
        design, self._counts, self._features = protocol.design, sums.counts, features
        self._m, self._particles = design.orbitals.shape[1], sum(protocol.electrons)
        counts, used, garbage = sums.counts.sum(axis=0), features.used, features.random_fraction
        self._used, self._excess = used, features.excess

        # Weights come from the guess, the allocation and the calibration, never from the outcomes
        # that they weigh.
        shots = counts.sum(axis=1) * (used > 0)
        self._shares = shots / shots.sum()
        sector = model.patterns(self._m, (protocol.electrons[0], protocol.electrons[1]))
        self._guess_covariances, self._noisy = design.covariances, counts[:, 1].any()
        covariances = model.hedged(design.means, design.covariances, sector, max(garbage, 0))
        self._mixed_covariance = sector.mixed_covariance
        self._projectors = model.projectors(design.orbitals)
        try:
            self._problem = model.LeastSquares(
                model.feature_maps(design.orbitals), covariances, self._shares
            )
        except np.linalg.LinAlgError:
            raise InputError(
                f"Only {np.count_nonzero(used)} of {len(used)} tailored rotations have a shot with "
                "the right numbers of electrons, too few to determine the 2-RDM. Take more shots."
            ) from None

    def evaluate(self, functionals: np.ndarray) -> Linear:
        """``functionals`` (R, P + D) @ y."""
        n_pairs = self._projectors.shape[2]
        on_e, on_d = functionals[:, :n_pairs], functionals[:, n_pairs:]
        # At fixed N, ⟨e⟩ = ⟨e N̂⟩/N is a part of d.
        number = model.pack(np.eye(self._m)) / self._particles
        on_d = on_d + on_e @ model.pack(np.eye(n_pairs)[:, :, None] * number)
        c = self._problem.estimator(on_d.T)
        result = self._features.values.map(c.reshape(-1, len(functionals)).T)
        result = result.with_extra(self._allowance(c, result.spread()[0]))
        if self._excess is None:
            return result
        # Noise breaks fixed N. Adding ⟨e (1 − N̂/N)⟩ gives the noisy state's true ⟨e⟩.
        weighted = self._projectors * self._shares[:, None, None]
        normal = np.einsum("sip,siq->pq", weighted, self._projectors)
        return result + self._excess.map(
            on_e @ np.linalg.solve(normal, weighted.reshape(-1, n_pairs).T)
        )

    def _allowance(self, c: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Variance for rare outcomes that the shots may have missed, which would move the mean far.

        With noise, that is one random outcome. Without, a measured variance below the guess's is
        raised half the way to it, but by no more than a few random outcomes would add. The whole
        way would make 95 % intervals cover 99 %, since a variance above the guess's is kept.
        """
        inverse = 1 / np.maximum(self._used, 1)
        one_outcome = (self._shares * inverse**2) @ np.sum(c * (self._mixed_covariance @ c), axis=1)
        expected = inverse @ np.sum(c * (self._guess_covariances @ c), axis=1)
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


def acceptance(source: str, counts: np.ndarray) -> Linear:
    """The share of shots in the sector, from ``OccupationSums.counts``."""
    by_group = counts.sum(axis=1)
    return ratio(source, by_group[:, :1], by_group.sum(axis=1, keepdims=True))
