"""Short circuits, with each monomial or rotation calibrated on its own."""

import math

import numpy as np

from fermion_shadow_chem.majorana.paulis import eigenstates
from fermion_shadow_chem.protocols.ensembles import uniform
from fermion_shadow_chem.protocols.protocol import Ensemble, Mitigation, Protocol, spread
from fermion_shadow_chem.protocols.settings import Batch, Rotations
from fermion_shadow_chem.protocols.streams import (
    STREAMS,
    TAILORED,
    TAILORED_CALIBRATION,
    UNIFORM,
    UNIFORM_CALIBRATION,
    Chunk,
)


class PerTerm(Mitigation):
    name = "per-term"
    calibrates = True
    highest_order = 2
    needs_priorities = True
    prefers_blocked_order = True
    least_calibration_circuits = None

    def obstacle(self, ensemble: Ensemble) -> str | None:
        if ensemble.discrete:
            return None
        return (
            "per-term mitigation needs settings that measure single monomials, which "
            f"{ensemble.name} settings do not. Use the clifford, spin or tailored ensemble"
        )

    def streams(self, ensemble: Ensemble) -> tuple[str, ...]:
        tailored = (TAILORED, TAILORED_CALIBRATION) if ensemble.has_design else ()
        return (UNIFORM, UNIFORM_CALIBRATION, *tailored)

    def calibration_shots(self, ensemble: Ensemble, shots: int, repetitions: int) -> int:
        return shots

    def circuits(
        self, estimation: int, calibration: int, rdm_share: float, n: int
    ) -> dict[str, int]:
        own = math.ceil(round(rdm_share * calibration, 6))
        return super().circuits(estimation, calibration, rdm_share, n) | {
            UNIFORM_CALIBRATION: own,
            TAILORED_CALIBRATION: calibration - own,
        }

    def _fewest(self, circuits: dict[str, int]) -> int:
        return min(circuits[TAILORED], circuits[TAILORED_CALIBRATION])

    def draw(self, protocol: Protocol, chunk: Chunk, rng: np.random.Generator) -> Batch:
        stream = STREAMS[chunk.stream]
        if stream.settings is Rotations:
            # Each rotation is calibrated on its own, so it keeps its shortest circuit.
            assert protocol.reference is not None
            inputs = protocol.reference[None] if stream.calibrates else None
            return Batch(protocol.rotations(chunk, rng, shuffled=False), chunk.repetitions, inputs)
        if not stream.calibrates:
            anywhere = np.full((chunk.size, 4), -1, np.int16)
            settings = uniform.short_permutations(anywhere, protocol.blocks, rng)
            return Batch(settings, chunk.repetitions)
        table, cumulative = protocol.calibration_targets
        targets = table[spread(chunk, cumulative)]
        settings = uniform.short_permutations(targets, protocol.blocks, rng)
        inputs = eigenstates(targets, protocol.n_qubits)[0]
        return Batch(settings, chunk.repetitions, inputs, targets)

    def stored_fields(self, stream: str) -> tuple[str, ...]:
        fields = {UNIFORM_CALIBRATION: ("inputs", "targets"), TAILORED_CALIBRATION: ("inputs",)}
        return fields.get(stream, ())

    def notes(self, ensemble: Ensemble) -> list[str]:
        if not ensemble.has_design:
            return []
        return [
            "With tailored rotations, per-term mitigation is biased: it removes what noise does "
            "to the Hartree–Fock determinant exactly, but only rescales the rest. With --ensemble "
            "clifford it is unbiased."
        ]

    @property
    def spreads_noise_evenly(self) -> bool:
        return False
