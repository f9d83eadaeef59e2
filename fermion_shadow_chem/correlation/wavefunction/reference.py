"""A state's singles and doubles about a reference determinant, from its list of determinants.

The reference fills the state's natural orbitals, so it does not depend on how the active orbitals
were rotated among themselves. The largest determinant can be much weaker: for stretched N2 in the
orbitals of the lowest Hartree–Fock solution, it has less than half the weight.
"""

from itertools import combinations

import numpy as np
import scipy.sparse

from fermion_shadow_chem.correlation.wavefunction.space import occupation_numbers
from fermion_shadow_chem.majorana.selected import SelectedState


class Reference:
    """A determinant, in orbitals that both spins share.

    Attributes:
        rotation: (m, m), those orbitals as columns over the active ones.
        occupied: (2, m), ones for the orbitals that each spin fills.
        weight: The determinant's squared overlap with the state.
    """

    def __init__(self, state: SelectedState, rotation: np.ndarray, occupied: np.ndarray) -> None:
        self.rotation, self.occupied = rotation, occupied
        self._spins = [
            _Spin(strings, rotation, filled)
            for strings, filled in zip((state.alpha, state.beta), occupied, strict=True)
        ]
        alpha, beta = (spin.overlaps[spin.places] for spin in self._spins)
        self.weight = float(np.sum(alpha * beta * state.amplitudes) ** 2)

    @classmethod
    def of(cls, state: SelectedState) -> "Reference":
        """The natural determinant of a real state, unless another has twice its weight."""
        m, first = state.n_orbitals, np.argmax(abs(state.amplitudes))
        rotation = np.linalg.eigh(-_one_rdm(state))[1]
        natural = cls(state, rotation, 1 * (np.arange(m) < np.array(state.electrons)[:, None]))
        if 2 * natural.weight > state.amplitudes[first] ** 2:
            return natural
        largest = np.array([state.alpha[first], state.beta[first]])
        return cls(state, np.eye(m), occupation_numbers(largest, m))

    def cluster_amplitudes(self, amplitudes: np.ndarray) -> list[np.ndarray]:
        """PySCF's t1a, t1b, t2aa, t2ab and t2bb: t1 = c1 / c0 and t2 = c2 / c0 − t1 t1."""
        alpha, beta = self._spins
        ci = scipy.sparse.csr_array((amplitudes, (alpha.places, beta.places)))
        ci = ci / (alpha.overlaps @ (ci @ beta.overlaps))
        a, aa = alpha.amplitudes(ci @ beta.overlaps)
        b, bb = beta.amplitudes(ci.T @ alpha.overlaps)
        ab = (alpha.singles @ (ci @ beta.singles.T)).reshape(a.shape + b.shape)
        return [a, b, aa, (ab - np.multiply.outer(a, b)).swapaxes(1, 2), bb]


class _Spin:
    """The overlaps of one spin's distinct strings with the reference and its excitations.

    An excitation puts the empty orbital in the place of the filled one, which fixes its sign.
    """

    def __init__(self, strings: np.ndarray, rotation: np.ndarray, filled: np.ndarray) -> None:
        distinct, self.places = np.unique(strings, return_inverse=True)
        holes, particles = np.flatnonzero(filled), np.flatnonzero(filled == 0)
        self._shape = (len(holes), len(particles))
        orbitals = np.nonzero(occupation_numbers(distinct, len(filled)))[1]
        rows = rotation[orbitals.reshape(len(distinct), len(holes))]

        def minors(excitations: list[tuple[list[int], list[int]]]) -> np.ndarray:
            found = np.zeros((len(excitations), len(distinct)))
            for row, (emptied, entered) in zip(found, excitations, strict=True):
                columns = holes.copy()
                columns[emptied] = particles[entered]
                row[:] = np.linalg.det(rows[:, :, columns])
            return found

        below, above = ([list(pair) for pair in combinations(range(n), 2)] for n in self._shape)
        doubles = [(ij, ab) for ij in below for ab in above]
        self._indices = np.reshape(doubles, (-1, 4)).astype(int).T
        self.overlaps = minors([([], [])])[0]
        self.singles = minors([([i], [a]) for i, a in np.ndindex(self._shape)])
        self._doubles = minors(doubles)

    def amplitudes(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t1 and t2 of a combination of the strings, whose overlap with the reference is 1."""
        one = (self.singles @ coefficients).reshape(self._shape)
        two = -np.einsum("ia,jb->ijab", one, one) / 2
        two[tuple(self._indices)] += self._doubles @ coefficients
        two = two - two.swapaxes(0, 1)
        return one, two - two.swapaxes(2, 3)


def _one_rdm(state: SelectedState) -> np.ndarray:
    """⟨E_pq⟩, as the overlaps of the states a_p|ψ⟩."""
    m, total = state.n_orbitals, np.zeros((state.n_orbitals,) * 2)
    for own, other in ((state.alpha, state.beta), (state.beta, state.alpha)):
        numbers = occupation_numbers(own, m)
        k, p = np.nonzero(numbers)
        if len(k):
            signs = (-1.0) ** np.cumsum(numbers, axis=1)[k, p]
            left = np.stack([own[k].astype(np.int64) ^ (1 << p), other[k].astype(np.int64)])
            columns = np.unique(left, axis=1, return_inverse=True)[1].ravel()
            shape = (m, columns.max() + 1)
            ions = scipy.sparse.csr_array((signs * state.amplitudes[k], (p, columns)), shape)
            total += (ions @ ions.T).toarray()
    return total
