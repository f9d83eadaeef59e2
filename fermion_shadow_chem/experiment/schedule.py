"""How many circuits each stream gets, and how they are cut into chunks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.linear import Linear
from fermion_shadow_chem.estimation.sums.tally import MAX_REPETITIONS
from fermion_shadow_chem.experiment.options import DEFAULT_SHOTS, Options
from fermion_shadow_chem.protocols import protocol as streams
from fermion_shadow_chem.protocols.protocol import Chunk, Protocol

#: Unless told otherwise, Cirq and samplers get at most this many circuits, each repeated.
MAX_DEFAULT_CIRCUITS = 2000
_DEFAULT_RDM_SHARE = 0.1
_LEAST_CALIBRATION = 1000
_LEAST_CALIBRATION_CIRCUITS = 200


@dataclass(frozen=True)
class Budget:
    """The shots of a run, or of its first round if it has a target."""

    shots: int
    calibration_shots: int
    repetitions: int
    rdm_share: float

    @classmethod
    def of(cls, options: Options, ensemble: str, backend: str) -> "Budget":
        tailored, per_term = ensemble == "tailored", options.mitigation == "per-term"
        shots = options.shots or DEFAULT_SHOTS
        repetitions = options.repetitions or 1
        if options.target is not None:
            pilot = max(4000 if tailored else 20_000, 500 * repetitions)
            shots = min(pilot, options.shots // 2) if options.shots else pilot
        elif options.settings:
            repetitions = math.ceil(shots / options.settings)
            shots = options.settings * repetitions
        elif backend != "fast" and not options.repetitions:
            repetitions = math.ceil(shots / MAX_DEFAULT_CIRCUITS)
        if repetitions > MAX_REPETITIONS:
            raise TooLargeError(f"A circuit is repeated at most {MAX_REPETITIONS:,} times.")
        calibration = options.calibration_shots or 0
        if options.calibrates and not calibration:
            least = max(_LEAST_CALIBRATION, _LEAST_CALIBRATION_CIRCUITS * repetitions)
            calibration = (
                shots if per_term else max(shots // (4 if tailored else 2), min(least, shots))
            )
        share = _DEFAULT_RDM_SHARE if options.rdm_share is None else options.rdm_share
        return cls(shots, calibration, repetitions, share if tailored else 1.0)

    def circuits(self, per_term: bool) -> dict[str, int]:
        """The number of circuits in each stream."""
        total, calibration = (
            max(math.ceil(count / self.repetitions), 2 * bool(count))
            for count in (self.shots, self.calibration_shots)
        )
        uniform = math.ceil(round(self.rdm_share * total, 6))
        # Twirled rotations on the vacuum give the B_k that uniform settings need as well.
        share = self.rdm_share if per_term or self.rdm_share == 1 else 0
        uniform_calibration = math.ceil(round(share * calibration, 6))
        return {
            streams.UNIFORM: uniform,
            streams.UNIFORM_CALIBRATION: uniform_calibration,
            streams.TAILORED: total - uniform,
            streams.TAILORED_CALIBRATION: calibration - uniform_calibration,
        }


def chunk_circuits(protocol: Protocol, backend: str, repetitions: int) -> int:
    """Circuits in a chunk, which is the unit of saving and of parallel work.

    A chunk's random numbers come from its position, so changing this changes seeded results.
    """
    n = protocol.n_qubits
    if backend != "fast":
        return max(1, min(100, 2**20 // repetitions))
    if protocol.ensemble == "haar":
        return max(1, 2**17 // n**2 // repetitions)
    return max(1, (2**15 if n <= 16 else 2**12) // repetitions)


def next_chunks(
    done: Mapping[str, int], wanted: Mapping[str, int], size: int, repetitions: int
) -> list[Chunk]:
    """The chunks that bring each stream up to ``wanted``, interleaved evenly against drift."""
    placed = []
    for stream, stop in wanted.items():
        starts = range(done.get(stream, 0), stop, size)
        for i, start in enumerate(starts):
            chunk = Chunk(stream, start, min(size, stop - start), repetitions)
            placed.append(((i + 0.5) / len(starts), chunk))
    return [chunk for _, chunk in sorted(placed, key=lambda pair: pair[0])]


def shot_variances(energy: Linear, shots: int, calibration_shots: int) -> tuple[float, float]:
    """V_e and V_c of stderr² = V_e / shots + V_c / calibration_shots."""
    total = energy.scalars()[0].stderr ** 2
    parts = energy.variances()
    calibration = sum(float(part[0]) for name, part in parts.items() if "calibration" in name)
    return max(total - calibration, 0.0) * shots, calibration * calibration_shots


def best_split(estimation: float, calibration: float, target: float) -> tuple[int, int]:
    """The fewest shots that reach ``target``: each kind in proportion to the root of its V."""
    roots = math.sqrt(estimation), math.sqrt(calibration)
    shots, calibration_shots = (
        math.ceil(min(r * sum(roots) / target / target, 1e30)) for r in roots
    )
    return shots, calibration_shots
