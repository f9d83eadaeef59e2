"""States given by a list of determinants, which need no room for the rest of their sector."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.majorana.sectors import strings

#: The most determinants of a sector that are written out as a CI matrix.
MAX_MATRIX = 2 * 10**7


@dataclass(frozen=True, eq=False)
class SelectedState:
    """Σ_k amplitudes[k] |alpha[k], beta[k]⟩, with the strings and signs of ``sectors``."""

    n_orbitals: int
    electrons: tuple[int, int]
    alpha: np.ndarray
    beta: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of_matrix(
        cls, ci: np.ndarray, n_orbitals: int, electrons: tuple[int, int], threshold: float = 0.0
    ) -> "SelectedState":
        """The entries of a CI matrix above the threshold, the largest first, normalised."""
        rows, columns = np.nonzero(np.abs(ci) > threshold)
        order = np.argsort(-np.abs(ci[rows, columns]), kind="stable")
        rows, columns = rows[order], columns[order]
        alpha, beta = (strings(n_orbitals, count) for count in electrons)
        state = cls(n_orbitals, electrons, alpha[rows], beta[columns], ci[rows, columns])
        return state.with_amplitudes(state.amplitudes)

    def with_amplitudes(self, amplitudes: np.ndarray) -> "SelectedState":
        """The same determinants with these amplitudes, normalised."""
        return replace(self, amplitudes=amplitudes / np.linalg.norm(amplitudes))

    def matrix(self) -> np.ndarray:
        """The whole CI matrix."""
        shape = [comb(self.n_orbitals, count) for count in self.electrons]
        if shape[0] * shape[1] > MAX_MATRIX:
            raise TooLargeError(
                f"A CI matrix is limited to {MAX_MATRIX:,} determinants, and this one has "
                f"{shape[0] * shape[1]:,}. Use the list of determinants."
            )
        alpha, beta = (strings(self.n_orbitals, count) for count in self.electrons)
        ci = np.zeros(shape, self.amplitudes.dtype)
        ci[np.searchsorted(alpha, self.alpha), np.searchsorted(beta, self.beta)] = self.amplitudes
        return ci
