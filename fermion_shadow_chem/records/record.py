"""Settings with their outcomes: all that a device hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fermion_shadow_chem.protocols.settings import Batch


@dataclass(frozen=True)
class Record:
    """A batch of circuits and the bits that they gave.

    Attributes:
        batch: The M circuits.
        bits: (M, repetitions, n) uint8. Entry j is qubit j; 1 means Z = −1.
    """

    batch: Batch
    bits: np.ndarray

    def pieces(self) -> list["Record"]:
        """Itself, so that a reader need not tell it from an ``UnevenRecord``."""
        return [self]


@dataclass(frozen=True)
class UnevenRecord:
    """A batch whose circuits did not all return the shots that were asked for.

    Attributes:
        batch: The M circuits.
        shots: The (count, n) bits of each. A circuit that has not returned has none.
    """

    batch: Batch
    shots: Sequence[np.ndarray]

    def pieces(self) -> list[Record]:
        """Every shot, in records of neighbouring circuits that have equally many."""
        present = [row for row, bits in enumerate(self.shots) if len(bits)]
        groups = [(k, list(rows)) for k, rows in groupby(present, lambda row: len(self.shots[row]))]
        return [
            Record(rows_of(self.batch, rows, count), np.stack([self.shots[row] for row in rows]))
            for count, rows in groups
        ]


def record_of(batch: Batch, shots: Sequence[np.ndarray]) -> Record | UnevenRecord:
    """From the (count, n) bits of each circuit."""
    if all(len(bits) == batch.repetitions for bits in shots):
        return Record(batch, np.stack(shots))
    return UnevenRecord(batch, shots)


def rows_of(batch: Batch, rows: Sequence[int], repetitions: int) -> Batch:
    """Some circuits of a batch."""
    chosen, inputs, targets = np.array(rows), batch.inputs, batch.targets
    if inputs is not None and len(inputs) > 1:
        inputs = inputs[chosen]
    return Batch(
        batch.settings[chosen], repetitions, inputs, None if targets is None else targets[chosen]
    )
