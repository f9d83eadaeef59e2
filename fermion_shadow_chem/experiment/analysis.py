"""What takes a run's records and makes something of them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.experiment.preparation import Description
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import is_calibration
from fermion_shadow_chem.records.record import Record


class Analysis(ABC):
    """It takes records, gives its present error bar, and makes its result.

    Attributes:
        circuits: Those of each stream so far.
        estimation_shots: On the state.
        calibration_shots: On known states.
    """

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.circuits: Counter[str] = Counter()
        self.estimation_shots = self.calibration_shots = 0

    def add(self, records: Iterable[tuple[str, Record]]) -> None:
        """Take (stream, record) pairs."""

        def counted() -> Iterator[tuple[str, Record]]:
            for stream, record in records:
                circuits, repetitions, _ = record.bits.shape
                self.circuits[stream] += circuits
                if is_calibration(stream):
                    self.calibration_shots += circuits * repetitions
                else:
                    self.estimation_shots += circuits * repetitions
                yield stream, record

        self._take(counted())

    @abstractmethod
    def _take(self, records: Iterable[tuple[str, Record]]) -> None:
        """Keep what is needed of each record, which is not held afterwards."""

    @abstractmethod
    def energy(self, diagnostics: Diagnostics) -> PropagatedEstimate:
        """From the records so far. A run with a target asks for it after each round."""

    @abstractmethod
    def result(
        self,
        description: Description,
        target: float | None = None,
        diagnostics: Diagnostics | None = None,
    ) -> Any:
        """This ends the analysis. ``diagnostics`` may hold earlier warnings."""
