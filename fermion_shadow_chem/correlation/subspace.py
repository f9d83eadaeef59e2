"""The eigenvalues of H c = E S c, where H and the overlap S are both measured.

A direction whose norm is within the noise would turn noise into an eigenvalue, so it is dropped.
That makes the subspace smaller, and can only raise each level above its value in the whole one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermion_shadow_chem.correlation import eigenvalues
from fermion_shadow_chem.correlation.fluctuations import draw_noise
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate

_DRAWS = 1000
# A kept norm is this many times what noise alone gives the weaker directions, 19 times in 20.
_MARGIN = 3.0
# Smaller norms are rounding errors.
_LEAST_NORM = 1e-9
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class Solution:
    """Rising levels (…, r), and their eigenvectors (…, n, r) with cᵀ S c = 1."""

    levels: np.ndarray
    vectors: np.ndarray


class Subspace:
    """A measured eigenvalue problem, and the same problem under redrawn noise.

    Args:
        matrices: S, H and any further symmetric n × n matrices, flattened one after the other.
        size: n.
        anchored: Always keep the first basis vector, and make the others orthogonal to it.
        threshold: Drop the directions with a smaller norm; by default those within the noise.
        seed: Fixes the redrawn noise.

    Attributes:
        value, draws: The matrices as measured (K, n, n), and with noise added (draws, K, n, n).
        kept: The number of directions kept, without the anchor.
        trusted: The number that stand clear of the noise.
    """

    def __init__(
        self,
        matrices: PropagatedEstimate,
        size: int,
        anchored: bool,
        threshold: float | None,
        seed: int,
    ) -> None:
        self._matrices, self._anchored = matrices, anchored
        self.value = matrices.value.reshape(-1, size, size)
        count = _DRAWS if matrices.deviations else 1
        noise = draw_noise(matrices, count, np.random.default_rng(seed))
        self.draws = self.value + noise.reshape(count, *self.value.shape)

        metric = self._metric(self.value[0])
        norms, axes = np.linalg.eigh(metric)
        noise = axes.T @ (self._metric(self.draws[: _DRAWS // 4, 0]) - metric) @ axes
        cut = int(np.sum(norms < _LEAST_NORM))
        while cut < len(norms):
            weak = abs(np.linalg.eigvalsh(noise[:, : cut + 1, : cut + 1])).max(axis=1)
            if (below := int(np.sum(norms < _MARGIN * np.quantile(weak, 0.95)))) <= cut:
                break
            cut = below
        self.trusted = len(norms) - cut
        if threshold is not None:
            cut = int(np.sum(norms < max(threshold, _LEAST_NORM)))
        else:
            # A cut through equal norms would keep a direction that noise picks.
            runs = eigenvalues.clusters(norms, noise)
            cut = next((run.stop for run in runs if run.start < cut < run.stop), cut)
        self.kept = len(norms) - cut

    def solve(self, matrices: np.ndarray) -> Solution:
        """In the ``kept`` strongest directions of these matrices' own overlap."""
        overlap, energy = matrices[..., 0, :, :], matrices[..., 1, :, :]
        norms, axes = np.linalg.eigh(self._metric(overlap))
        strong = slice(norms.shape[-1] - self.kept, None)
        basis = axes[..., strong] / np.sqrt(np.maximum(norms[..., None, strong], _LEAST_NORM))
        if self._anchored:
            top = -overlap[..., :1, 1:] @ basis / overlap[..., :1, :1]
            top = np.concatenate([overlap[..., :1, :1] ** -0.5, top], axis=-1)
            rest = np.concatenate([np.zeros((*basis.shape[:-1], 1)), basis], axis=-1)
            basis = np.concatenate([top, rest], axis=-2)
        levels, mixing = np.linalg.eigh(basis.swapaxes(-1, -2) @ energy @ basis)
        return Solution(levels, basis @ mixing)

    @cached_property
    def found(self) -> Solution:
        return self.solve(self.value)

    @cached_property
    def redrawn(self) -> Solution:
        return self.solve(self.draws)

    @cached_property
    def unresolved(self) -> list[slice]:
        """The runs of levels that may be degenerate."""
        return eigenvalues.clusters(self.found.levels, self._perturbations)

    def level_errors(self) -> list[np.ndarray]:
        """The errors (draws, r) of the levels, if they are as found and if clusters are exact."""
        errors = self.redrawn.levels - self.found.levels
        degenerate = errors.copy()
        for run in self.unresolved:
            degenerate[:, run] = np.linalg.eigvalsh(self._perturbations[:, run, run])
        return [errors, degenerate]

    def truncation_errors(self) -> np.ndarray:
        """For each level, how far the shots show that the dropped directions would lower it.

        Such a direction a has too small a norm to be measured, but its coupling r = aᵀ(H − E S)c is
        of the size of that norm's root. To second order it lowers the level by r² / aᵀ(H − E S)a.
        Only the part of r that stands clear of the noise counts, so the result errs low.
        """
        axes = np.linalg.eigh(self._metric(self.value[0]))[1]
        weak = axes[:, : len(axes) - self.kept]

        def parts(matrices: np.ndarray, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
            overlap, energy = matrices[..., 0, :, :], matrices[..., 1, :, :]
            dropped = np.broadcast_to(weak, (*overlap.shape[:-2], *weak.shape))
            if self._anchored:
                top = -overlap[..., :1, 1:] @ weak / overlap[..., :1, :1]
                dropped = np.concatenate([top, dropped], axis=-2)
            on_h, on_s = (dropped.swapaxes(-1, -2) @ matrix for matrix in (energy, overlap))
            levels = solution.levels[..., None, :]
            own_h, own_s = (np.einsum("...dn,...nd->...d", row, dropped) for row in (on_h, on_s))
            coupling = abs(on_h @ solution.vectors - on_s @ solution.vectors * levels)
            return coupling, own_h[..., None] - own_s[..., None] * levels

        found = parts(self.value, self.found)
        coupling, gap = found
        coupling_noise, gap_noise = (
            np.sqrt(np.mean((redrawn - value) ** 2, axis=0))
            for redrawn, value in zip(parts(self.draws, self.redrawn), found, strict=True)
        )
        clear = np.maximum(coupling - _MARGIN * coupling_noise, 0)
        return np.sum(clear**2 / (abs(gap) + gap_noise + _LEAST_NORM), axis=0)

    @cached_property
    def linear_levels(self) -> PropagatedEstimate:
        """The levels, with their fluctuations to first order."""
        deviations = {}
        for source, rows in self._matrices.deviations.items():
            moved = self.value + _DIFFERENCE_STEP * rows.reshape(len(rows), *self.value.shape)
            deviations[source] = (self.solve(moved).levels - self.found.levels) / _DIFFERENCE_STEP
        return PropagatedEstimate(self.found.levels, deviations, np.zeros(len(self.found.levels)))

    @cached_property
    def _perturbations(self) -> np.ndarray:
        """The redrawn noise as matrices that act on the levels, to first order."""
        levels, vectors = self.found.levels, self.found.vectors
        noise = vectors.T @ (self.draws[:, :2] - self.value[:2]) @ vectors
        return noise[:, 1] - noise[:, 0] * np.add.outer(levels, levels) / 2

    def _metric(self, overlap: np.ndarray) -> np.ndarray:
        if not self._anchored:
            return overlap
        along = overlap[..., 1:, :1] * overlap[..., :1, 1:] / overlap[..., :1, :1]
        return overlap[..., 1:, 1:] - along
