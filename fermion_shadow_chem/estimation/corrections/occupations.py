"""The features n_i n_j of each tailored rotation, with the noise taken out.

Only shots with the right N_α and N_β are used. Twirled noise flips a set of bits that is uniform
given its size, so it commutes with relabelling the orbitals of either spin. Within the sector it
therefore multiplies each irreducible part of the features by one number, its *survival*. The five
parts that vary are those of degree (1,0), (0,1), (2,0), (0,2) and (1,1) in the α and β
occupations. Dividing each by its survival, which the vacuum's flips give, leaves no bias.
"""

from functools import cache, lru_cache
from math import comb

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.corrections.damping import flip_means, require_invertible
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, ratio
from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.estimation.sums.vacuum_sums import FlipSums
from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED, TAILORED_CALIBRATION

_PARTS = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
_NAMES = [f"the survival of degree ({a},{b}) after post-selection" for a, b in _PARTS]


def _split(products: np.ndarray, m: int, electrons: tuple[int, ...]) -> np.ndarray:
    """The five parts (5, P) of the features, for mean products (3, P) as in ``inside``."""
    upper = pair_indices(m)
    same_alpha, same_beta, mixed = full = np.zeros((3, m, m))
    full[:, *upper] = full[:, *upper[::-1]] = products
    off, filling = 1 - np.eye(m), np.array(electrons) / m
    linear, quadratic = [], []
    mixed -= 2 * filling.prod()
    for same, count, own, other in zip(
        (same_alpha, same_beta), electrons, filling, filling[::-1], strict=True
    ):
        y = np.diag(same) - own
        sums = np.add.outer(y, y)
        within = np.diag(y) + (off * sums * (count - 1) / (m - 2) if m > 2 else 0)
        linear.append(within + other * sums)
        quadratic.append(same - within - own * np.eye(m) - off * own * (count - 1) / (m - 1))
        mixed -= other * sums
    return np.array([*linear, *quadratic, mixed])[:, *upper]


