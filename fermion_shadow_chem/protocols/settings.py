"""Measurement settings in bulk: M matchgates U_Q, with U_Q† γ_j U_Q = Σ_l Q[j, l] γ_l.

Majorana and mode indices here are those of the device's line of qubits, whatever the spin order.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Permutations:
    """Signed permutations: Q[j, permutation[j]] = signs[j].

    Attributes:
        permutation: (M, 2n) int16.
        signs: (M, 2n) int8, each ±1.
    """

    permutation: np.ndarray
    signs: np.ndarray

    def __len__(self) -> int:
        return len(self.permutation)

    def __getitem__(self, rows: slice | np.ndarray) -> "Permutations":
        return Permutations(self.permutation[rows], self.signs[rows])

    @property
    def n_modes(self) -> int:
        return self.permutation.shape[1] // 2

    def matrices(self) -> np.ndarray:
        """Every Q, as (M, 2n, 2n)."""
        result = np.zeros((*self.permutation.shape, self.permutation.shape[1]))
        np.put_along_axis(result, self.permutation[..., None], self.signs[..., None], axis=2)
        return result


@dataclass(frozen=True)
class Orthogonals:
    """Any orthogonal matrices.

    Attributes:
        q: (M, 2n, 2n) float64.
    """

    q: np.ndarray

    def __len__(self) -> int:
        return len(self.q)

    def __getitem__(self, rows: slice | np.ndarray) -> "Orthogonals":
        return Orthogonals(self.q[rows])

    @property
    def n_modes(self) -> int:
        return self.q.shape[1] // 2

    def matrices(self) -> np.ndarray:
        """Every Q, as (M, 2n, 2n)."""
        return self.q


@dataclass(frozen=True)
class Rotations:
    """An orbital rotation of both spins, then a permutation of modes, then a Pauli string.

    Rotated mode σ·m + i is Σ_p orbitals[index][i, p] a(spin_modes[σ, p]).

    Attributes:
        orbitals: (S, m, m), the real orthogonal matrices that the settings choose from.
        spin_modes: (2, m), the qubit that holds spin σ of orbital p before the circuit.
        index: (M,) int16, the rotation of each setting.
        order: (M, n) int16, the rotated mode that ends on each qubit.
        paulis: (M, n) uint8, the last gate on each qubit: 0 none, 1 X, 2 Z, 3 Y. Bit 0 thus
            says whether the outcome is flipped.
    """

    orbitals: np.ndarray
    spin_modes: np.ndarray
    index: np.ndarray
    order: np.ndarray
    paulis: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | np.ndarray) -> "Rotations":
        return Rotations(
            self.orbitals, self.spin_modes, self.index[rows], self.order[rows], self.paulis[rows]
        )

    @property
    def n_modes(self) -> int:
        return self.order.shape[1]

    def mode_matrices(self) -> np.ndarray:
        """V as (M, n, n), with U† a_j U = Σ_l V[j, l] a_l for the part before the Pauli string."""
        m = self.orbitals.shape[1]
        both = np.zeros((len(self.orbitals), 2 * m, 2 * m))
        for spin in range(2):
            both[:, spin * m : (spin + 1) * m, self.spin_modes[spin]] = self.orbitals
        return both[self.index[:, None], self.order]

    def matrices(self) -> np.ndarray:
        """Every Q, as (M, 2n, 2n)."""
        modes = self.mode_matrices()
        x, z = self.paulis & 1, self.paulis >> 1
        # γ(2j) is Z…Z X_j and γ(2j+1) is Z…Z Y_j; each changes sign if it anticommutes.
        even = (np.cumsum(x, axis=1, dtype=np.int64) - x + z) & 1
        result = np.zeros((len(self), 2 * self.n_modes, 2 * self.n_modes))
        result[:, 0::2, 0::2] = (1 - 2 * even)[..., None] * modes
        result[:, 1::2, 1::2] = (1 - 2 * (even ^ x))[..., None] * modes
        return result


#: How often a folded circuit runs each of its CZs.
SCALES = (1, 3, 5)


@dataclass(frozen=True)
class Folds:
    """An orbital rotation of each spin, with the whole circuit folded and twirled.

    The qubits are in blocked order. Qubit σ·m + i ends with Σ_p unitaries[index][σ, i, p] a_pσ.

    Attributes:
        unitaries: (S, 2, m, m), the rotations that the settings choose from.
        index: (M,) int16, the rotation of each setting.
        scale: (M,) uint8, one of ``SCALES``.
        twirl: (M,) uint64, the seed of each circuit's Paulis. They cancel, so no estimate needs it.
    """

    unitaries: np.ndarray
    index: np.ndarray
    scale: np.ndarray
    twirl: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | np.ndarray) -> "Folds":
        return Folds(self.unitaries, self.index[rows], self.scale[rows], self.twirl[rows])

    @property
    def n_modes(self) -> int:
        return 2 * self.unitaries.shape[2]

    def matrices(self) -> np.ndarray:
        """Every Q, as (M, 2n, 2n)."""
        m, modes = self.n_modes // 2, np.zeros((len(self), self.n_modes, self.n_modes), complex)
        modes[:, :m, :m], modes[:, m:, m:] = self.unitaries[self.index].transpose(1, 0, 2, 3)
        return np.kron(modes.real, np.eye(2)) + np.kron(modes.imag, [[0, -1], [1, 0]])


class RandomRotations(Folds):
    """Twirled circuits that are not folded, each with a rotation of its own.

    A rotation is O · diag(exp(iθ)): a phase on each orbital, and then a real rotation.
    """

    @classmethod
    def of(cls, unitaries: np.ndarray, twirl: np.ndarray) -> "RandomRotations":
        return cls(unitaries, np.arange(len(twirl)), np.ones(len(twirl), np.uint8), twirl)

    def __getitem__(self, rows: slice | np.ndarray) -> "RandomRotations":
        return self.of(self.unitaries[rows], self.twirl[rows])

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """O as (M, 2, m, m), and θ as (M, 2, m), which is zero for a real rotation."""
        phases = np.angle(np.sum(self.unitaries**2, axis=2)) / 2
        return (self.unitaries * np.exp(-1j * phases)[:, :, None]).real, phases


Settings = Permutations | Orthogonals | Rotations | Folds

#: Codes of the one-qubit states that calibration circuits start from: |0⟩, |1⟩, |+⟩, |+i⟩.
ZERO, ONE, PLUS, PLUS_I = range(4)


@dataclass(frozen=True)
class Batch:
    """Circuits to run: an input state, then each setting, then Z on every qubit.

    Attributes:
        settings: The M matchgates.
        repetitions: Shots of each circuit.
        inputs: None for the state under study. For calibration, product states as codes
            ``ZERO`` … ``PLUS_I``: (M, n) uint8, or (1, n) when all circuits share one.
        targets: For per-term calibration, the monomial that each circuit calibrates, as (M, 4)
            int16 rising Majorana indices, padded with −1.
    """

    settings: Settings
    repetitions: int = 1
    inputs: np.ndarray | None = None
    targets: np.ndarray | None = None
