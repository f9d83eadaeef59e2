"""The energy of an ansatz above the exact state's, and the angles that make it least."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy.sparse

from fermion_shadow_chem.circuits.compact import kernels
from fermion_shadow_chem.circuits.compact.ansatz import (
    EDGE,
    GIVENS,
    KINDS,
    PAIR,
    ROTATIONS,
    RUNG,
    Ansatz,
    Gate,
)
from fermion_shadow_chem.majorana import sectors

#: Matrix elements below this, in hartree, are the rounding of zeros that symmetry demands.
_NEGLIGIBLE = 1e-12


def hamiltonian_matrix(
    one_body: np.ndarray, two_body: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> scipy.sparse.csr_array:
    """H without its constant, on flat CI matrices, from each spin's ``sectors.excitations``."""
    hopping = one_body - np.einsum("prrq->pq", two_body) / 2
    fields = [np.tensordot(two_body, spin) for spin in (alpha, beta)]
    own = [
        np.tensordot(hopping, spin) + np.tensordot(spin, field, ([0, 1, 3], [0, 1, 2])) / 2
        for spin, field in zip((alpha, beta), fields, strict=True)
    ]
    terms = [(own[0], np.eye(len(own[1]))), (np.eye(len(own[0])), own[1])]
    terms += [(alpha[p, q], fields[1][p, q]) for p, q in np.ndindex(one_body.shape)]
    return sum(
        scipy.sparse.kron(
            *(scipy.sparse.coo_array(np.where(abs(f) > _NEGLIGIBLE, f, 0.0)) for f in factors),
            format="csr",
        )
        for factors in terms
    )


class Objective:
    """⟨H⟩ − ⟨target|H|target⟩ of an ansatz, which is called its error.

    Attributes:
        exact: The target's energy, without the Hamiltonian's constant.
        density: The target's spin-summed 1-RDM.
        work: An estimate of the nanoseconds spent so far. It depends on the calls alone, and so a
            search that it limits is repeatable.
    """

    def __init__(
        self,
        one_body: np.ndarray,
        two_body: np.ndarray,
        electrons: tuple[int, int],
        target: np.ndarray,
    ) -> None:
        self.m = m = len(one_body)
        self.electrons, self.size, self.work = electrons, target.size, 0.0
        alpha, beta = (sectors.excitations(m, count) for count in electrons)
        matrix = hamiltonian_matrix(one_body, two_body, alpha, beta)
        self.exact = float(np.vdot(target, matrix @ target.ravel()).real)
        self.density = (
            np.tensordot(alpha, target.conj() @ target.T)
            + np.tensordot(beta, target.conj().T @ target)
        ).real
        matrix = scipy.sparse.csr_array(matrix - self.exact * scipy.sparse.identity(self.size))
        self._matrix = (
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
        )
        self._table = _gate_table(alpha, beta)
        self._ranks = [
            {string: rank for rank, string in enumerate(sectors.strings(m, count).tolist())}
            for count in electrons
        ]
        self._turns, self._nothing = m * (m - 1) // 2, len(KINDS) * m
        self._tail = [GIVENS * m + i for i in kernels.network_sites(m)]
        self._tail += range(self._nothing + 1, self._nothing + 1 + self._turns)

    def minimise(
        self, ansatz: Ansatz, goal: float = np.inf, precision: float = 3e-3, steps: int = 40
    ) -> tuple[Ansatz, float]:
        """The ansatz with better angles, and its error. It gives up if ``goal`` is out of reach."""
        first, gates, angles = self._arrays(ansatz)
        turns = len(gates) - self._turns
        free = [t for t, gate in enumerate(ansatz.gates) if gate.kind in ROTATIONS]
        free += range(turns, len(gates))
        places, rotation = np.array(free, np.int64), ansatz.rotation.copy()
        error, taken = kernels.minimise(
            self._table,
            self._matrix,
            first,
            gates,
            angles,
            rotation,
            places,
            goal,
            precision,
            steps,
        )
        products = len(self._matrix[2]) + self.size * (len(gates) + len(free) / 4)
        self.work += 1e5 + taken * (0.25 * products * (len(free) + 24) + len(free) ** 3 / 4)
        return _with_angles(ansatz, angles, rotation), error

    def descend(self, ansatz: Ansatz, goal: float, steps: int = 2000) -> tuple[Ansatz, float]:
        """As ``minimise``, by BFGS, whose steps cost far less where the angles are many.

        It stops at ``goal``, or when 40 steps gain less than half a per cent.
        """
        (first, gates, angles), rotation = self._arrays(ansatz), ansatz.rotation.copy()
        kernels.set_network(rotation, angles)

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            slopes = np.empty(len(x))
            error = kernels.energy_and_slopes(self._table, self._matrix, first, gates, x, slopes)
            slopes[len(ansatz.gates) : -self._turns] = 0  # The network stays as it is.
            self.work += 5e4 + len(self._matrix[2]) + (1.5 * self.size + len(x)) * len(x)
            return error, slopes

        (error, slopes), inverse, errors = evaluate(angles), 2 * np.eye(len(angles)), [np.inf] * 40
        while error > goal and len(errors) < steps and errors[-40] - error > 5e-3 * error:
            step = -inverse @ slopes
            step *= 0.5 / max(abs(step).max(), 0.5)
            while (trial := evaluate(angles + step))[0] > error + 1e-4 * (slopes @ step) + 1e-14:
                step *= 0.3
            change = trial[1] - slopes
            if (curvature := step @ change) > 1e-18:
                image = inverse @ change
                other = ((1 + change @ image / curvature) * step / 2 - image) / curvature
                inverse += np.stack([other, step], axis=1) @ np.stack([step, other])
            angles, (error, slopes) = angles + step, trial
            errors.append(error)
        kernels.absorb_turns(rotation, angles)
        return _with_angles(ansatz, angles, rotation), error

    def encode(self, words: Sequence[Sequence[Gate]]) -> tuple[np.ndarray, np.ndarray]:
        """Words of gates for ``gains``, padded at the front with a gate that does nothing."""
        length = max(map(len, words))
        gates, angles = np.full((len(words), length), self._nothing), np.zeros((len(words), length))
        for row, word in enumerate(words):
            gates[row, -len(word) :] = [gate.kind * self.m + gate.site for gate in word]
            angles[row, -len(word) :] = [gate.angle for gate in word]
        return gates, angles

    def gains(
        self, ansatz: Ansatz, places: np.ndarray, words: np.ndarray, word_angles: np.ndarray
    ) -> np.ndarray:
        """What each word promises to gain at its place among the gates. The places descend.

        A word (w₁, …, w_k, g) stands for the gates w₁ … w_k g w_k⁻¹ … w₁⁻¹, with g near zero.
        """
        (first, gates, angles), gains = self._arrays(ansatz), np.empty(len(places))
        circuit = first, gates, angles, np.ascontiguousarray(ansatz.rotation)
        kernels.insertion_gains(
            self._table, self._matrix, *circuit, places, words, word_angles, gains
        )
        self.work += 5e4 + len(self._matrix[2]) + self.size * (3 * len(gates) + 6 * len(places))
        return gains

    def _arrays(self, ansatz: Ansatz) -> tuple[int, np.ndarray, np.ndarray]:
        """The determinant's index, and the gates and angles with room for the last rotation."""
        alpha, beta = (
            ranks[sum(1 << i for i, bit in enumerate(row) if bit)]
            for ranks, row in zip(self._ranks, ansatz.occupations(self.electrons), strict=True)
        )
        count = len(ansatz.gates)
        gates = np.array([g.kind * self.m + g.site for g in ansatz.gates] + self._tail, np.int64)
        angles = np.zeros(len(gates))
        angles[:count] = [gate.angle for gate in ansatz.gates]
        return alpha * len(self._ranks[1]) + beta, gates, angles


