"""A change of spatial orbitals, as Givens rotations between neighbours."""

from collections.abc import Sequence

import cirq
import numpy as np

from fermion_shadow_chem.circuits.layers import covering, packed
from fermion_shadow_chem.majorana.networks import mode_network


def orbital_rotation_circuit(orbitals: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Take a state over the columns of the real, orthogonal ``orbitals`` to one over its rows.

    The spins are interleaved on ``qubits``. Up to a phase, a†_k becomes Σ_p orbitals[p, k] a†_p.
    """
    network = mode_network(np.kron(orbitals, np.eye(2)))
    angles = np.arctan2(network.sines, network.cosines)
    flipped = np.flatnonzero(network.signs < 0).tolist()
    gates: list[cirq.Operation] = [cirq.Z.on(qubits[p]) for p in flipped]
    for row, angle in zip(network.rows.tolist(), angles.tolist(), strict=True):
        gates.append(cirq.givens(-angle).on(*qubits[row : row + 2]))
    return covering(packed(gates), tuple(qubits))