@lru_cache(maxsize=8)
def _splitting(m: int, electrons: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """``_split`` as an affine map: a matrix (5, P, 3P) and an offset (5, P)."""
    size = 3 * m * (m + 1) // 2
    offset = _split(np.zeros((3, size // 3)), m, electrons)
    columns = [_split(unit.reshape(3, -1), m, electrons) - offset for unit in np.eye(size)]
    return np.stack(columns, axis=-1), offset


@cache
def _survival_table(m: int, electrons: tuple[int, ...]) -> np.ndarray:
    """(6, 2m+1): after w random flips, the chance to stay in the sector, then each part's share.

    Staying means that j electrons of a spin moved to empty orbitals. The sum over all such moves
    has Eberlein's polynomial as its eigenvalue on the part of a given degree.
    """

    def eberlein(count: int, degree: int) -> list[int]:
        d = min(degree, count, m - count)
        return [
            sum(
                (-1) ** h * comb(d, h) * comb(count - d, j - h) * comb(m - count - d, j - h)
                for h in range(j + 1)
            )
            for j in range(m + 1)
        ]

    table = np.zeros((1 + len(_PARTS), 2 * m + 1))
    for row, degrees in zip(table, ((0, 0), *_PARTS), strict=True):
        alpha, beta = map(eberlein, electrons, degrees)
        row[::2] = np.convolve(alpha, beta)[: m + 1]
    return table / [comb(2 * m, w) for w in range(2 * m + 1)]


def _per_rotation(source: str, sums: np.ndarray, counts: np.ndarray) -> PropagatedEstimate:
    """Means (S·F,) of sums (groups, S, F) over counts (groups, S)."""
    repeated = np.repeat(counts, sums.shape[2], axis=1)
    return ratio(source, sums.reshape(len(sums), -1), repeated)


class Occupations:
    """The features of all rotations as one vector of S·P estimates."""

    def __init__(self, protocol: Protocol, sums: OccupationSums, best: bool) -> None:
        """``best`` averages over the shots in the sector, where the plain mean counts them all."""
        assert protocol.design is not None and protocol.electrons is not None
        self._protocol, self._sums, self._best = protocol, sums, best
        self._orbitals = protocol.design.orbitals
        self._count, self._m = self._orbitals.shape[:2]
        self._sector = (self._m, protocol.electrons)
        self._matrix, self._offset = _splitting(*self._sector)
        self._constant = np.tile(-self._offset.sum(axis=0), self._count)

    def counts(self, *, post_selected: bool) -> np.ndarray:
        """(groups, S), the shots that the features are averaged over."""
        counts = self._sums.counts
        return counts[..., 0] if post_selected and self._best else counts.sum(axis=2)

    def raw(self) -> tuple[PropagatedEstimate, PropagatedEstimate]:
        """With no post-selection: the features, and the S·m values of n_i (1 − N̂/N)."""
        sums, pairs = self._sums, self._matrix.shape[1]
        inside, outside = sums.inside, sums.outside
        counts = sums.counts.sum(axis=2)
        i, j = (index[:, None] == np.arange(self._m) for index in pair_indices(self._m))
        excess = outside[..., pairs:] - outside[..., :pairs] @ (i | j).astype(float) / sum(
            self._sector[1]
        )
        features = inside.sum(axis=2) + outside[..., :pairs]
        return _per_rotation(TAILORED, features, counts), _per_rotation(TAILORED, excess, counts)

    def acceptance(self, flips: FlipSums) -> PropagatedEstimate:
        """The share of shots that the calibration expects in the sector."""
        return flip_means(flips, _survival_table(*self._sector)[:1])

    def calibrated(self, flips: FlipSums) -> tuple[PropagatedEstimate, float]:
        """Mitigated with the vacuum's flips. Also the share of in-sector shots that look random."""
        kept = flip_means(flips, _survival_table(*self._sector))
        require_invertible(kept[1:], _NAMES)
        relative = kept[1:] / kept[[0] * len(_PARTS)]
        survival = relative if self._best else kept[1:]
        features = self._rescaled(self._sums, TAILORED, survival)
        return features.with_value(features.value + self._constant), 1 - relative.value.mean()

    def referenced(self, determinant: OccupationSums) -> tuple[PropagatedEstimate, float]:
        """Mitigated with a determinant that ran through the same circuits.

        The noisy difference between the state and the determinant is rescaled, and added to the
        determinant's ideal features. Whatever noise does alike to both thus cancels.
        """
        ideal = self._ideal_parts()
        weights = ideal * determinant.counts.sum(axis=(0, 2))[:, None, None]
        norms = np.einsum("stp,stp->t", weights, ideal)
        present = norms > 1e-9 * determinant.shots.sum()
        weights = weights * np.divide(1, norms, out=np.zeros_like(norms), where=present)[:, None]
        inside, kept, counts = self._tables(determinant)
        fit = np.concatenate(
            [
                np.einsum("stp,tpq->stq", weights, self._matrix, optimize=True),
                np.sum(weights * self._offset, 2)[..., None],
            ],
            2,
        )
        means = _per_rotation(
            TAILORED_CALIBRATION, np.concatenate([inside, kept[..., None]], 2), counts
        )
        survival = means.map(fit.transpose(1, 0, 2).reshape(len(_PARTS), -1), ~present)
        require_invertible(survival, _NAMES)
        features = self._rescaled(self._sums, TAILORED, survival)
        features -= self._rescaled(determinant, TAILORED_CALIBRATION, survival)
        value = features.value + ideal.sum(axis=1).ravel() + self._constant
        acceptance = 1.0 if self._best else kept.sum() / counts.sum()
        random_fraction = 1 - survival.value[present].mean() / acceptance if present.any() else 0.0
        return features.with_value(value), random_fraction

    def _tables(self, sums: OccupationSums) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In-sector products (groups, S, 3P), in-sector shots, and the shots to average over."""
        inside, counts = sums.inside, sums.counts
        if not counts[..., 0].any():
            raise InputError(
                f"No shot has the molecule's {self._sector[1]} α and β electrons, which the "
                "tailored ensemble assumes. Use --ensemble clifford for such a state."
            )
        kept = counts[..., 0]
        return inside.reshape(*kept.shape, -1), kept, kept if self._best else counts.sum(axis=2)

    def _rescaled(
        self, sums: OccupationSums, source: str, survival: PropagatedEstimate
    ) -> PropagatedEstimate:
        """Σ_parts (mean of the part) / survival."""
        inside, kept, counts = self._tables(sums)
        inverse = 1 / survival.value
        matrix, offset = np.tensordot(inverse, self._matrix, 1), inverse @ self._offset
        result = _per_rotation(
            source, np.tensordot(inside, matrix, (2, 1)) + kept[..., None] * offset, counts
        )
        parts = np.einsum("tpq,sq->spt", self._matrix, inside.sum(axis=0), optimize=True)
        parts += kept.sum(axis=0)[:, None, None] * self._offset.T
        parts /= np.maximum(counts.sum(axis=0), 1)[:, None, None]
        slope = -parts.reshape(-1, len(_PARTS)) * inverse**2
        return result + survival.map(slope, -slope @ survival.value)

    def _ideal_parts(self) -> np.ndarray:
        """(S, 5, P) for the reference determinant, by Wick's theorem."""
        assert self._protocol.reference is not None
        occupied = self._protocol.reference[self._protocol.spin_modes]
        density = np.einsum("sip,cp,sjp->scij", self._orbitals, occupied, self._orbitals)
        numbers = np.einsum("scii->sci", density)
        same = numbers[..., None] * (numbers[..., None, :] + np.eye(self._m)) - density**2
        mixed = numbers[:, 0, :, None] * numbers[:, 1, None, :]
        products = np.concatenate([same, (mixed + mixed.transpose(0, 2, 1))[:, None]], axis=1)
        products = products[..., *pair_indices(self._m)].reshape(self._count, -1)
        return np.einsum("tpq,sq->stp", self._matrix, products, optimize=True) + self._offset
