"""All the sums of one run."""

from collections.abc import Iterable, Sequence

import numpy as np

from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.corrections.base import Correction
from fermion_shadow_chem.estimation.corrections.registry import CORRECTIONS
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.sums.groups import GroupSums
from fermion_shadow_chem.estimation.sums.monomial_sums import MonomialSums
from fermion_shadow_chem.estimation.sums.sector_sums import SectorSums
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import STREAMS, UNIFORM
from fermion_shadow_chem.records.record import Record

#: Counts are 32-bit integers, and a few circuits may hold all the shots.
MAX_REPETITIONS = 10**7
MAX_SHOTS = 10**10
# Records wait until they fill this many bytes of outcomes, so that threads seldom have to meet.
_WAITING_BYTES = 2**23
# A Haar setting is a whole matrix, so fewer of them may wait.
_HAAR_WEIGHT = 256


class _Sums(dict[str, GroupSums]):
    """The sums of each stream, made when they are first asked for."""

    def __init__(self, protocol: Protocol, order: int, listed: Sequence[np.ndarray] | None) -> None:
        self._protocol, self._order, self._listed = protocol, order, listed

    def __missing__(self, stream: str) -> GroupSums:
        kind = CORRECTIONS[self._protocol.mitigation.name]
        self[stream] = kind.empty_sums(self._protocol, self._order, self._listed)[stream]()
        return self[stream]


class Tally:
    """Sums for the monomials up to degree 2·``order``, or for ``listed`` ones (by qubit).

    Attributes:
        streams: The sums of each stream that has any.
        sector: If the protocol asks for 3- and 4-RDMs, further sums over the uniform stream.
    """

    def __init__(
        self, protocol: Protocol, order: int = 2, listed: Sequence[np.ndarray] | None = None
    ) -> None:
        self.protocol = protocol
        self.streams: dict[str, GroupSums] = _Sums(protocol, order, listed)
        self.sector: SectorSums | None = None

    @property
    def uniform(self) -> MonomialSums:
        sums = self.streams[UNIFORM]
        assert isinstance(sums, MonomialSums)
        return sums

    def correction(self, method: Method) -> Correction:
        """The run's mitigation on these sums or, if the method says so, none."""
        own = CORRECTIONS[self.protocol.mitigation.name](self.protocol, self.streams, method)
        return own if method.mitigate else own.uncorrected()

    def add(self, records: Iterable[tuple[str, Record]]) -> None:
        """Take (stream, record) pairs. The order within each stream decides the groups."""
        waiting: dict[str, list[Record]] = {name: [] for name in self.protocol.streams}
        if self.protocol.rdm_order > 2 and self.sector is None:
            self.sector = SectorSums(self.protocol)
        held, weight = 0, 1 if self.protocol.ensemble.discrete else _HAAR_WEIGHT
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
                if self.sector is not None and stream == UNIFORM:
                    self.sector.add(batch)
                batch.clear()
            if self.shots(stream) > MAX_SHOTS:
                raise TooLargeError(f"One analysis takes at most {MAX_SHOTS:.0e} shots a stream.")

    def shrink(self) -> None:
        """Finish: take no more records, and little memory, so that many results can be kept."""
        for sums in self.streams.values():
            sums.shrink()
        if self.sector is not None:
            self.sector.shrink()

    def with_monomials(
        self, order: int, listed: Sequence[np.ndarray] | None, records: Sequence[Record]
    ) -> "Tally":
        """A tally that shares this one's calibration, and sums other monomials over ``records``."""
        other = Tally(self.protocol, order, listed)
        other.streams.update({name: s for name, s in self.streams.items() if name != UNIFORM})
        other.uniform.add(records)
        return other

    @property
    def estimation_shots(self) -> int:
        return self.shots(*self._names(calibrates=False))

    @property
    def estimation_circuits(self) -> int:
        return sum(self.streams[name].circuits for name in self._names(calibrates=False))

    @property
    def calibration_shots(self) -> int:
        return self.shots(*self._names(calibrates=True))

    def shots(self, *names: str) -> int:
        """Shots so far in the named streams."""
        return sum(int(self.streams[name].shots.sum()) for name in names if name in self.streams)

    def _names(self, *, calibrates: bool) -> list[str]:
        return [name for name in self.streams if STREAMS[name].calibrates == calibrates]
