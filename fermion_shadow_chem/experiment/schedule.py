"""How many circuits each stream gets, and how they are cut into chunks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.linear import Linear
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS
from fermion_shadow_chem.experiment.options import DEFAULT_SHOTS, Options
from fermion_shadow_chem.protocols import streams
from fermion_shadow_chem.protocols.protocol import Ensemble, Mitigation, Protocol
from fermion_shadow_chem.protocols.streams import Chunk

_DEFAULT_RDM_SHARE = 0.1
_PILOT_REPETITIONS = 1000


@dataclass(frozen=True)
class Budget:
    """The shots of a run on ``n_qubits``, or of its first round if it has a target."""

    mitigation: Mitigation
    n_qubits: int
    shots: int
    calibration_shots: int
    repetitions: int
    rdm_share: float

    @classmethod
    def of(
        cls, options: Options, ensemble: Ensemble, backend: type[Backend], n_qubits: int
    ) -> "Budget":
        mitigation = options.method
        shots = options.shots or DEFAULT_SHOTS
        repetitions = options.repetitions or 1
        if options.target is not None and mitigation.always_repeats:
            repetitions = options.repetitions or _PILOT_REPETITIONS
            shots = repetitions * mitigation.pilot_circuits(n_qubits)
            if options.shots and shots > options.shots // 2:
                circuits = mitigation.pilot_circuits(n_qubits)
                repetitions = options.repetitions or max(options.shots // (2 * circuits), 1)
                shots = min(repetitions * circuits, options.shots // 2)
        elif options.target is not None:
            pilot = max(ensemble.pilot_shots, 500 * repetitions)
            shots = min(pilot, options.shots // 2) if options.shots else pilot
        elif options.settings:
            repetitions = math.ceil(shots / options.settings)
            shots = options.settings * repetitions
        elif (backend.circuits_are_costly or mitigation.always_repeats) and not options.repetitions:
            repetitions = math.ceil(shots / mitigation.default_circuits(n_qubits, shots))
        if repetitions > MAX_REPETITIONS:
            raise TooLargeError(f"A circuit is repeated at most {MAX_REPETITIONS:,} times.")
        calibration = options.calibration_shots or mitigation.calibration_shots(
            ensemble, shots, repetitions
        )
        share = _DEFAULT_RDM_SHARE if options.rdm_share is None else options.rdm_share
        share = share if ensemble.has_design else 1.0
        return cls(mitigation, n_qubits, shots, calibration, repetitions, share)

    def circuits(self) -> dict[str, int]:
        """The number of circuits in each stream."""
        estimation, calibration = (
            max(math.ceil(count / self.repetitions), 2 * bool(count))
            for count in (self.shots, self.calibration_shots)
        )
        return self.mitigation.circuits(estimation, calibration, self.rdm_share, self.n_qubits)


def chunk_circuits(protocol: Protocol, backend: type[Backend], repetitions: int) -> int:
    """Circuits in a chunk, which is the unit of saving and of parallel work.

    A chunk's random numbers come from its position, so changing this changes seeded results.
    """
    if backend.circuits_are_costly:
        return max(1, min(100, 2**20 // repetitions))
    return max(1, protocol.ensemble.chunk_shots(protocol.n_qubits) // repetitions)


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


def shot_variances(
    energy: Linear, shots: int, calibration_shots: int
) -> tuple[float, float, float, float]:
    """V_e, V_c, U and B of stderr² = V_e / shots + V_c / calibration + U / calibration² + B.

    U allows for an error that no calibration shot happened to show. It decides the split when
    there is little noise. B allows for a bias, and no number of shots removes it.
    """
    parts = {name: float(part[0]) for name, part in energy.variances().items()}
    calibration = sum(part for name, part in parts.items() if streams.is_calibration(name))
    unseen = sum(part for name, part in parts.items() if name.endswith("calibration/unseen"))
    bias = sum(part for name, part in parts.items() if name.endswith("/bias"))
    estimation = max(energy.scalars()[0].stderr ** 2 - calibration - bias, 0.0)
    return (
        estimation * shots,
        (calibration - unseen) * calibration_shots,
        unseen * calibration_shots**2,
        bias,
    )


def best_split(estimation: float, calibration: float, target: float) -> tuple[int, int]:
    """The fewest shots that reach ``target``: each kind in proportion to the root of its V."""
    roots = math.sqrt(estimation), math.sqrt(calibration)
    shots, calibration_shots = (
        math.ceil(min(r * sum(roots) / target / target, 1e30)) for r in roots
    )
    return shots, calibration_shots
