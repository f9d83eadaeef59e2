"""Which circuits a run measures, and the two objects that decide it: ensemble and mitigation."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fermion_shadow_chem.majorana.monomials import monomials
from fermion_shadow_chem.protocols.ensembles import uniform
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.protocols.settings import Batch, Permutations, Rotations, Settings
from fermion_shadow_chem.protocols.streams import (
    STREAMS,
    TAILORED,
    TAILORED_CALIBRATION,
    UNIFORM,
    UNIFORM_CALIBRATION,
    Chunk,
)

#: Unless told otherwise, Cirq and samplers get at most this many circuits, each repeated.
MAX_DEFAULT_CIRCUITS = 2000
#: Every rotation of a design gets this many circuits before shares count.
MIN_CIRCUITS_PER_ROTATION = 3
#: Share of per-term calibration that is spread evenly over all monomials, for the RDMs' sake.
_EVEN_CALIBRATION = 0.2


class _Named:
    """A method without parameters, so that two of one class are equal."""

    name: ClassVar[str]

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return self.name


class Ensemble(_Named, ABC):
    """A way to choose measurement settings.

    Attributes:
        settings: The class of its uniform settings, which decides how they are stored.
        n_species: 2 if each spin gets a matchgate of its own.
        has_design: Whether most shots go to the rotations of a ``Design``. The uniform settings
            then only complete the RDMs.
        keeps_electrons: Whether most settings conserve N_α and N_β, so that a shot shows them.
        pilot_shots: The first round of a run with a target.
        shots_per_calibration_shot: The default ratio.
    """

    settings: ClassVar[type] = Permutations
    n_species: ClassVar[int] = 1
    has_design: ClassVar[bool] = False
    keeps_electrons: ClassVar[bool] = False
    pilot_shots: ClassVar[int] = 20_000
    shots_per_calibration_shot: ClassVar[int] = 2

    @abstractmethod
    def draw(self, count: int, blocks: np.ndarray, rng: np.random.Generator) -> Settings:
        """Uniform settings. Each row of ``blocks`` lists the Majorana indices of one species."""

    @property
    def discrete(self) -> bool:
        """Whether a uniform setting measures single monomials."""
        return self.settings is Permutations

    @property
    def separates_spins(self) -> bool:
        """Whether circuits are shorter when the modes of one spin are neighbours."""
        return self.n_species == 2 or self.has_design

    def obstacle(self, n_orbitals: int, n_electrons: int, spin_free: bool) -> str | None:
        """Why the ensemble does not apply to such a molecule."""
        return None

    def chunk_shots(self, n: int) -> int:
        """Shots in a chunk of a simulation on n qubits. A change alters seeded results."""
        return 2**15 if n <= 16 else 2**12

    def setting_bytes(self, n: int) -> int:
        """The memory that one setting on n qubits takes."""
        return 6 * n


class Mitigation(_Named):
    """The circuits that a way of undoing noise needs. ``Correction`` is its other half.

    Attributes:
        ensemble: Its own settings, if it takes no others.
        calibrates: Whether it runs circuits on known states.
        highest_order: The highest k-RDM that it can correct.
        corrects: False if it leaves the noise in.
        needs_priorities: Whether the protocol must say how much each monomial matters.
        prefers_blocked_order: Whether it gains from short circuits for each spin.
        covers_preparation: Whether it undoes the noise of the state's circuit too. Its circuits
            are then twirled cycles, on qubits in blocked order.
        folds: Whether it runs each CZ several times, so that the state must have gates.
        always_repeats: Whether circuits are repeated on the fast backend too.
        least_calibration_circuits: The fewest that a plan proposes; None for as many as the state.
    """

    ensemble: ClassVar[Ensemble | None] = None
    calibrates: ClassVar[bool] = False
    highest_order: ClassVar[float] = math.inf
    corrects: ClassVar[bool] = True
    needs_priorities: ClassVar[bool] = False
    prefers_blocked_order: ClassVar[bool] = False
    covers_preparation: ClassVar[bool] = False
    folds: ClassVar[bool] = False
    always_repeats: ClassVar[bool] = False
    least_calibration_circuits: ClassVar[int | None] = 0

    def obstacle(self, ensemble: Ensemble) -> str | None:
        """Why it does not go with this ensemble."""
        return None

    def streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        """The streams that a run can have, in the order of their codes."""
        return (UNIFORM, TAILORED) if ensemble.has_design else (UNIFORM,)

    def energy_streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        """The streams that the energy cannot do without, the estimation stream first."""
        pair = (
            (TAILORED, TAILORED_CALIBRATION)
            if ensemble.has_design
            else (UNIFORM, UNIFORM_CALIBRATION)
        )
        return tuple(name for name in pair if name in self.streams(ensemble))

    def calibration_shots(self, ensemble: Ensemble, shots: int, repetitions: int) -> int:
        """The default, for so many shots on the state."""
        return 0

    def default_circuits(self, n: int, shots: int) -> int:
        """The most circuits on n qubits that the shots are spread over, where circuits repeat."""
        return MAX_DEFAULT_CIRCUITS

    def pilot_circuits(self, n: int) -> int:
        """The first round of a run with a target, for a method that always repeats circuits."""
        return MAX_DEFAULT_CIRCUITS // 4

    def random_fraction(self, n: int) -> float:
        """The share of accepted outcomes on n qubits that tailoring should expect to be random."""
        return 0.0

    def require_size(self, n: int) -> None:
        """Refuse more qubits than the method takes."""

    def fewest_shots(self, m: int, electrons: tuple[int, ...]) -> int:
        """Below which a run on m orbitals is warned of before it starts."""
        return 0

    def unitaries(self, n: int) -> np.ndarray | None:
        """What the protocol keeps as ``unitaries``."""
        return None

    def circuits(
        self, estimation: int, calibration: int, rdm_share: float, n: int
    ) -> dict[str, int]:
        """Divide circuits among the streams. ``rdm_share`` is 1 for a uniform ensemble."""
        uniform = math.ceil(round(rdm_share * estimation, 6))
        return {
            UNIFORM: uniform,
            UNIFORM_CALIBRATION: calibration * (rdm_share == 1),
            TAILORED: estimation - uniform,
            TAILORED_CALIBRATION: calibration * (rdm_share != 1),
        }

    def shortage(self, circuits: dict[str, int], rotations: int) -> str | None:
        """Why these circuits are too few for a design of so many rotations."""
        fewest, needed = self._fewest(circuits), MIN_CIRCUITS_PER_ROTATION * rotations
        if fewest >= needed:
            return None
        return f"its rotations need at least {needed} circuits in each stream, and get {fewest}"

    def _fewest(self, circuits: dict[str, int]) -> int:
        return circuits[TAILORED]

    def ancillas(self, ensemble: Ensemble, n: int, electrons: tuple[int, ...] | None) -> int:
        """Empty modes to add to the state's n."""
        return 0

    def allowed_ancillas(self, ensemble: Ensemble) -> tuple[int, ...]:
        """What ``ancillas`` can give."""
        return (0,)

    def draw(self, protocol: "Protocol", chunk: Chunk, rng: np.random.Generator) -> Batch:
        """The circuits of a chunk. Calibration circuits start from the vacuum."""
        stream, n = STREAMS[chunk.stream], protocol.n_qubits
        settings: Settings
        if stream.settings is Rotations:
            settings = protocol.rotations(chunk, rng, shuffled=True)
        else:
            settings = protocol.ensemble.draw(chunk.size, protocol.blocks, rng)
        inputs = np.zeros((1, n), np.uint8) if stream.calibrates else None
        return Batch(settings, chunk.repetitions, inputs)

    def stored_fields(self, stream: str) -> tuple[str, ...]:
        """Which of a batch's "inputs" and "targets" a run file keeps for this stream."""
        return ()

    def notes(self, ensemble: Ensemble) -> list[str]:
        """What a result says about the method."""
        return []

    def assumptions(self, ensemble: Ensemble) -> tuple[tuple[str, ...], list[str]]:
        """The properties that the method takes as given, and a note that says so."""
        if not (ensemble.has_design and self.corrects):
            return (), []
        return ("particle_number",), [
            "⟨N⟩ is assumed, not measured: the tailored ensemble takes the molecule's number of "
            "electrons as given. The clifford ensemble measures it."
        ]

    def obstacle_to_reuse(self, protocol: "Protocol") -> str | None:
        """Why shots that were taken for another mitigation cannot be read with this one."""
        return "it needs calibration circuits of its own"

    @property
    def spreads_noise_evenly(self) -> bool:
        """Whether its uniform settings give all monomials of one degree the same damping."""
        return True


