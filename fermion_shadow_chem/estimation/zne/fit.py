"""The spin-free part of the RDMs from folded circuits, by generalised least squares.

The weights must suit the noise: those of an ideal device put huge values on outcomes that noise
makes common. So they come from the measured covariances. Each half of the circuits is scored with
the other half's, which keeps the estimate free of the bias of weights fitted to their own shots.
"""

import numpy as np
import scipy.sparse

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.zne.cells import Cells
from fermion_shadow_chem.estimation.zne.extrapolation import ScaleWeights
from fermion_shadow_chem.estimation.zne.readout import occupation_products, strings
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import FOLDED

FEWEST_ACCEPTED = 8
# Before any shot, the covariances are the guess's with this share of random outcomes.
_PRIOR_RANDOM_FRACTION = 0.02
# This many outcomes that no shot has shown are allowed for, and never less than this share.
_UNSEEN_OUTCOMES = 3
_UNSEEN_FRACTION = 1e-4
_RIDGE = 1e-7


class FoldedFit:
    """y = (⟨e⟩, d) of ``estimation.spin_free``, and linear functions of it.

    Args:
        post_selected: Whether the cells' scores keep only the molecule's N_α and N_β.
    """

    def __init__(
        self, protocol: Protocol, cells: Cells, weights: ScaleWeights, *, post_selected: bool
    ) -> None:
        assert protocol.design is not None and protocol.electrons is not None
        self._design, self._cells, self._weights = protocol.design, cells, weights
        self._m, self._post_selected = protocol.n_qubits // 2, post_selected
        self._electrons = (protocol.electrons[0], protocol.electrons[1])
        self._means = cells.means(self._select)
        self._mixed = model.patterns(self._m, self._electrons).mixed_covariance
        self._accepted = np.where(weights.value != 0, cells.accepted, np.inf)
        usable = self._accepted.min(axis=2) > 0.5
        shots = cells.accepted.sum(axis=2) * usable
        self._shares = shots / np.maximum(shots.sum(axis=1, keepdims=True), 1)
        self._noise_gain = weights.value**2 / np.maximum(self._accepted, 0.5)
        maps = model.feature_maps(self._design.orbitals)
        try:
            self._problems = [
                model.LeastSquares(maps, self._covariances(half), self._shares[half])
                for half in range(2)
            ]
        except np.linalg.LinAlgError:
            raise InputError(
                f"Only {usable.all(axis=0).sum()} of {usable.shape[1]} rotations have two circuits "
                "with accepted shots at every noise scale, too few to determine the 2-RDM. Take "
                "more shots, or run the missing circuits."
            ) from None

    def evaluate(self, functionals: np.ndarray) -> PropagatedEstimate:
        """``functionals`` (R, P + D) @ y."""
        coefficients = self._coefficients(functionals)
        result = self._combined(coefficients, self._weights.value)
        mixed = self._means.mixed @ coefficients.sum(axis=(0, 1))
        return self._weights.completed(result, self._means.by_scale(coefficients), mixed)

    def by_scale(self, functionals: np.ndarray) -> list[PropagatedEstimate]:
        """The same at each noise scale, with the same weights on the outcomes."""
        coefficients = self._coefficients(functionals)
        return [self._combined(coefficients, unit) for unit in np.eye(len(self._weights.value))]

    def check(self, diagnostics: Diagnostics) -> None:
        fewest = max(int(self._accepted.min()), 0)
        if fewest < FEWEST_ACCEPTED:
            diagnostics.warn(
                f"A rotation has only {fewest} usable shots in one half of its circuits at one "
                "noise scale, too few for a trustworthy error bar. Take more shots.",
                enough_shots=False,
            )
        self._weights.check(diagnostics)
        if not self._post_selected and (share := self._share_in_sector()) < 1:
            diagnostics.warn(
                f"Only {share:.2%} of the shots have the molecule's N_α and N_β, so the energy is "
                "biased: there is noise, which nothing mitigates here. Choose a --mitigation.",
                biased=True,
            )

    def _share_in_sector(self) -> float:
        """Of the unfolded circuits' shots, as they were read."""
        alpha, beta = (strings(self._m).sum(axis=1) == count for count in self._electrons)
        tables = [table for (_, _, scale), table in self._cells.counts.items() if scale == 0]
        return float(sum(alpha @ (t @ beta) for t in tables) / sum(t.sum() for t in tables))

    def _combined(self, coefficients: np.ndarray, weights: np.ndarray) -> PropagatedEstimate:
        result = self._means.combined(FOLDED, coefficients, weights)
        # One rare outcome that the shots missed would have moved the mean this far.
        c = coefficients[:, :, : len(self._mixed)]
        spreads = np.sum(c * (self._mixed @ c), axis=2)
        steps = self._shares * np.mean((weights / np.maximum(self._accepted, 1)) ** 2, axis=2)
        return result.with_extra(np.tensordot(steps, spreads, 2) / 2)

    def _coefficients(self, functionals: np.ndarray) -> np.ndarray:
        """(2, S, F, R), for the mean of the two halves."""
        projectors = model.projectors(self._design.orbitals)
        n_pairs = projectors.shape[2]
        on_e, on_d = functionals[:, :n_pairs], functionals[:, n_pairs:]
        # At fixed N, ⟨e⟩ = ⟨e N̂⟩/N is a part of d.
        number = model.pack(np.eye(self._m)) / sum(self._electrons)
        on_d = on_d + on_e @ model.pack(np.eye(n_pairs)[:, :, None] * number)
        halves = [problem.estimator(on_d.T) for problem in self._problems]
        if not self._post_selected:
            # Noise breaks fixed N. Adding ⟨e (1 − N̂/N)⟩ gives the noisy state's true ⟨e⟩.
            for half, shares in enumerate(self._shares):
                weighted = projectors * shares[:, None, None]
                normal = np.einsum("sip,siq->pq", weighted, projectors)
                excess = weighted @ np.linalg.solve(normal, on_e.T)
                halves[half] = np.concatenate([halves[half], excess], axis=1)
        return np.stack(halves) / 2

    def _select(self, totals: np.ndarray) -> np.ndarray:
        """The features n_i n_j and, without post-selection, n_i (1 − N̂/N)."""
        alpha, beta, mixed = occupation_products(totals)
        products = alpha + beta + mixed + mixed.swapaxes(-1, -2)
        features = products[..., *np.triu_indices(self._m)]
        if self._post_selected:
            return features
        numbers = np.einsum("...ii->...i", alpha + beta)
        return np.concatenate([features, numbers - products.sum(-1) / sum(self._electrons)], -1)

    def _covariances(self, half: int) -> np.ndarray:
        """(S, P, P): those of one half's extrapolated features, from the other half's shots."""
        result = np.zeros_like(self._design.covariances)
        prior_shots = 3 * len(self._mixed)
        for rotation, scale in np.argwhere(self._noise_gain[half] > 0).tolist():
            prior = self._design.covariances[rotation] + _PRIOR_RANDOM_FRACTION * self._mixed
            shots, scatter = self._scatter(self._cells.counts.get((1 - half, rotation, scale)))
            unseen = _UNSEEN_FRACTION + _UNSEEN_OUTCOMES / (shots + prior_shots)
            covariance = (scatter + prior_shots * prior) / (shots + prior_shots)
            covariance += unseen * self._mixed + _RIDGE * np.eye(len(prior))
            result[rotation] += self._noise_gain[half, rotation, scale] * covariance
        # LeastSquares multiplies their inverses by the shares again.
        shares = np.where(self._shares[half] > 0, self._shares[half], 1)
        return result * (shares * self._cells.accepted[half].sum())[:, None, None]

    def _scatter(self, counts: scipy.sparse.csr_array | None) -> tuple[float, np.ndarray]:
        """The shots that count, and their features' sum of squares about the mean."""
        if counts is None:
            return 0.0, np.zeros_like(self._mixed)
        table, bits = counts.tocoo(), strings(self._m)
        alpha, beta, shots = bits[table.row], bits[table.col], table.data.astype(float)
        if self._post_selected:
            shots *= (alpha.sum(1) == self._electrons[0]) & (beta.sum(1) == self._electrons[1])
        numbers, (i, j) = (alpha + beta)[shots > 0], np.triu_indices(self._m)
        shots, features = shots[shots > 0], numbers[:, i] * numbers[:, j]
        centred = features - shots @ features / max(shots.sum(), 1)
        return shots.sum(), centred.T * shots @ centred
