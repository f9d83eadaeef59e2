"""The paper's four channels and readout error. Each acts once, after the matchgate."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from fermion_shadow_chem.circuits.checks import orthogonal
from fermion_shadow_chem.circuits.matchgates import matchgate_circuit
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.noise.base import FinalChannel, Supplies
from fermion_shadow_chem.noise.channels import DampingGate, DepolarizingGate
from fermion_shadow_chem.noise.checks import probabilities, qubit_count, reals, spread
from fermion_shadow_chem.noise.fidelity import from_transitions, subset_means

_Layers = Iterable[Iterable[cirq.Operation]]
_MAX_MINORS = 2**20


class GlobalDepolarizing(FinalChannel):
    """ρ → (1 − p) ρ + p I / 2ⁿ on all qubits at once. B_k = 1 − p for k ≥ 1.

    Args:
        p: The probability that the state is replaced by random bits.

    Example:
        >>> GlobalDepolarizing(0.1).fidelities(2).tolist()
        [1.0, 0.9, 0.9]
    """

    _supplies = Supplies.CHANNEL | Supplies.BITS | Supplies.PAULIS

    def __init__(self, p: float) -> None:
        self._p = float(probabilities(p, "The depolarizing strength p"))

    @property
    def p(self) -> float:
        return self._p

    def _channel(self, qubits: Sequence[cirq.Qid]) -> _Layers:
        return [[DepolarizingGate(self._p, len(qubits)).on(*qubits)]]

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        return np.array([1.0] + [1 - self._p] * n)

    def __repr__(self) -> str:
        return f"GlobalDepolarizing({self._p!r})"


class GeneralizedDamping(FinalChannel):
    """Jumps between basis states, with Kraus operators √p_uv |v⟩⟨u| for u ≠ v.

    Args:
        p: Either the (2ⁿ, 2ⁿ) table of p_uv, with qubit 0 as the top bit; its diagonal is
            ignored. Or one strength: then p_uv = p̄_u is proportional to the Hamming weight of u,
            Σ_u p̄_u = p, and B_k = 1 − p for k ≥ 1. That is a channel up to p = 2ⁿ⁻¹ / (2ⁿ − 1),
            a little over one half.

    Example:
        >>> GeneralizedDamping(0.2).fidelities(2).tolist()
        [1.0, 0.8, 0.8]
    """

    _supplies = Supplies.CHANNEL | Supplies.BITS

    def __init__(self, p: ArrayLike) -> None:
        self._p = probabilities(p, "The damping strength p", (0, 2))
        if self._p.ndim == 0:
            return
        size = len(self._p)
        if self._p.shape != (size, size) or size < 2 or size.bit_count() != 1:
            raise InputError(f"A damping table must have shape (2ⁿ, 2ⁿ), got {self._p.shape}.")
        self._p = np.where(np.eye(size, dtype=bool), 0.0, self._p)
        self._p.flags.writeable = False
        leaving = self._p.sum(axis=1)
        if leaving.max() > 1 + 1e-12:
            raise InputError(
                f"Row {leaving.argmax()} of the damping table sums to {leaving.max():g}. Row u "
                "holds the probabilities of jumps out of state u, so it must sum to at most 1."
            )

    @property
    def table(self) -> np.ndarray | None:
        """p_uv with a zero diagonal, or None if one strength was given."""
        return self._p if self._p.ndim else None

    def rate_per_weight(self, n: int) -> float:
        """p̄_u divided by the Hamming weight of u, when one strength was given."""
        n = qubit_count(n)
        if self._p.ndim:
            raise InputError("This damping was given as a table, not as one rate. Read .table.")
        limit = 0.5 / (1 - 0.5**n)
        if self._p > limit:
            raise InputError(
                f"Damping of strength {float(self._p):g} is not a channel on {n} qubits: the full "
                f"state would jump with a probability above 1. Use at most {limit:.6g}."
            )
        return float(self._p) / n * 0.5 ** (n - 1)

    def _rates(self, n: int) -> float | np.ndarray:
        if self._p.ndim == 0:
            return self.rate_per_weight(n)
        if len(self._p) != 2**n:
            raise InputError(
                f"The damping table is for {len(self._p).bit_length() - 1} qubits, but the "
                f"circuit has {n}. Give a table of shape ({2**n}, {2**n}), or one strength."
            )
        return self._p

    def _channel(self, qubits: Sequence[cirq.Qid]) -> _Layers:
        return [[DampingGate(self._rates(len(qubits)), len(qubits)).on(*qubits)]]

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        rates = self._rates(n)
        if isinstance(rates, np.ndarray):
            return from_transitions(rates + np.diag(1 - rates.sum(axis=1)))
        return np.array([1.0] + [1 - float(self._p)] * n)

    def __repr__(self) -> str:
        if self._p.size > 256:
            digest = hashlib.sha256(self._p.astype("<f8").tobytes()).hexdigest()
            return f"GeneralizedDamping(<table of shape {self._p.shape}, SHA-256 {digest}>)"
        return f"GeneralizedDamping({self._p.tolist()!r})"


class XRotation(FinalChannel):
    """exp(−i θ_l X_l / 2) on every qubit l. B_k is the mean product of k of the cos θ_l.

    Args:
        theta: One angle in radians, or one for each qubit.

    Example:
        >>> XRotation(0.2).fidelities(2).round(3).tolist()
        [1.0, 0.98, 0.961]
    """

    _supplies = Supplies.CHANNEL

    def __init__(self, theta: ArrayLike) -> None:
        self._theta = reals(theta, "The rotation angle theta", (0, 1))

    def angles(self, n: int) -> np.ndarray:
        """The angle of each qubit, (n,)."""
        return spread(self._theta, qubit_count(n), "The list of X-rotation angles")

    def _gates(self, n: int) -> list[cirq.Gate]:
        return [cirq.rx(angle) for angle in self.angles(n).tolist()]

    def _channel(self, qubits: Sequence[cirq.Qid]) -> _Layers:
        return [[gate.on(q) for gate, q in zip(self._gates(len(qubits)), qubits, strict=True)]]

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        return subset_means(np.cos(self.angles(n)))

    def __repr__(self) -> str:
        return f"XRotation({self._theta.tolist()!r})"


class GaussianUnitary(FinalChannel):
    """An unwanted matchgate U_Q, which turns a setting Q_s into Q Q_s.

    B_k is the mean of det Q[D(S), D(S)] over all sets S of k modes, where D(S) holds the two
    Majorana indices of each. (The paper also sums over S′ ≠ S; those terms vanish.)

    Args:
        q: A real orthogonal (2n, 2n) matrix, of either determinant.

    Example:
        >>> GaussianUnitary.from_strength(0.2).fidelities(12, up_to=1).round(3).tolist()
        [1.0, 0.988]
    """

    _supplies = Supplies.CHANNEL

    def __init__(self, q: ArrayLike) -> None:
        self._q: np.ndarray | None = reals(orthogonal(q), "Q", (2,))
        self._epsilon = 0.0

    @classmethod
    def from_strength(cls, epsilon: float) -> "GaussianUnitary":
        """Q = exp(ε A) on any number of qubits, as in the specification ``gaussian:EPS``.

        A is antisymmetric with A[j, l] ∝ sin((j + 1)(l + 2)²) for j < l, scaled to spectral
        norm 1. The largest angle of rotation is thus ε, and 1 − B_1 is about ε²/4.
        """
        model = cls.__new__(cls)
        model._q, model._epsilon = None, float(reals(epsilon, "The strength epsilon"))
        return model

    def matrix(self, n: int) -> np.ndarray:
        """Q on n qubits, (2n, 2n)."""
        n = qubit_count(n)
        if self._q is None:
            index = np.arange(2.0 * n)
            upper = np.triu(np.sin(np.outer(index + 1, (index + 2) ** 2)), 1)
            # Unlike a matrix exponential, this is orthogonal however large ε is.
            values, vectors = scipy.linalg.eigh(1j * (upper - upper.T))
            values = (values - values[::-1]) / (values[-1] - values[0])
            rotation = (vectors * np.exp(-1j * self._epsilon * values)) @ vectors.conj().T
            return np.ascontiguousarray(rotation.real)
        if len(self._q) != 2 * n:
            raise InputError(
                f"The Gaussian noise is for {len(self._q) // 2} qubits, but the circuit has {n}. "
                f"Give a Q of shape ({2 * n}, {2 * n})."
            )
        return self._q.copy()

    def _channel(self, qubits: Sequence[cirq.Qid]) -> _Layers:
        return matchgate_circuit(self.matrix(len(qubits)), qubits).moments

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        q = self.matrix(n)
        if sum(math.comb(n, k) for k in range(top + 1)) > _MAX_MINORS:
            raise TooLargeError(
                f"B_0 … B_{top} of Gaussian noise on {n} qubits need more than {_MAX_MINORS:,} "
                "determinants. Ask for the first few only, as in fidelities(n, up_to=2)."
            )
        result = np.zeros(top + 1)
        result[0] = 1
        for k in range(1, top + 1):
            subsets = itertools.combinations(range(n), k)
            while chunk := list(itertools.islice(subsets, 1024)):
                rows = (2 * np.array(chunk)[..., None] + [0, 1]).reshape(len(chunk), -1)
                result[k] += np.linalg.det(q[rows[:, :, None], rows[:, None, :]]).sum()
            result[k] /= math.comb(n, k)
        return result

    def __repr__(self) -> str:
        if self._q is None:
            return f"GaussianUnitary.from_strength({self._epsilon!r})"
        return f"GaussianUnitary({self._q.tolist()!r})"


class Readout(FinalChannel):
    """Independent flips of each bit. B_k is the mean product of k of the 1 − p01 − p10.

    The Kraus operators are √p01 |1⟩⟨0|, √p10 |0⟩⟨1| and diag(√(1 − p01), √(1 − p10)).

    Args:
        p01: The probability that a 0 is read as 1; one number, or one for each qubit.
        p10: The same for a 1 read as 0. By default equal to ``p01``.

    Example:
        >>> Readout(0.01, 0.03).fidelities(2).round(4).tolist()
        [1.0, 0.96, 0.9216]
    """

    _supplies = Supplies.CHANNEL | Supplies.BITS | Supplies.PAULIS

    def __init__(self, p01: ArrayLike, p10: ArrayLike | None = None) -> None:
        self._p01 = probabilities(p01, "The readout error p01", (0, 1))
        self._p10 = probabilities(p01 if p10 is None else p10, "The readout error p10", (0, 1))
        if self._p01.ndim and self._p10.ndim and len(self._p01) != len(self._p10):
            raise InputError(
                f"p01 has {len(self._p01)} entries and p10 has {len(self._p10)}. "
                "Give both one entry per qubit."
            )

    def rates(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """p01 and p10 of each qubit, both (n,)."""
        n = qubit_count(n)
        return spread(self._p01, n, "The readout's p01"), spread(self._p10, n, "The readout's p10")

    def _gates(self, n: int) -> list[cirq.Gate]:
        return [
            cirq.KrausChannel(
                list(
                    np.sqrt([[[1 - up, 0], [0, 1 - down]], [[0, 0], [up, 0]], [[0, down], [0, 0]]])
                )
            )
            for up, down in zip(*self.rates(n), strict=True)
        ]

    def _channel(self, qubits: Sequence[cirq.Qid]) -> _Layers:
        return [[gate.on(q) for gate, q in zip(self._gates(len(qubits)), qubits, strict=True)]]

    def _fidelities(self, n: int, top: int) -> np.ndarray:
        up, down = self.rates(n)
        return subset_means(1 - up - down)

    def __repr__(self) -> str:
        return f"Readout({self._p01.tolist()!r}, {self._p10.tolist()!r})"