@dataclass(frozen=True, eq=False)
class Protocol:
    """Everything that an experimenter decides before measuring.

    Attributes:
        ensemble: How settings are chosen.
        mitigation: How noise is undone.
        seed: Fixes all settings, and a simulator's noise and outcomes.
        modes: (n,), the mode on each qubit, as numbered in public (α even). The last ``ancillas``
            qubits hold empty modes that are not part of the system.
        ancillas: See ``modes``.
        electrons: Particles in each species, where known: (N,), or (N_α, N_β).
        reference: (n,) uint8 by qubit: a determinant that the state is guessed to resemble.
        design: The rotations of the tailored ensemble.
        priorities: For per-term calibration, how much each monomial of degree 2 and 4 matters.
        unitaries: (S, 2, m, m), complex rotations of each spin that complete the RDMs with zne.
        rdm_order: The highest spin-free RDM that the run keeps sums for.
        on_device: Whether the circuits go to a sampler or an export, with errors of any kind.
    """

    ensemble: Ensemble
    mitigation: Mitigation
    seed: int
    modes: np.ndarray
    ancillas: int = 0
    electrons: tuple[int, ...] | None = None
    reference: np.ndarray | None = None
    design: Design | None = None
    priorities: np.ndarray | None = None
    unitaries: np.ndarray | None = None
    rdm_order: int = 2
    on_device: bool = False

    @property
    def n_qubits(self) -> int:
        return len(self.modes)

    @property
    def n_modes(self) -> int:
        """Modes of the system under study."""
        return len(self.modes) - self.ancillas

    @property
    def streams(self) -> tuple[str, ...]:
        """The streams that a run with this protocol can have."""
        return self.mitigation.streams(self.ensemble)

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
        return self.modes % self.n_species

    @property
    def n_species(self) -> int:
        return self.ensemble.n_species

    @cached_property
    def blocks(self) -> np.ndarray:
        """The Majorana indices of each species, as rows."""
        return np.argsort(np.repeat(self.species, 2), kind="stable").reshape(self.n_species, -1)

    def rng(self, chunk: Chunk, *, outcomes: bool = False) -> np.random.Generator:
        """The generator for a chunk's settings, or for its simulated outcomes."""
        key = (STREAMS[chunk.stream].code, chunk.start, int(outcomes))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def draw(self, chunk: Chunk) -> Batch:
        """The circuits of a chunk. They depend on this protocol and the chunk alone."""
        return self.mitigation.draw(self, chunk, self.rng(chunk))

    def rotations(self, chunk: Chunk, rng: np.random.Generator, *, shuffled: bool) -> Rotations:
        """The design's rotations by their shares, with random Paulis and maybe a random order."""
        assert self.design is not None
        n = self.n_qubits
        index = allocate(chunk, self.design.shares, MIN_CIRCUITS_PER_ROTATION)
        if shuffled:
            order = uniform.permutations(chunk.size, np.arange(n)[None], rng)
        else:
            order = np.tile(np.arange(n, dtype=np.int16), (chunk.size, 1))
        paulis = rng.integers(0, 4, (chunk.size, n), dtype=np.uint8)
        return Rotations(
            self.design.orbitals, self.spin_modes, index.astype(np.int16), order, paulis
        )

    @cached_property
    def folded_rotations(self) -> np.ndarray:
        """The table of ``Folds``: the design's rotations on both spins, then ``unitaries``."""
        assert self.design is not None
        both = np.stack([self.design.orbitals] * 2, axis=1).astype(complex)
        return both if self.unitaries is None else np.concatenate([both, self.unitaries])

    @cached_property
    def calibration_targets(self) -> tuple[np.ndarray, np.ndarray]:
        """All monomials of degree 2 and 4, padded with −1, and their cumulative shares."""
        assert self.priorities is not None
        pairs, quartets = (monomials(self.n_qubits, k) for k in (1, 2))
        table = np.concatenate([np.pad(pairs, ((0, 0), (0, 2)), constant_values=-1), quartets])
        visible = np.sum(self.species[table // 2] * (table >= 0), axis=1) % 2 == 0
        shares = _EVEN_CALIBRATION * visible / visible.sum()
        if (total := self.priorities @ visible) > 0:
            shares += (1 - _EVEN_CALIBRATION) * visible * self.priorities / total
        return table.astype(np.int16), np.cumsum(shares)


def allocate(chunk: Chunk, shares: np.ndarray, least: int) -> np.ndarray:
    """A choice for each circuit: ``least`` rounds through all of them, then by their shares."""
    index = spread(chunk, np.cumsum(shares))
    first = np.arange(chunk.start, least * len(shares))[: chunk.size]
    index[: len(first)] = first % len(shares)
    return index


def spread(chunk: Chunk, cumulative: np.ndarray) -> np.ndarray:
    """Choices by the golden-ratio sequence: every prefix of a stream follows the shares closely."""
    steps = np.arange(chunk.start + 1, chunk.start + chunk.size + 1, dtype=np.uint64)
    points = (steps * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) * 2.0**-53
    return np.searchsorted(cumulative[:-1], points * cumulative[-1], side="right")
