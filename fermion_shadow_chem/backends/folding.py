"""The folded and twirled circuits of zero-noise extrapolation."""

from collections.abc import Iterator, Sequence
from itertools import chain

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.circuits import to_gateset
from fermion_shadow_chem.circuits.cycles import PAULIS, Cycles
from fermion_shadow_chem.circuits.devices import before_translation
from fermion_shadow_chem.circuits.pulses import VENDORS
from fermion_shadow_chem.circuits.rotations import rotation_steps
from fermion_shadow_chem.protocols.settings import Batch, Folds


class FoldedAssembly(Assembly):
    """A preparation that ends in blocked order, then an orbital rotation of each spin.

    Args:
        orbitals: For a compact state, which is compiled already: the orbitals that its qubits
            hold, as rows. Their rotation is merged into each measurement's.

    Attributes:
        state_cycles: The preparation. Its cycles begin every estimation circuit.
    """

    def __init__(
        self,
        preparation: cirq.Circuit,
        qubits: Sequence[cirq.Qid],
        gateset: str | None = None,
        orbitals: np.ndarray | None = None,
    ) -> None:
        if orbitals is None:
            preparation = before_translation(
                preparation, gateset if gateset in VENDORS else "cz", qubits
            )
        super().__init__(preparation, qubits, gateset, compile_preparation=False)
        self.state_cycles = Cycles.from_circuit(preparation, self.qubits)
        self._orbitals = np.eye(len(self.qubits) // 2) if orbitals is None else orbitals
        self._unfolded: dict[bytes, Cycles] = {}

    def unfolded(self, unitaries: np.ndarray) -> Cycles:
        """The state, and then the rotation (2, m, m) of the molecule's orbitals."""
        if (key := unitaries.astype(complex).tobytes()) not in self._unfolded:
            m = len(self._orbitals)
            rows = (rotation_steps(u @ self._orbitals.T, m * i) for i, u in enumerate(unitaries))
            measurement = Cycles.from_steps(chain.from_iterable(rows), 2 * m)
            self._unfolded[key] = self.state_cycles.then(measurement)
        return self._unfolded[key]

    def plain_cycles(self, batch: Batch) -> Iterator[tuple[Cycles, int]]:
        """Each circuit before it is folded and twirled, and its scale."""
        settings = batch.settings
        if isinstance(settings, Folds):
            for index, scale in zip(settings.index.tolist(), settings.scale.tolist(), strict=True):
                yield self.unfolded(settings.unitaries[index]), scale
        else:
            assert batch.inputs is not None
            for bits in batch.inputs:
                yield Cycles.from_steps(enumerate(PAULIS[bits]), len(bits)), 1

    def cycles(self, batch: Batch) -> Iterator[Cycles]:
        """Each circuit as it runs."""
        for row, (cycles, scale) in enumerate(self.plain_cycles(batch)):
            if isinstance(batch.settings, Folds):
                rng = np.random.default_rng(batch.settings.twirl[row])
                cycles = cycles.folded(scale).twirled(rng)
            yield cycles

    def sections(self, batch: Batch) -> Iterator[list[cirq.Circuit]]:
        """A section for each cycle, or a compiler would cancel the folds; then the last gates."""
        for cycles in self.cycles(batch):
            moments = cycles.moments(self.qubits)
            parts = [
                cirq.Circuit.from_moments(*moments[t : t + 2]) for t in range(0, len(moments), 2)
            ]
            yield parts if self.gateset in (None, "cz") else [*map(self._converted, parts)]

    def couplings(self) -> set[tuple[int, int]]:
        m = len(self._orbitals)
        rows = {(j, j + 1) for j in range(2 * m - 1) if j != m - 1}
        return self._preparation_couplings() | rows

    def _converted(self, section: cirq.Circuit) -> cirq.Circuit:
        assert self.gateset is not None
        return to_gateset(section, self.gateset)
