"""Circuits as arrays of gates, and the Pauli noise that the models put around each gate.

Paulis are numbered x + 2z, so I, X, Z, Y. A Pauli channel is given by its eigenvalues: the factors
by which it shrinks each Pauli operator. Those of channels in a row multiply.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from fermion_shadow_chem.noise import GateNoise, GlobalDepolarizing, Readout, parse_noise
from fermion_shadow_chem.noise.composite import in_order_of_action
from fermion_shadow_chem.noise.device import DeviceGateNoise
from fermion_shadow_chem.support.jit import inlined, kernel

#: +1 where two Paulis commute. It takes a channel's probabilities to its eigenvalues.
COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], float)


@dataclass(frozen=True, eq=False)
class Gates:
    """K gates on qubits that start in |0…0⟩, in an order in which they can be applied.

    Attributes:
        moment: (K,), the moment of each gate. Every moment from 0 to the last has a gate.
        targets: (K, 2), the qubits. The second is −1 for a one-qubit gate.
        matrices: (K, 4, 4) complex. A one-qubit gate is the top left 2 × 2 block.
        pulses: (K,), 1 for a one-qubit gate that needs a pulse and 0 for a diagonal one, which
            ``GateNoise`` spares; or the probability of a pulse, for a gate that is twirled.
    """

    moment: np.ndarray
    targets: np.ndarray
    matrices: np.ndarray
    pulses: np.ndarray


@dataclass(frozen=True, eq=False)
class NoisyGates:
    """Gates with the noise before and after each.

    Attributes:
        targets: As in ``Gates``.
        matrices: As in ``Gates``.
        idle: (K, 2, 4), the eigenvalues of the decay on each qubit since its previous gate.
        survival: (K,), the eigenvalue of the depolarizing channel after the gate.
    """

    targets: np.ndarray
    matrices: np.ndarray
    idle: np.ndarray
    survival: np.ndarray

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: slice | np.ndarray) -> "NoisyGates":
        return NoisyGates(*(array[rows] for array in self.arrays))

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.targets, self.matrices, self.idle, self.survival

    def within(self, first: int, stop: int) -> "NoisyGates":
        """The gates on qubits ``first`` … ``stop`` − 1, with those numbered from 0."""
        part = self[(first <= self.targets[:, 0]) & (self.targets[:, 0] < stop)]
        return NoisyGates(np.maximum(part.targets - first, -1), *part.arrays[1:])


@dataclass(frozen=True, eq=False)
class PauliNoise:
    """What a list of noise models does to gates and bits, as tables over the qubits.

    Attributes:
        singles: (2, n), the eigenvalue after a one-qubit gate without and with a pulse.
        pairs: (n, n), the eigenvalue after a two-qubit gate.
        idle: (2, n, 4), the eigenvalues of an idle moment of one- and of two-qubit gates.
        final: The channels after the last gate, in order. Each acts on the bits alone.
    """

    singles: np.ndarray
    pairs: np.ndarray
    idle: np.ndarray
    final: tuple[Readout | GlobalDepolarizing, ...]

    @staticmethod
    def covers(noise: Sequence[cirq.NoiseModel]) -> bool:
        """Whether the tables can hold these models. A subclass may do anything, so they cannot."""
        return all(
            type(model) in (DeviceGateNoise, Readout, GlobalDepolarizing)
            or (type(model) is GateNoise and model.is_pauli)
            for model in in_order_of_action(parse_noise(noise))
        )

    @classmethod
    def of(cls, noise: Sequence[cirq.NoiseModel], qubits: Sequence[cirq.Qid]) -> "PauliNoise":
        n = len(qubits)
        singles, pairs, idle, final = np.ones((2, n)), np.ones((n, n)), np.ones((2, n, 4)), []
        for model in in_order_of_action(parse_noise(noise)):
            if isinstance(model, Readout | GlobalDepolarizing):
                model.fidelities(n, up_to=0)  # This refuses a list of another length.
                final.append(model)
                continue
            assert isinstance(model, GateNoise | DeviceGateNoise)
            singles[int(isinstance(model, GateNoise)) :] *= 1 - 4 / 3 * model.qubit_rates(n)
            pairs *= 1 - 16 / 15 * model.edge_rates(qubits)
            if isinstance(model, DeviceGateNoise):
                idle *= 1 + model.idle_errors(n) @ (COMMUTES[[1, 3, 2]] - 1)
        return cls(singles, pairs, idle, tuple(final))

    @property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.singles, self.pairs, self.idle

    def on(self, gates: Gates) -> NoisyGates:
        """The gates with their noise. Decay after a qubit's last gate goes with an identity."""
        n, count = len(self.pairs), len(gates.moment)
        idle, survival = np.ones((count + n, 2, 4)), np.ones(count + n)
        add_noise(gates.moment, gates.targets, gates.pulses, self.tables, idle, survival)
        return NoisyGates(
            np.concatenate([gates.targets, np.stack([np.arange(n), np.full(n, -1)], axis=1)]),
            np.concatenate([gates.matrices, np.tile(np.eye(4), (n, 1, 1))]),
            idle,
            survival,
        )

    def read_distribution(self, probabilities: np.ndarray) -> np.ndarray:
        """The distribution of the recorded bits, from that of the true ones."""
        n = len(self.pairs)
        for model in self.final:
            if isinstance(model, GlobalDepolarizing):
                probabilities = (1 - model.p) * probabilities + model.p / 2**n
                continue
            for qubit, (up, down) in enumerate(zip(*model.rates(n), strict=True)):
                confusion = np.array([[1 - up, down], [up, 1 - down]])
                probabilities = (confusion @ probabilities.reshape(2**qubit, 2, -1)).ravel()
        return probabilities

    def read_bits(self, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The recorded bits, (…, n) uint8, from the true ones."""
        for model in self.final:
            if isinstance(model, GlobalDepolarizing):
                replaced = rng.random((*bits.shape[:-1], 1)) < model.p
                bits = np.where(replaced, rng.integers(0, 2, bits.shape, np.uint8), bits)
            else:
                up, down = model.rates(bits.shape[-1])
                bits = bits ^ (rng.random(bits.shape) < np.where(bits, down, up))
        return bits


def unpacked(outcomes: np.ndarray, n: int) -> np.ndarray:
    """(…, n) uint8 from integers whose top bit is qubit 0."""
    octets = outcomes.astype(">u4")[..., None].view(np.uint8)
    return np.ascontiguousarray(np.unpackbits(octets, axis=-1)[..., 32 - n :])


def digest(*arrays: np.ndarray) -> bytes:
    """A key that is the same for arrays of equal content."""
    summary = hashlib.blake2b(repr([(a.shape, a.dtype.str) for a in arrays]).encode())
    for array in arrays:
        summary.update(array.tobytes())
    return summary.digest()


@kernel
def add_noise(
    moment: np.ndarray,
    targets: np.ndarray,
    pulses: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    idle: np.ndarray,
    survival: np.ndarray,
) -> None:
    """Fill K + n rows of ``idle`` and ``survival``: one for each gate, then one for each qubit."""
    singles, pairs, decay = tables
    count, n = len(moment), len(pairs)
    depth = moment.max() + 1 if count else 0
    # long[t] counts the moments before t that hold a two-qubit gate.
    long = np.zeros(depth + 1, np.int64)
    for k in range(count):
        if targets[k, 1] >= 0:
            long[moment[k] + 1] = 1
    for t in range(depth):
        long[t + 1] += long[t]
    free_from = np.full(n, -1)
    for k in range(count):
        a, b = targets[k, 0], targets[k, 1]
        if b < 0:
            survival[k] = singles[0, a] + pulses[k] * (singles[1, a] - singles[0, a])
        else:
            survival[k] = pairs[a, b]
        for side in range(2 if b >= 0 else 1):
            qubit = targets[k, side]
            _wait(decay, qubit, long, free_from[qubit], moment[k], idle[k, side])
            free_from[qubit] = moment[k] + 1
    for qubit in range(n):
        survival[count + qubit] = 1.0
        _wait(decay, qubit, long, free_from[qubit], depth, idle[count + qubit, 0])


@inlined
def _wait(
    decay: np.ndarray, qubit: int, long: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """The decay of moments ``start`` … ``stop`` − 1. A start of −1 is a qubit still in |0⟩."""
    out[:] = 1.0
    if 0 <= start < stop:
        slow = long[stop] - long[start]
        for pauli in range(1, 4):
            out[pauli] = decay[1, qubit, pauli] ** slow * decay[0, qubit, pauli] ** (
                stop - start - slow
            )
