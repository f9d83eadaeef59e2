"""How many circuits each stream gets, and how they are cut into chunks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS
from fermion_shadow_chem.experiment.options import DEFAULT_SHOTS, Options
from fermion_shadow_chem.protocols import streams
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.protocol import (
    MAX_DEFAULT_CIRCUITS,
    Ensemble,
    Mitigation,
    Protocol,
)
from fermion_shadow_chem.protocols.streams import Chunk

_DEFAULT_RDM_SHARE = 0.1
_PILOT_REPETITIONS = 1000
_MOST_SHOTS_IN_A_CHUNK = 2**20
# On a device: circuits of a tailored design, in all and for each rotation.
_LEAST_TAILORED_CIRCUITS = 180
_CIRCUITS_PER_ROTATION = 8
# On a device with a target: the pilot's share of the circuits, and the size of later rounds.
_PILOTS_IN_THE_LIMIT = 5
_LEAST_ROUND = 250
_LEAST_CIRCUITS_LEFT = 300


@dataclass(frozen=True)
class Budget:
    """The shots of a run on ``n_qubits`` up to the end of a round.

    Attributes:
        repetitions: The shots of each of the round's circuits.
        calibration_repetitions: Those of its calibration circuits, if they get more.
        max_circuits: What all rounds together may run, if there is a limit.
        totals: The estimation and the calibration circuits, if earlier rounds had other
            repetitions, so that the shots do not tell.
    """

    mitigation: Mitigation
    n_qubits: int
    shots: int
    calibration_shots: int
    repetitions: int
    rdm_share: float
    calibration_repetitions: int | None = None
    max_circuits: int | None = None
    totals: tuple[int, int] | None = None

    @classmethod
    def of(
        cls, options: Options, ensemble: Ensemble, backend: type[Backend], n_qubits: int
    ) -> "Budget":
        """The whole run, or its first round if it has a target."""
        mitigation = options.method
        share = _DEFAULT_RDM_SHARE if options.rdm_share is None else options.rdm_share
        share = share if ensemble.has_design else 1.0
        shots, repetitions = _shots_and_repetitions(options, ensemble, backend, n_qubits)
        calibration = options.calibration_shots or mitigation.calibration_shots(
            ensemble, shots, repetitions
        )
        budget = cls(mitigation, n_qubits, shots, calibration, repetitions, share)
        # Settings, or shots with their repetitions, are the user's own number of circuits.
        stated = options.settings or (options.repetitions and (options.shots or not options.target))
        if backend.is_device and not stated:
            budget = budget._for_a_device(options, ensemble)
        if max(budget.repetitions, budget.calibration_repetitions or 0) > MAX_REPETITIONS:
            raise TooLargeError(f"A circuit is repeated at most {MAX_REPETITIONS:,} times.")
        return budget

    def circuits(self) -> dict[str, int]:
        """The number of circuits in each stream."""
        return self.mitigation.circuits(*self._totals(), self.rdm_share, self.n_qubits)

    def chunks(self, size: int, done: Mapping[str, int] | None = None) -> list[Chunk]:
        """The round's chunks, after the circuits of each stream that are ``done``."""
        done, wanted = done or {}, self.circuits()
        if self.max_circuits is not None:
            # A stream's share can fall as the total grows, so it may have more than it now needs.
            room = self.max_circuits - sum(done.values())
            for stream in sorted(wanted, key=wanted.__getitem__):
                more = min(max(wanted[stream] - done.get(stream, 0), 0), room)
                wanted[stream], room = done.get(stream, 0) + more, room - more
        calibrating = self.calibration_repetitions or self.repetitions
        repetitions = {
            stream: calibrating if streams.is_calibration(stream) else self.repetitions
            for stream in wanted
        }
        return next_chunks(done, wanted, size, repetitions)

    def extended(
        self, have: tuple[int, int], more: tuple[int, int], *, most_repetitions: int
    ) -> "Budget | None":
        """The round that adds ``more`` estimation and calibration shots to those that we ``have``.

        Under a limit, a round takes at most half of the circuits that are left, and repeats them
        more often, up to ``most_repetitions``. None if too few are left: a few circuits with most
        of the shots would widen the error bar.
        """
        shots, calibration = (had + extra for had, extra in zip(have, more, strict=True))
        result = replace(self, shots=shots, calibration_shots=calibration)
        if self.max_circuits is None:
            return result
        before, repetitions = self._totals(), self.repetitions
        left = self.max_circuits - sum(before)
        if most_repetitions > repetitions:
            if left < _LEAST_CIRCUITS_LEFT:
                return None
            left //= 2
            circuits = min(left - 2, max(self._needed_circuits(sum(more)), _LEAST_ROUND))
            repetitions = min(max(repetitions, math.ceil(sum(more) / circuits)), most_repetitions)
        added = [extra / repetitions for extra in more]
        fits = min(1, max(left - 2, 0) / max(sum(added), 1))
        estimation, calibrating = (
            count + math.ceil(fits * extra) for count, extra in zip(before, added, strict=True)
        )
        return replace(
            result,
            repetitions=repetitions,
            calibration_repetitions=None,
            totals=(estimation, calibrating),
        )

    def _totals(self) -> tuple[int, int]:
        if self.totals is not None:
            return self.totals
        estimation, calibration = (
            max(math.ceil(shots / repetitions), 2 * bool(shots))
            for shots, repetitions in (
                (self.shots, self.repetitions),
                (self.calibration_shots, self.calibration_repetitions or self.repetitions),
            )
        )
        return estimation, calibration

    def _needed_circuits(self, shots: int) -> int:
        """The estimation circuits beyond which the energy's error bar gains little."""
        most = self.mitigation.default_circuits(self.n_qubits, shots)
        if self.mitigation.always_repeats or self.rdm_share == 1:
            return most
        rotations = tailoring.rotation_count(self.n_qubits // 2)
        needed = max(_LEAST_TAILORED_CIRCUITS, _CIRCUITS_PER_ROTATION * rotations)
        # Where each rotation and monomial is calibrated by itself, half as many leave some out.
        needed *= 2 if self.mitigation.least_calibration_circuits is None else 1
        return min(math.ceil(round(needed / (1 - self.rdm_share), 6)), most)

    def _for_a_device(self, options: Options, ensemble: Ensemble) -> "Budget":
        """As few circuits as the method needs, because services charge for each."""
        mitigation, shots, limit = self.mitigation, self.shots, MAX_DEFAULT_CIRCUITS
        if mitigation.always_repeats:
            usual = self.calibration_shots
            if options.calibration_shots:
                usual = mitigation.calibration_shots(ensemble, shots, self.repetitions)
            repetitions = self.repetitions
        else:
            usual = mitigation.calibration_shots(ensemble, shots, 1)
            room = limit if options.target is None else limit // _PILOTS_IN_THE_LIMIT
            # Rounding up may add a circuit of each kind.
            circuits = min(self._needed_circuits(shots), (room - 2) * shots // (shots + usual))
            if options.target is not None and ensemble.has_design:
                circuits = max(circuits, min(self._needed_circuits(shots) // 2, limit // 4))
            repetitions = options.repetitions or math.ceil(shots / max(circuits, 2))
            if options.repetitions:
                shots = min(shots, max(circuits, 2) * repetitions)
                usual = mitigation.calibration_shots(ensemble, shots, 1)
        budget = replace(
            self, shots=shots, calibration_shots=usual, repetitions=repetitions, max_circuits=limit
        )
        if not options.calibration_shots:
            return budget
        # More calibration shots than usual go to the usual number of circuits.
        own = max(math.ceil(options.calibration_shots / budget._totals()[1]), repetitions)
        return replace(
            budget, calibration_shots=options.calibration_shots, calibration_repetitions=own
        )


def _shots_and_repetitions(
    options: Options, ensemble: Ensemble, backend: type[Backend], n_qubits: int
) -> tuple[int, int]:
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
    return shots, repetitions


def chunk_circuits(protocol: Protocol, backend: type[Backend], repetitions: int) -> int:
    """Circuits in a chunk, which is the unit of saving and of parallel work.

    A chunk's random numbers come from its position, so changing this changes seeded results.
    """
    if backend.circuits_are_costly:
        return max(1, min(100, _MOST_SHOTS_IN_A_CHUNK // repetitions))
    return max(1, protocol.ensemble.chunk_shots(protocol.n_qubits) // repetitions)


def next_chunks(
    done: Mapping[str, int],
    wanted: Mapping[str, int],
    size: int,
    repetitions: int | Mapping[str, int],
) -> list[Chunk]:
    """The chunks that bring each stream up to ``wanted``, interleaved evenly against drift."""
    placed = []
    for stream, stop in wanted.items():
        shots = repetitions if isinstance(repetitions, int) else repetitions[stream]
        step = max(min(size, _MOST_SHOTS_IN_A_CHUNK // max(shots, 1)), 1)
        starts = range(done.get(stream, 0), stop, step)
        for i, start in enumerate(starts):
            chunk = Chunk(stream, start, min(step, stop - start), shots)
            placed.append(((i + 0.5) / len(starts), chunk))
    return [chunk for _, chunk in sorted(placed, key=lambda pair: pair[0])]


def bias_variance(energy: PropagatedEstimate) -> float:
    """The square of the allowance for a bias."""
    return sum(
        float(part[0]) for name, part in energy.variances().items() if name.endswith("/bias")
    )


def shot_variances(
    energy: PropagatedEstimate, shots: int, calibration_shots: int
) -> tuple[float, float, float, float]:
    """V_e, V_c, U and B of stderr² = V_e / shots + V_c / calibration + U / calibration² + B.

    U allows for an error that no calibration shot happened to show. It decides the split when
    there is little noise. B allows for a bias, and no number of shots removes it.
    """
    parts = {name: float(part[0]) for name, part in energy.variances().items()}
    calibration = sum(part for name, part in parts.items() if streams.is_calibration(name))
    unseen = sum(part for name, part in parts.items() if name.endswith("calibration/unseen"))
    bias = bias_variance(energy)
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
