"""Settings with their outcomes: all that a device hands back."""

from dataclasses import dataclass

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
