"""The paper's channels on all qubits at once, as Cirq gates.

They have 4ⁿ Kraus operators, so they act on the state of Cirq's simulators directly. The
operators are listed only on a few qubits, for simulators that know no other way.
"""

import abc
import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any

import cirq
import numpy as np

_MAX_KRAUS_QUBITS = 5


class GlobalChannel(cirq.Gate):
    _n: int

    @abc.abstractmethod
    def _on_vector(self, vector: np.ndarray, prng: np.random.RandomState) -> np.ndarray:
        """One trajectory. ``vector`` is (2ⁿ, rest), with bystander qubits on the second axis."""

    @abc.abstractmethod
    def _on_density(self, density: np.ndarray) -> np.ndarray:
        """The channel on (2ⁿ, 2ⁿ, rest), with bystanders' rows and columns on the last axis."""

    def _num_qubits_(self) -> int:
        return self._n

    def _has_unitary_(self) -> bool:
        return False

    def _has_kraus_(self) -> bool:
        return self._n <= _MAX_KRAUS_QUBITS

    def _act_on_(self, sim_state: Any, qubits: Sequence[cirq.Qid]) -> bool:
        if isinstance(sim_state, cirq.StateVectorSimulationState):
            view = np.moveaxis(sim_state.target_tensor, sim_state.get_axes(qubits), range(self._n))
            result = self._on_vector(view.reshape(2**self._n, -1), sim_state.prng)
        elif isinstance(sim_state, cirq.DensityMatrixSimulationState):
            rows = list(sim_state.get_axes(qubits))
            columns = [axis + len(sim_state.qubits) for axis in rows]
            view = np.moveaxis(sim_state.target_tensor, rows + columns, range(2 * self._n))
            result = self._on_density(view.reshape(2**self._n, 2**self._n, -1))
        else:
            return NotImplemented
        view[...] = result.reshape(view.shape)
        return True


@cirq.value_equality
class DepolarizingGate(GlobalChannel):
    """ρ → (1 − p) ρ + p tr(ρ) I / 2ⁿ."""

    def __init__(self, p: float, n: int) -> None:
        self._p, self._n = p, n

    def _on_vector(self, vector: np.ndarray, prng: np.random.RandomState) -> np.ndarray:
        if prng.random() >= self._p:
            return vector
        index = np.arange(len(vector))
        x, z = prng.randint(len(vector), size=2)
        return np.where(np.bitwise_count(index & z) & 1, -1, 1)[:, None] * vector[index ^ x]

    def _on_density(self, density: np.ndarray) -> np.ndarray:
        index = np.arange(len(density))
        result = (1 - self._p) * density
        result[index, index] += self._p * density[index, index].mean(axis=0)
        return result

    def _has_mixture_(self) -> bool:
        return self._has_kraus_()

    def _mixture_(self) -> list[tuple[float, np.ndarray]]:
        if not self._has_kraus_():
            return NotImplemented
        paulis = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
        return [
            (self._p / 4**self._n + (1 - self._p) * (index == 0), reduce(np.kron, string))
            for index, string in enumerate(itertools.product(paulis, repeat=self._n))
        ]

    def _value_equality_values_(self) -> Any:
        return self._p, self._n

    def _circuit_diagram_info_(self, args: Any) -> list[str]:
        return [f"Depolarize({self._p:g})"] * self._n

    def __repr__(self) -> str:
        return f"DepolarizingGate({self._p!r}, {self._n})"


@cirq.value_equality
class DampingGate(GlobalChannel):
    """Jumps √p_uv |v⟩⟨u| for u ≠ v, from a table or with p_uv = rate × the weight of u."""

    def __init__(self, rates: float | np.ndarray, n: int) -> None:
        self._rates, self._n = rates, n

    def _jumps_from(self, u: int) -> np.ndarray:
        if isinstance(self._rates, np.ndarray):
            return self._rates[u]
        return self._rates * u.bit_count() * (np.arange(2**self._n) != u)

    def _leaving(self) -> np.ndarray:
        if isinstance(self._rates, np.ndarray):
            return self._rates.sum(axis=1)
        return self._rates * (2**self._n - 1) * np.bitwise_count(np.arange(2**self._n))

    def _staying_amplitudes(self) -> np.ndarray:
        return np.sqrt(np.maximum(1 - self._leaving(), 0))

    def _on_vector(self, vector: np.ndarray, prng: np.random.RandomState) -> np.ndarray:
        populations = (np.abs(vector) ** 2).sum(axis=1, dtype=float)
        weights = populations * self._leaving()
        if prng.random() * populations.sum() >= weights.sum():
            result = self._staying_amplitudes()[:, None] * vector
        else:
            u = int(prng.choice(len(vector), p=weights / weights.sum()))
            jumps = self._jumps_from(u)
            result = np.zeros_like(vector)
            result[prng.choice(len(vector), p=jumps / jumps.sum())] = vector[u]
        return result / np.linalg.norm(result)

    def _on_density(self, density: np.ndarray) -> np.ndarray:
        index = np.arange(len(density))
        diagonal = density[index, index]
        if isinstance(self._rates, np.ndarray):
            arriving = self._rates.T @ diagonal
        else:
            sent = self._rates * np.bitwise_count(index)[:, None] * diagonal
            arriving = sent.sum(axis=0) - sent
        staying = self._staying_amplitudes()
        result = density * np.outer(staying, staying)[..., None]
        result[index, index] += arriving
        return result

    def _kraus_(self) -> list[np.ndarray]:
        if not self._has_kraus_():
            return NotImplemented
        basis = np.eye(2**self._n)
        return [np.diag(self._staying_amplitudes())] + [
            np.sqrt(rate) * np.outer(basis[v], basis[u])
            for u in range(2**self._n)
            for v, rate in enumerate(self._jumps_from(u))
            if rate > 0
        ]

    def _value_equality_values_(self) -> Any:
        return np.asarray(self._rates).tobytes(), self._n

    def _circuit_diagram_info_(self, args: Any) -> list[str]:
        return ["Damp"] * self._n

    def __repr__(self) -> str:
        return f"DampingGate({np.asarray(self._rates).tolist()!r}, {self._n})"
