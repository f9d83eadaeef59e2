"""The Pauli channels that noise models put on gates, on idle qubits and on the recorded bits."""

from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from fermion_shadow_chem.backends.noisy.gates import COMMUTES, Gates, NoisyGates
from fermion_shadow_chem.noise import GlobalDepolarizing, Readout, parse_noise
from fermion_shadow_chem.noise.base import Supplies, supplies
from fermion_shadow_chem.noise.composite import in_order_of_action
from fermion_shadow_chem.noise.gates import GateErrors
from fermion_shadow_chem.support.jit import kernel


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
        return supplies(Supplies.PAULIS, *parse_noise(noise))

    @classmethod
    def of(cls, noise: Sequence[cirq.NoiseModel], qubits: Sequence[cirq.Qid]) -> "PauliNoise":
        n = len(qubits)
        singles, pairs, idle, final = np.ones((2, n)), np.ones((n, n)), np.ones((2, n, 4)), []
        for model in in_order_of_action(parse_noise(noise)):
            if isinstance(model, GateErrors):
                singles[int(model.spares_diagonal) :] *= 1 - 4 / 3 * model.qubit_rates(n)
                pairs *= 1 - 16 / 15 * model.edge_rates(qubits)
                idle *= 1 + model.idle_errors(n) @ (COMMUTES[[1, 3, 2]] - 1)
            else:
                assert isinstance(model, Readout | GlobalDepolarizing)
                model.fidelities(n, up_to=0)  # This refuses a list of another length.
                final.append(model)
        return cls(singles, pairs, idle, tuple(final))

    def on(self, gates: Gates, started: np.ndarray) -> NoisyGates:
        """The gates with their noise. Decay after a qubit's last gate goes with an identity.

        Args:
            gates: A circuit, or a part of one.
            started: (n,) bool, the qubits that had a gate before this part, and so decay.
        """
        n = len(started)
        targets = np.concatenate([gates.targets, np.stack([np.arange(n), np.full(n, -1)], axis=1)])
        matrices = np.concatenate([gates.matrices, np.broadcast_to(np.eye(4), (n, 4, 4))])
        tables = self.singles, self.pairs, self.idle
        long = np.bincount(gates.moment, gates.targets[:, 1] >= 0) > 0
        clock = np.append(0, np.cumsum(long)), np.where(started, 0, -1)
        eigenvalues = _eigenvalues(gates.moment, targets, gates.pulses, *clock, *tables)
        return NoisyGates(targets, matrices, eigenvalues)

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


@kernel
def _eigenvalues(
    moment: np.ndarray,
    targets: np.ndarray,
    pulses: np.ndarray,
    long: np.ndarray,
    idle_since: np.ndarray,
    singles: np.ndarray,
    pairs: np.ndarray,
    idle: np.ndarray,
) -> np.ndarray:
    """(K + n, 16) for K gates and the n identities that follow them in ``targets``.

    ``long[t]`` counts the moments before t that hold a two-qubit gate. ``idle_since`` is the moment
    from which each qubit decays, or −1 before its first gate; it is overwritten.
    """
    count, depth = len(moment), len(long) - 1
    result, decay = np.empty((len(targets), 16)), np.empty((2, 4))
    for k in range(len(targets)):
        a, b = targets[k, 0], targets[k, 1]
        now = moment[k] if k < count else depth
        decay[:] = 1.0
        for side in range(2 if b >= 0 else 1):
            qubit = targets[k, side]
            since = idle_since[qubit]
            if since >= 0 and since < now:
                slow = long[now] - long[since]
                for p in range(1, 4):
                    decay[side, p] = idle[0, qubit, p] ** (now - since - slow)
                    decay[side, p] *= idle[1, qubit, p] ** slow
            idle_since[qubit] = now + 1
        survival = 1.0
        if b >= 0:
            survival = pairs[a, b]
        elif k < count:
            survival = singles[0, a] + pulses[k] * (singles[1, a] - singles[0, a])
        for p in range(16):
            damped = p >= (1 if b >= 0 else 4)
            result[k, p] = decay[0, p >> 2] * decay[1, p & 3] * (survival if damped else 1.0)
    return result
