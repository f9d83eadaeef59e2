"""The spin-free part of the RDMs from tailored rotations, by generalised least squares."""

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.corrections.damping import Findings
from fermion_shadow_chem.estimation.corrections.occupations import Occupations
from fermion_shadow_chem.estimation.linear import Linear, ratio
from fermion_shadow_chem.estimation.moments import Method
from fermion_shadow_chem.estimation.sums.tally import Tally
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.protocol import TAILORED

FEWEST_SHOTS_PER_ROTATION = 8
_CONTRADICTION = 4.5


class TailoredFit:
    """y = (⟨e⟩, d) of ``estimation.spin_free``, and linear functions of it."""

    def __init__(self, tally: Tally, method: Method) -> None:
        protocol, sums = tally.protocol, tally.tailored
        assert sums is not None and protocol.design is not None and protocol.electrons is not None
        design, self._tally = protocol.design, tally
        self._occupations = Occupations(protocol, sums, method.estimator == "best")
        self._m, self._particles = design.orbitals.shape[1], sum(protocol.electrons)
        self._excess: Linear | None = None
        counts = sums.counts.sum(axis=0)
        used, garbage = counts[:, 0], 0.0
        if not method.mitigate or protocol.mitigation == "none":
            self._features, self._excess = self._occupations.raw()
            used = counts.sum(axis=1)
        elif tally.flips is not None:
            self._features, garbage = self._occupations.calibrated(tally.flips)
        else:
            assert tally.determinant is not None
            self._features, garbage = self._occupations.referenced(tally.determinant)
            used = np.minimum(used, tally.determinant.counts.sum(axis=0)[:, 0])
        self._used = used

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
        result = self._features.map(c.reshape(-1, len(functionals)).T)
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

    def check(self, findings: Findings) -> None:
        """Warn of thin data, and of shots that contradict fixed N_α and N_β."""
        tally = self._tally
        assert tally.tailored is not None
        if self._used.min() < FEWEST_SHOTS_PER_ROTATION:
            findings.warn(
                f"A tailored rotation has only {self._used.min()} usable shots, too few for a "
                "trustworthy error bar. Take more shots.",
                reliable=False,
            )
        observed = _acceptance(TAILORED, tally.tailored.counts)
        if tally.flips is not None:
            expected = self._occupations.acceptance(tally.flips)
            other = "the noise depends on the gates, which --mitigation per-term allows for"
        elif tally.determinant is not None:
            expected = _acceptance("determinant", tally.determinant.counts)
            other = "its preparation is noisy"
        else:
            expected = Linear.exact(np.ones(1))
            other = "there is noise, which nothing mitigates here"
        gap = (observed - expected).scalars()[0]
        noiseless = not expected.deviations
        if abs(gap.value) > (0 if noiseless else _CONTRADICTION * gap.stderr) + 1e-12:
            findings.warn(
                f"{observed.value[0]:.2%} of the shots have the molecule's N_α and N_β, where "
                f"{expected.value[0]:.2%} should. Either the state does not have these fixed "
                f"numbers, as the tailored ensemble assumes (use --ensemble clifford), or {other}."
            )


def _acceptance(source: str, counts: np.ndarray) -> Linear:
    by_group = counts.sum(axis=1)
    return ratio(source, by_group[:, :1], by_group.sum(axis=1, keepdims=True))
