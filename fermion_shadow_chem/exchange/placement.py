"""Find calibration counts that belong to another circuit, which would pass for strong noise."""

from collections import defaultdict

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.bit_order import ideal_means
from fermion_shadow_chem.protocols.settings import Batch

_SIGNIFICANCE = 5.0
# A qubit judges a circuit only if it gives most others at least this much of their signal.
_LEAST_SIGNAL = 0.5


class PlacementCheck:
    """Compares each bit that a calibration circuit fixes with that bit in the other circuits.

    Noise damps a qubit's signal about alike in all. Counts of another circuit turn it round, or
    leave next to none.
    """

    def __init__(self) -> None:
        #: By qubit and ideal sign: the circuit's name, its signal, its shots, whether it has gates.
        self._signals: dict[tuple[int, int], list[tuple[str, float, int, bool]]] = defaultdict(list)

    def add(self, name: str, circuit: Batch, outcomes: np.ndarray, counts: np.ndarray) -> None:
        """``outcomes`` (K, n) are the distinct bits of one circuit."""
        ideal, shots = np.diag(ideal_means(circuit)), int(counts.sum())
        signals = ideal * (counts @ (1.0 - 2.0 * outcomes)) / shots
        matrix = circuit.settings.matrices()[0]
        has_gates = not np.array_equal(matrix, np.eye(len(matrix)))
        for qubit in np.flatnonzero(np.abs(ideal) > 1 - 1e-9).tolist():
            self._signals[qubit, round(ideal[qubit])].append(
                (name, signals[qubit], shots, has_gates)
            )

    def verdict(self) -> list[str]:
        """Refuses circuits without gates that do not fit. With gates, noise may differ: warns."""
        certain, doubtful = set[str](), set[str]()
        for (qubit, sign), rows in self._signals.items():
            # With few circuits for each value of the bit, those for the other value must help.
            peers = rows if len(rows) > 2 else rows + self._signals.get((qubit, -sign), [])
            typical = float(np.median([signal for _, signal, _, _ in peers]))
            for name, signal, shots, has_gates in rows if typical > _LEAST_SIGNAL else ():
                least = -typical / 2 if has_gates else typical / 2
                if signal + _SIGNIFICANCE / np.sqrt(shots) < least:
                    (doubtful if has_gates else certain).add(name)
        if certain:
            raise InputError(_message(certain))
        return [_message(doubtful)] if doubtful else []


def _message(names: set[str]) -> str:
    listed = ", ".join(sorted(names)[:5]) + ", …" * (len(names) > 5)
    return (
        f"The counts of {listed} do not fit that circuit: it calibrates, and its known bits come "
        "out wrong, unlike those of the other calibration circuits. Results have probably changed "
        "places. Check their order, or name each by its circuit."
    )
