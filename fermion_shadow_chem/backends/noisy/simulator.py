"""Outcomes of a preparation and a measurement under Pauli noise, by the cheapest exact route."""

from collections.abc import Sequence

import cirq
import numpy as np

from fermion_shadow_chem.backends.noisy import density, pooling, trajectories
from fermion_shadow_chem.backends.noisy.cache import Cache
from fermion_shadow_chem.backends.noisy.channels import PauliNoise
from fermion_shadow_chem.backends.noisy.gates import Blocks, Gates, NoisyGates
from fermion_shadow_chem.errors import InputError, TooLargeError

#: A density matrix of 12 qubits takes 128 MiB.
MAX_EXACT_QUBITS = 12
#: A shot with an error takes tens of milliseconds at this size.
MAX_QUBITS = 20


class Simulator:
    """Runs circuits that start in |0…0⟩ and come in two parts, of which many share the first.

    On up to 12 qubits, the density matrix after the first part is kept. Results depend neither on
    what is kept nor on the order of calls, and threads may share one simulator.
    """

    def __init__(self, noise: Sequence[cirq.NoiseModel], qubits: Sequence[cirq.Qid]) -> None:
        self.n = len(qubits)
        check_size(self.n)
        if self.n < 2 or not PauliNoise.covers(noise):
            raise InputError(
                f"The compiled simulator needs Pauli noise and two or more qubits, got {noise} on "
                f"{self.n}. Use Cirq's simulator."
            )
        self._noise = PauliNoise.of(noise, qubits)
        self._states: Cache[np.ndarray] = Cache(4 * 8 * 4**MAX_EXACT_QUBITS + 2**20)

    def distribution(self, preparation: Gates, rest: Gates) -> np.ndarray:
        """The exact probabilities of the recorded bits, (2ⁿ,), with qubit 0 as the top bit."""
        if self.n > MAX_EXACT_QUBITS:
            raise TooLargeError(
                f"Exact distributions are computed on at most {MAX_EXACT_QUBITS} qubits, not "
                f"{self.n}. Sample shots instead."
            )
        kept, gates = self._divide(preparation, rest)
        exact = density.clifford_distribution(self._state(kept), gates.blocks(self.n), self.n)
        return self._recorded(self._dense(kept, gates.split(self.n)) if exact is None else exact)

    def sample(
        self, preparation: Gates, rest: Gates, shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(shots, n) uint8, with independent rows."""
        n = self.n
        kept, gates = self._divide(preparation, rest)
        parts = gates.split(n)
        by_vectors, by_clifford, by_density = _costs(parts, n, shots, kept is not None)
        if by_clifford < by_vectors:
            exact = density.clifford_distribution(self._state(kept), gates.blocks(n), n)
            if exact is None and n <= MAX_EXACT_QUBITS and by_density < by_vectors:
                exact = self._dense(kept, parts)
            if exact is not None:
                return draw_bits(self._recorded(exact), shots, rng)
        states, weights = self._pure_states(kept)
        outcomes = trajectories.sample(states, _draw(weights, shots, rng), parts, rng)
        return self._noise.read_bits(_unpacked(outcomes, n), rng)

    def sample_many(
        self,
        preparation: Gates,
        rests: Sequence[Gates],
        shots: int,
        total: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(len(rests), shots, n) uint8, with independent shots. No rest may join the halves.

        The whole run has about ``total`` shots, which decides whether a density matrix pays.
        """
        n, started = self.n, self._started(preparation)
        if n < 4:  # A half of one qubit holds no block.
            return np.stack([self.sample(preparation, rest, shots, rng) for rest in rests])
        halves = [half for rest in rests for half in self._noise.on(rest, started).halves(n)]
        blocks = self._from_zero(preparation).blocks(n)
        if n <= MAX_EXACT_QUBITS and _density_pays(blocks, n, total):
            states, weights = self._pure_states(preparation)
            rows, columns = np.arange(2 ** (n // 2)), np.arange(2 ** (n - n // 2))
            states = states.reshape(-1, len(rows), len(columns))
            start = _draw(weights, len(rests) * shots, rng).reshape(-1, shots)
            outcomes = pooling.from_mixture(n, states, rows, columns, start, halves, rng)
        else:
            outcomes = pooling.from_zero(n, blocks, halves, shots, rng)
        return self._noise.read_bits(_unpacked(outcomes, n), rng)

    def _started(self, preparation: Gates) -> np.ndarray:
        return np.bincount(preparation.targets.ravel() + 1, minlength=self.n + 1)[1:] > 0

    def _divide(self, preparation: Gates, rest: Gates) -> tuple[Gates | None, NoisyGates]:
        """The preparation, if its density matrix is worth keeping, and the gates still to run."""
        gates = self._noise.on(rest, self._started(preparation))
        if self.n <= MAX_EXACT_QUBITS and np.any(preparation.targets[:, 1] >= 0):
            return preparation, gates
        return None, self._from_zero(preparation).then(gates)

    def _from_zero(self, preparation: Gates) -> NoisyGates:
        return self._noise.on(preparation, np.zeros(self.n, bool))

    def _state(self, kept: Gates | None) -> np.ndarray | None:
        if kept is None:
            return None
        n = self.n
        return self._states.get(
            kept.key,
            lambda: density.evolve(density.zero_state(n), self._from_zero(kept).blocks(n), n),
        )

    def _pure_states(self, kept: Gates | None) -> tuple[np.ndarray, np.ndarray]:
        """Vectors whose mixture is the prepared state, and their weights."""
        if kept is None or (state := self._state(kept)) is None:
            return np.eye(1, 2**self.n, dtype=np.complex64), np.ones(1)
        vectors = self._states.get(
            (kept.key, "vectors"), lambda: density.pure_states(state, self.n)
        )
        parts = vectors.view(np.float32)
        return vectors, self._states.get(
            (kept.key, "weights"), lambda: np.einsum("ij,ij->i", parts, parts, dtype=float)
        )

    def _dense(self, kept: Gates | None, parts: tuple[Blocks, Blocks, Blocks]) -> np.ndarray:
        """The state moves forwards through the joint gates, and each half's outcomes backwards."""
        n, half, joint = self.n, self.n // 2, parts[0]
        left, right = density.effects(parts[1], half), density.effects(parts[2], n - half)
        state = self._state(kept)
        if len(joint.pairs):
            state = density.zero_state(n) if state is None else state.copy()
            density.evolve(state, joint, n)
        if state is None:
            return np.kron(density.zero_state(half) @ left, density.zero_state(n - half) @ right)
        return (left.T @ state.reshape(len(left), len(right)) @ right).ravel()

    def _recorded(self, probabilities: np.ndarray) -> np.ndarray:
        return self._noise.read_distribution(np.maximum(probabilities, 0))


def measure_matrix(
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    noise: PauliNoise,
    rests: Sequence[Gates],
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """``Simulator.sample_many`` for an exact state, as ``measure_halves`` takes it."""
    n, start = len(noise.pairs), np.zeros((len(rests), shots), np.int64)
    halves = [half for rest in rests for half in noise.on(rest, np.ones(n, bool)).halves(n)]
    outcomes = pooling.from_mixture(n, state[0][None], *state[1:], start, halves, rng)
    return noise.read_bits(_unpacked(outcomes, n), rng)


def check_size(n: int) -> None:
    if n > MAX_QUBITS:
        raise TooLargeError(
            f"Noise on the whole circuit is simulated on at most {MAX_QUBITS} qubits, not {n}. "
            "Use fewer orbitals, with --active; depolarizing or readout noise, with any mitigation "
            "but zne; or --backend cirq, which is far slower."
        )


def draw_bits(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """(shots, n) uint8 from a distribution over 2ⁿ outcomes."""
    return _unpacked(_draw(probabilities, shots, rng), len(probabilities).bit_length() - 1)


def _draw(weights: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], rng.random(shots) * cumulative[-1], side="right")


def _unpacked(outcomes: np.ndarray, n: int) -> np.ndarray:
    """(…, n) uint8 from integers whose top bit is qubit 0."""
    return np.unpackbits((outcomes << 32 - n).astype(">u4")[..., None].view(np.uint8), -1, count=n)


def _costs(
    parts: tuple[Blocks, Blocks, Blocks], n: int, shots: int, mixed: bool
) -> tuple[float, float, float]:
    """Rough nanoseconds by trajectories, by Clifford strings and by a density matrix."""
    joint, within = len(parts[0].pairs), len(parts[1].pairs) + len(parts[2].pairs)
    side = 2 ** (n / 2)
    faulty = 1 if mixed else min(1, float(np.sum(1 - parts[0].eigenvalues.mean(axis=1))))
    by_vectors = (1 + faulty * shots) * (0.6 * joint + 1.5) * 2**n
    by_vectors += shots * (300 + 2**n * bool(within) + within * (side + 40))
    matrices = 2500 * sum(len(part.matrices) for part in parts)
    by_density = matrices + 3 * within * side**3
    if mixed or joint:
        by_density += (2 * joint + 0.06 * side) * 4**n
    return by_vectors, matrices + (joint + within) * 2**n, by_density


def _density_pays(preparation: Blocks, n: int, shots: int) -> bool:
    """Whether its density matrix costs less than the vectors of shots with several errors."""
    errors, blocks = float(np.sum(1 - preparation.eigenvalues.mean(axis=1))), len(preparation.pairs)
    several = 1 - (1 + errors) * np.exp(-errors)
    return bool((3 * blocks + 0.06 * 2**n) * 2**n < 0.15 * blocks * several * shots)
