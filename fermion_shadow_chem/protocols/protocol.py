"""Which circuits a run measures: streams of settings, drawn in reproducible chunks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermion_shadow_chem.majorana.monomials import monomials
from fermion_shadow_chem.majorana.paulis import eigenstates
from fermion_shadow_chem.protocols.ensembles import uniform
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.protocols.settings import Batch, Rotations, Settings

ENSEMBLES = ("clifford", "haar", "spin", "tailored")
MITIGATIONS = ("calibration", "per-term", "symmetry", "none")

UNIFORM = "uniform"
UNIFORM_CALIBRATION = "uniform-calibration"
TAILORED = "tailored"
TAILORED_CALIBRATION = "tailored-calibration"
STREAMS = (UNIFORM, UNIFORM_CALIBRATION, TAILORED, TAILORED_CALIBRATION)
CALIBRATION_STREAMS = (UNIFORM_CALIBRATION, TAILORED_CALIBRATION)

#: Every rotation of a design gets this many circuits before shares count.
MIN_CIRCUITS_PER_ROTATION = 3
#: Share of per-term calibration that is spread evenly over all monomials, for the RDMs' sake.
_EVEN_CALIBRATION = 0.2


@dataclass(frozen=True)
class Chunk:
    """Circuits ``start`` … ``start + size − 1`` of a stream, each run ``repetitions`` times."""

    stream: str
    start: int
    size: int
    repetitions: int

    @property
    def shots(self) -> int:
        return self.size * self.repetitions


@dataclass(frozen=True, eq=False)
class Protocol:
    """Everything that an experimenter decides before measuring.

    Attributes:
        ensemble: One of ``ENSEMBLES``.
        mitigation: One of ``MITIGATIONS``.
        seed: Fixes all settings, and a simulator's noise and outcomes.
        modes: (n,), the mode on each qubit, as numbered in public (α even). The last ``ancillas``
            qubits hold empty modes that are not part of the system.
        ancillas: See ``modes``.
        electrons: Particles in each species, where known: (N,), or (N_α, N_β).
        reference: (n,) uint8 by qubit: a determinant that the state is guessed to resemble.
        design: The rotations of the tailored ensemble.
        priorities: For per-term calibration, how much each monomial of degree 2 and 4 matters.
    """

    ensemble: str
    mitigation: str
    seed: int
    modes: np.ndarray
    ancillas: int = 0
    electrons: tuple[int, ...] | None = None
    reference: np.ndarray | None = None
    design: Design | None = None
    priorities: np.ndarray | None = None

    @property
    def n_qubits(self) -> int:
        return len(self.modes)

    @property
    def n_modes(self) -> int:
        """Modes of the system under study."""
        return len(self.modes) - self.ancillas

    @cached_property
    def qubit_of_mode(self) -> np.ndarray:
        return np.argsort(self.modes)

    @cached_property
    def spin_modes(self) -> np.ndarray:
        """(2, m): the qubit of spin σ of orbital p."""
        return np.ascontiguousarray(self.qubit_of_mode.reshape(-1, 2).T)

    @cached_property
    def species(self) -> np.ndarray:
        """(n,): which of the independent uniform matchgates acts on each qubit."""
        return self.modes % 2 if self.ensemble == "spin" else np.zeros_like(self.modes)

    @property
    def n_species(self) -> int:
        return 2 if self.ensemble == "spin" else 1

    def rng(self, chunk: Chunk, *, outcomes: bool = False) -> np.random.Generator:
        """The generator for a chunk's settings, or for its simulated outcomes."""
        key = (STREAMS.index(chunk.stream), chunk.start, int(outcomes))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def draw(self, chunk: Chunk) -> Batch:
        """The circuits of a chunk. They depend on this protocol and the chunk alone."""
        rng = self.rng(chunk)
        per_term = self.mitigation == "per-term"
        calibrating = chunk.stream in CALIBRATION_STREAMS
        inputs = np.zeros((1, self.n_qubits), np.uint8) if calibrating else None
        blocks = np.argsort(np.repeat(self.species, 2), kind="stable").reshape(self.n_species, -1)
        settings: Settings
        if chunk.stream in (TAILORED, TAILORED_CALIBRATION):
            settings = self._rotations(chunk, rng)
            if calibrating and per_term:
                assert self.reference is not None
                inputs = self.reference[None]
        elif self.ensemble == "haar":
            settings = uniform.haar(chunk.size, self.n_qubits, rng)
        elif not per_term:
            settings = uniform.signed_permutations(chunk.size, blocks, rng)
        elif calibrating:
            table, cumulative = self._calibration_targets
            targets = table[_spread(chunk, cumulative)]
            inputs = eigenstates(targets, self.n_qubits)[0]
            settings = uniform.short_permutations(targets, blocks, rng)
            return Batch(settings, chunk.repetitions, inputs, targets)
        else:
            anywhere = np.full((chunk.size, 4), -1, np.int16)
            settings = uniform.short_permutations(anywhere, blocks, rng)
        return Batch(settings, chunk.repetitions, inputs)

    def _rotations(self, chunk: Chunk, rng: np.random.Generator) -> Rotations:
        assert self.design is not None
        n, count = self.n_qubits, len(self.design.shares)
        index = _spread(chunk, np.cumsum(self.design.shares))
        first = np.arange(chunk.start, MIN_CIRCUITS_PER_ROTATION * count)[: chunk.size]
        index[: len(first)] = first % count
        if self.mitigation == "per-term":
            # Each rotation is calibrated on its own, so it keeps its shortest circuit.
            order = np.tile(np.arange(n, dtype=np.int16), (chunk.size, 1))
        else:
            order = uniform.permutations(chunk.size, np.arange(n)[None], rng)
        paulis = rng.integers(0, 4, (chunk.size, n), dtype=np.uint8)
        return Rotations(
            self.design.orbitals, self.spin_modes, index.astype(np.int16), order, paulis
        )

    @cached_property
    def _calibration_targets(self) -> tuple[np.ndarray, np.ndarray]:
        """All monomials of degree 2 and 4, padded with −1, and their cumulative shares."""
        assert self.priorities is not None
        pairs, quartets = (monomials(self.n_qubits, k) for k in (1, 2))
        table = np.concatenate([np.pad(pairs, ((0, 0), (0, 2)), constant_values=-1), quartets])
        visible = np.sum(self.species[table // 2] * (table >= 0), axis=1) % 2 == 0
        shares = _EVEN_CALIBRATION * visible / visible.sum()
        if (total := self.priorities @ visible) > 0:
            shares += (1 - _EVEN_CALIBRATION) * visible * self.priorities / total
        return table.astype(np.int16), np.cumsum(shares)


def _spread(chunk: Chunk, cumulative: np.ndarray) -> np.ndarray:
    """Choices by the golden-ratio sequence: every prefix of a stream follows the shares closely."""
    steps = np.arange(chunk.start + 1, chunk.start + chunk.size + 1, dtype=np.uint64)
    points = (steps * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) * 2.0**-53
    return np.searchsorted(cumulative[:-1], points * cumulative[-1], side="right")
