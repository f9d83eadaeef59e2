"""All the sums of one run."""

import copy
from collections.abc import Iterable, Sequence

import numpy as np

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.sums.groups import GroupSums
from fermion_shadow_chem.estimation.sums.monomial_sums import MonomialSums, TargetSums
from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.estimation.sums.vacuum_sums import FlipSums, VacuumSums
from fermion_shadow_chem.protocols import protocol as streams
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.records.record import Record

#: Counts are 32-bit integers, and a few circuits may hold all the shots.
MAX_REPETITIONS = 10**7
MAX_SHOTS = 10**10
# Records wait until they fill this many bytes of outcomes, so that threads seldom have to meet.
_WAITING_BYTES = 2**23
# A Haar setting is a whole matrix, so fewer of them may wait.
_HAAR_WEIGHT = 256


class Tally:
    """Sums for the monomials up to degree 2·``order``, or for ``listed`` ones (by qubit).

    Attributes:
        uniform, tailored: The sums of the two estimation streams.
        vacuum, flips, targets, determinant: Those of the calibration, whichever kind it is.
    """

    def __init__(
        self, protocol: Protocol, order: int = 2, listed: Sequence[np.ndarray] | None = None
    ) -> None:
        self.protocol = protocol
        tailored = protocol.ensemble == "tailored"
        paper, per_term = (protocol.mitigation == name for name in ("calibration", "per-term"))
        self.uniform = MonomialSums(protocol, order, listed)
        self.tailored = OccupationSums(protocol) if tailored else None
        self.vacuum = VacuumSums(protocol) if paper and not tailored else None
        self.flips = FlipSums(protocol) if paper and tailored else None
        self.targets = TargetSums(protocol) if per_term else None
        self.determinant = OccupationSums(protocol) if per_term and tailored else None
        by_stream = {
            streams.UNIFORM: self.uniform,
            streams.UNIFORM_CALIBRATION: self.vacuum or self.targets,
            streams.TAILORED: self.tailored,
            streams.TAILORED_CALIBRATION: self.flips or self.determinant,
        }
        self.streams: dict[str, GroupSums] = {
            name: sums for name, sums in by_stream.items() if sums is not None
        }

    def add(self, records: Iterable[tuple[str, Record]]) -> None:
        """Take (stream, record) pairs. The order within each stream decides the groups."""
        waiting: dict[str, list[Record]] = {name: [] for name in self.streams}
        held, weight = 0, 1 if self.uniform.discrete else _HAAR_WEIGHT
        for stream, record in records:
            waiting[stream].append(record)
            held += weight * record.bits.size
            if held >= _WAITING_BYTES:
                self._take(waiting)
                held = 0
        self._take(waiting)

    def _take(self, waiting: dict[str, list[Record]]) -> None:
        for stream, batch in waiting.items():
            if batch:
                self.streams[stream].add(batch)
                batch.clear()
            if self.shots(stream) > MAX_SHOTS:
                raise TooLargeError(f"One analysis takes at most {MAX_SHOTS:.0e} shots a stream.")

    def shrink(self) -> None:
        """Finish: take no more records, and little memory, so that many results can be kept."""
        for sums in self.streams.values():
            sums.shrink()

    def with_monomials(
        self, order: int, listed: Sequence[np.ndarray] | None, records: Sequence[Record]
    ) -> "Tally":
        """A tally that shares this one's calibration, and sums other monomials over ``records``."""
        other = copy.copy(self)
        other.uniform = MonomialSums(self.protocol, order, listed)
        other.uniform.add(records)
        other.streams = {**self.streams, streams.UNIFORM: other.uniform}
        return other

    @property
    def estimation_shots(self) -> int:
        return self.shots(streams.UNIFORM, streams.TAILORED)

    @property
    def estimation_circuits(self) -> int:
        return self.uniform.circuits + (self.tailored.circuits if self.tailored else 0)

    @property
    def calibration_shots(self) -> int:
        return self.shots(*streams.CALIBRATION_STREAMS)

    def shots(self, *names: str) -> int:
        """Shots so far in the named streams."""
        return sum(int(self.streams[name].shots.sum()) for name in names if name in self.streams)
