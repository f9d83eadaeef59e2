"""The size of a run's circuits."""

from dataclasses import dataclass

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import Folds
from fermion_shadow_chem.protocols.streams import Chunk

_SAMPLED_CIRCUITS = 8


@dataclass(frozen=True)
class CircuitSummary:
    """The circuits of a run with zne, pure-state or the compact state, before any folding.

    Attributes:
        state_cz: The two-qubit gates of the state's circuit.
        measurement_cz: The most that a measurement setting adds; without zne, of the first eight.
        depth: The layers of two-qubit gates in the deepest of these circuits.
        distance_from_fci: The energy of the ideal circuit minus that of FCI, in hartree, if known.
    """

    state_cz: int
    measurement_cz: int
    depth: int
    distance_from_fci: float | None = None


def summarise(assembly: Assembly, protocol: Protocol, distance: float | None) -> CircuitSummary:
    stream = protocol.mitigation.energy_streams(protocol.ensemble)[0]
    batch = protocol.draw(Chunk(stream, 0, _SAMPLED_CIRCUITS, 1))
    if isinstance(assembly, FoldedAssembly):
        assert isinstance(batch.settings, Folds)
        design = protocol.design
        rotations = batch.settings.unitaries[: None if design is None else len(design.orbitals)]
        whole = [assembly.unfolded(rotation) for rotation in rotations]
        own, most = len(assembly.state_cycles.pairs), max(len(c.pairs) for c in whole)
        return CircuitSummary(own, most - own, max(c.depth for c in whole), distance)
    gates, layers = np.max([_size(rest) for _, rest in assembly.sections(batch)], axis=0).tolist()
    own, own_layers = _size(assembly.preparation)
    return CircuitSummary(own, gates, own_layers + layers, distance)


def _size(circuit: cirq.Circuit) -> tuple[int, int]:
    counts = [sum(len(op.qubits) > 1 for op in moment) for moment in circuit]
    return sum(counts), int(np.count_nonzero(counts))
