"""Matchgates as circuits of gates between neighbours on a line."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Protocol

import cirq
import numpy as np
from numpy.typing import ArrayLike

from fermion_shadow_chem.circuits.checks import distinct_qubits, orthogonal
from fermion_shadow_chem.circuits.layers import covering, packed
from fermion_shadow_chem.majorana.networks import Network, majorana_network, mode_network

_Line = tuple[cirq.Qid, ...]
_PAULIS = (cirq.I, cirq.X, cirq.Z, cirq.Y)


class _Settings(Protocol):
    """``Permutations``, ``Orthogonals`` or ``Rotations``, which this layer may not import."""

    @property
    def n_modes(self) -> int: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice) -> Any: ...


def matchgate_circuit(q: ArrayLike, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """The circuit U, up to a phase, with U† γ_j U = Σ_l Q[j, l] γ_l.

    One layer of Pauli gates comes first. Z rotations follow, with at most n(n − 1) XX rotations
    between neighbours, in depth linear in n. For a signed permutation every gate is a Clifford
    gate and the signs affect the Pauli layer alone, so random signs twirl the rest.

    Args:
        q: A real orthogonal (2n, 2n) matrix, of either determinant.
        qubits: The n qubits, in their order on the line. Qubit p holds γ(2p) and γ(2p + 1).

    Returns:
        A circuit of one-qubit gates and of XX rotations between neighbours.

    Example:
        >>> swap_modes = np.eye(4)[[2, 3, 0, 1]]
        >>> circuit = matchgate_circuit(swap_modes, cirq.LineQubit.range(2))
        >>> int(np.abs(circuit.unitary()[:, 0b10]).argmax()) == 0b01
        True
    """
    matrix = orthogonal(q)
    return _majorana_circuit(matrix, distinct_qubits(qubits, len(matrix) // 2))


def measurement_circuits(settings: _Settings, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Circuit]:
    """The matchgate of each setting, without a measurement.

    ``Permutations`` and ``Orthogonals`` compile as in ``matchgate_circuit``. ``Rotations`` become
    Z gates, then real Givens rotations, which all keep the particle number, then the Pauli layer.
    """
    line = distinct_qubits(qubits, settings.n_modes)
    return (_setting_circuit(settings[row : row + 1], line) for row in range(len(settings)))


def _setting_circuit(setting: Any, line: _Line) -> cirq.Circuit:
    if not hasattr(setting, "mode_matrices"):
        return _majorana_circuit(setting.matrices()[0], line)
    network = mode_network(setting.mode_matrices()[0])
    rotations = (cirq.givens(-angle).on(*line[a : a + 2]) for a, angle in _rotations(network))
    signs = _pauli_layer(2 * (network.signs < 0), line)
    return covering([signs, *packed(rotations), _pauli_layer(setting.paulis[0], line)], line)


def _majorana_circuit(q: np.ndarray, line: _Line) -> cirq.Circuit:
    network = majorana_network(q)
    # γ(2p) is Z…Z X_p and γ(2p + 1) is Z…Z Y_p; a Pauli string flips those it anticommutes with.
    even, odd = network.signs[0::2] < 0, network.signs[1::2] < 0
    x = (even ^ odd).astype(int)
    z = (even + np.cumsum(x) - x) & 1
    rotations = (
        _majorana_rotation(angle, *line[a // 2 : (a + 3) // 2]) for a, angle in _rotations(network)
    )
    return covering([_pauli_layer(x + 2 * z, line), *packed(rotations)], line)


def _rotations(network: Network) -> Iterator[tuple[int, float]]:
    angles = np.arctan2(network.sines, network.cosines)
    return zip(network.rows.tolist(), angles.tolist(), strict=True)


@lru_cache(maxsize=1024)
def _majorana_rotation(angle: float, *qubits: cirq.Qid) -> cirq.Operation:
    gate = cirq.ZPowGate if len(qubits) == 1 else cirq.XXPowGate
    return gate(exponent=angle / np.pi).on(*qubits)


def _pauli_layer(codes: np.ndarray, line: _Line) -> cirq.Moment:
    pairs = zip(codes.tolist(), line, strict=True)
    return cirq.Moment.from_ops(*(_pauli(code, qubit) for code, qubit in pairs if code))


@lru_cache(maxsize=1024)
def _pauli(code: int, qubit: cirq.Qid) -> cirq.Operation:
    return _PAULIS[code].on(qubit)
