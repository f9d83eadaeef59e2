"""The compiled simulator: the outcomes of the noisy Cirq circuits, without building them."""

from collections.abc import Sequence

import cirq
import numpy as np

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.fast import gate_errors
from fermion_shadow_chem.backends.fast.channels import Stages, apply_to_bits, apply_to_vectors
from fermion_shadow_chem.backends.fast.covariances import sample_covariance
from fermion_shadow_chem.backends.fast.inputs import Input, product_vectors
from fermion_shadow_chem.backends.fast.products import sample_product
from fermion_shadow_chem.backends.fast.vectors import apply_matchgates, sample_vectors
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.noise import GateNoise
from fermion_shadow_chem.noise.base import Supplies, supplies
from fermion_shadow_chem.protocols.settings import (
    ONE,
    Batch,
    Folds,
    Orthogonals,
    Permutations,
    Rotations,
    Settings,
)

# Shots are simulated in pieces whose matrices or vectors hold about this many numbers.
_PIECE = 2**17


def can_simulate(noise: Sequence[cirq.NoiseModel]) -> bool:
    """Whether these are the five channels and at most one model of Pauli noise on gates."""
    rest = [model for model in noise if not supplies(Supplies.CHANNEL, model)]
    return len(rest) <= 1 and supplies(Supplies.RATES, *rest)


class FastBackend(Backend):
    """Samples a vector, a CI matrix or a Gaussian state on ``n`` qubits, exact in distribution."""

    name = "fast"
    thread_safe = True
    circuits_are_costly = False

    @classmethod
    def build(cls, setup: Setup) -> "FastBackend":
        return cls(setup.state(), len(setup.qubits), setup.noise)

    def __init__(
        self,
        state: np.ndarray | GaussianState | SectorState,
        n: int,
        noise: Sequence[cirq.NoiseModel] = (),
    ) -> None:
        self._state, self._n = Input(state), n
        self._stages = Stages.of([model for model in noise if supplies(Supplies.CHANNEL, model)], n)
        gates = [model for model in noise if isinstance(model, GateNoise)]
        self._rates = (gates[0].qubit_rates(n), gates[0].pair_rates(n)) if gates else None
        self._determinants: dict[bytes, Input] = {}
        self._needs_vector = bool(self._stages.on_vectors or self._stages.angles.any())
        if self._needs_vector:
            self._state.vector()  # Refuses now if it is too large.

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """The bits, as (M, repetitions, n) uint8."""
        count, repetitions, n = len(batch.settings), batch.repetitions, self._n
        bits = np.empty((count * repetitions, n), np.uint8)
        step = max(1, _PIECE // n**2) if isinstance(batch.settings, Orthogonals) else 2**15
        if isinstance(batch.settings, Folds):  # A piece is then one setting, rotated once.
            step = repetitions
        for start in range(0, len(bits), step):
            stop = min(start + step, len(bits))
            rows = slice(start, stop) if repetitions == 1 else np.arange(start, stop) // repetitions
            piece = self._faulty(self._input(batch.inputs, rows), batch.settings[rows], rng)
            for model in self._stages.on_bits:
                apply_to_bits(model, piece, rng)
            bits[start:stop] = piece
        return bits.reshape(count, repetitions, n)

    def _input(self, codes: np.ndarray | None, rows: slice | np.ndarray) -> Input | np.ndarray:
        """One state for all rows, or a product state for each."""
        if codes is None:
            return self._state
        if len(codes) > 1 or codes.max() > ONE:
            return codes[rows] if len(codes) > 1 else codes
        if (key := codes.tobytes()) not in self._determinants:
            self._determinants[key] = Input(GaussianState.from_occupation(codes[0]))
        return self._determinants[key]

    def _faulty(
        self, state: Input | np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> np.ndarray:
        """A Pauli error on a gate is itself a matchgate, so it only changes the setting."""
        if self._rates is None:
            return self._measure(state, settings, rng)
        if isinstance(settings, Permutations):
            return self._measure(
                state, gate_errors.faulty_permutations(settings, *self._rates, rng), rng
            )
        if isinstance(settings, Orthogonals):
            return self._measure(
                state, gate_errors.faulty_orthogonals(settings, *self._rates, rng), rng
            )
        assert isinstance(settings, Rotations)
        bits = np.empty((len(settings), self._n), np.uint8)
        for start in range(0, len(bits), 2048):
            piece, out = settings[start : start + 2048], bits[start : start + 2048]
            rows, changed = gate_errors.faulty_rotations(piece, *self._rates, rng)
            faultless = np.setdiff1d(np.arange(len(piece)), rows, assume_unique=True)
            out[faultless] = self._measure(state, piece[faultless], rng)
            out[rows] = self._measure(state, changed, rng)
        return bits

    def _measure(
        self, state: Input | np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> np.ndarray:
        """The outcomes before the channels that act on bits."""
        if self._stages.matrix is None and not self._needs_vector:
            if isinstance(settings, Permutations):
                if isinstance(state, np.ndarray):
                    return sample_product(state, settings, rng)
                if state.occupation is not None:
                    return sample_product(state.occupation[None], settings, rng)
                if state.gaussian is None:
                    return state.superposition().sample(settings, rng)
            elif isinstance(settings, Rotations) and isinstance(state, Input):
                if state.occupation is not None and not state.occupation.any():
                    return settings.paulis & 1
                if (rotated := state.rotated(settings)) is not None:
                    return rotated.sample(settings, rng)
            elif isinstance(settings, Folds) and isinstance(state, Input):
                unitaries = settings.unitaries[settings.index[0]]
                if (bits := state.after_spin_rotations(unitaries, len(settings), rng)) is not None:
                    return bits
        per_shot = isinstance(state, np.ndarray) or self._stages.on_vectors
        step = max(1, _PIECE // (2**self._n if per_shot else 4 * self._n**2))
        bits = np.empty((len(settings), self._n), np.uint8)
        for start in range(0, len(bits), step):
            rows = slice(start, start + step)
            part = state[rows] if isinstance(state, np.ndarray) and len(state) > 1 else state
            bits[rows] = self._measure_any(part, settings[rows].matrices(), rng)
        return bits

    def _measure_any(
        self, state: Input | np.ndarray, q: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        stages = self._stages
        if isinstance(state, np.ndarray):
            vectors = product_vectors(state)
        elif state.gaussian is None or self._needs_vector:
            vectors = state.complex_vector()[None]
        else:
            q = q if stages.matrix is None else stages.matrix @ q
            return sample_covariance(state.gaussian.covariance, q, rng)
        if stages.on_vectors:
            vectors = np.broadcast_to(vectors, (len(q), vectors.shape[1])).copy()
            apply_matchgates(vectors, np.ascontiguousarray(q))
            for model in stages.on_vectors:
                apply_to_vectors(model, vectors, rng)
            q = np.broadcast_to(np.eye(2 * self._n), q.shape).copy()
        q = q if stages.matrix is None else stages.matrix @ q
        return sample_vectors(vectors, q, stages.angles, rng)