def _with_angles(ansatz: Ansatz, angles: np.ndarray, rotation: np.ndarray) -> Ansatz:
    turned = zip(ansatz.gates, angles.tolist(), strict=False)
    return Ansatz(ansatz.filling, tuple(Gate(g.kind, g.site, a) for g, a in turned), rotation)


def _gate_table(alpha: np.ndarray, beta: np.ndarray) -> kernels.Table:
    """Gate kind · m + site, then a gate that does nothing, then the turns of orbitals p < q."""
    m = len(alpha)
    index = np.arange(alpha.shape[2] * beta.shape[2]).reshape(alpha.shape[2], -1)

    def hops(spin: np.ndarray, p: int, q: int) -> np.ndarray:
        """Strings (2, k) such that the hop from p to q takes the first to plus the second."""
        return np.array(np.nonzero((spin[q, p] - spin[p, q]).T > 0))

    def turn(p: int, q: int) -> np.ndarray:
        rows, columns = index[hops(alpha, p, q)], index.T[hops(beta, p, q)]
        return np.concatenate([rows.reshape(2, -1), columns.reshape(2, -1)], axis=1)

    parts = [np.zeros((2, 0), int)] * (len(KINDS) * m + 1)
    for i in range(m):
        both = index[np.ix_(alpha[i, i].any(axis=0), beta[i, i].any(axis=0))].ravel()
        parts[RUNG * m + i] = np.array([both, both])
    for i in range(m - 1):
        parts[GIVENS * m + i] = turn(i, i + 1)
        moved = index[hops(alpha, i, i + 1)[:, :, None], hops(beta, i, i + 1)[:, None, :]]
        parts[PAIR * m + i] = moved.reshape(2, -1)
        rows, columns = (np.diag(spin[i, i] * spin[i + 1, i + 1]) for spin in (alpha, beta))
        parts[EDGE * m + i] = np.array([index[rows[:, None] != columns]] * 2)
    parts += [turn(p, q) for p, q in combinations(range(m), 2)]
    starts = np.cumsum([0] + [part.shape[1] for part in parts]).astype(np.uint32)
    return starts, np.ascontiguousarray(np.concatenate(parts, axis=1).T, np.uint32)
