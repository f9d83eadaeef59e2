"""A state as a run sees it, whatever it was made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem import circuits
from fermion_shadow_chem.backends.cirq.simulation import evolve
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.circuits.compact import CompactState
from fermion_shadow_chem.circuits.electrons import ElectronCounts, electron_counts
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.experiment.state_order import Convention, order_warning
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState

MAX_VECTOR_QUBITS = 26
MAX_MODES = 512


def mode_order(n: int, spin_order: str | None) -> np.ndarray:
    """The mode on each qubit."""
    if spin_order != "blocked":
        return np.arange(n)
    if n % 2:
        raise InputError(f"The blocked spin order needs an even number of modes, got {n}.")
    return np.r_[0:n:2, 1:n:2]


def reordered(vector: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The same fermionic state with the mode of qubit ``sources[j]`` on qubit j."""
    n = len(sources)
    if np.array_equal(sources, np.arange(n)):
        return vector
    old = np.flatnonzero(vector)
    new, crossings, placed = np.zeros_like(old), np.zeros(len(old), np.uint8), 0
    for source in sources.tolist():
        shift = n - 1 - source
        occupied = old >> shift & 1
        new = new << 1 | occupied
        crossings += np.bitwise_count(old & (placed & (1 << shift) - 1)) * occupied.astype(np.uint8)
        placed |= 1 << shift
    result = np.zeros_like(vector)
    result[new] = np.where(crossings & 1, -vector[old], vector[old])
    return result


@dataclass(frozen=True, eq=False)
class State:
    """A state of n modes.

    Attributes:
        label: Its name in the output.
        form: A vector or a Gaussian state in the public order of modes, a circuit, or a CI matrix
            whose vector would be too large.
        n_modes: n.
        qubits: For a circuit, its qubits in order.
        modes: For a circuit, the mode on each of them.
        compact: For a compact circuit, its gates and its last rotation apart.
        energy: Its exact energy, if that is known without simulating it.
        keeps_sector: Whether it has the molecule's N_α and N_β by construction.
        numbered: Whether its qubits are mere numbers, as Qiskit's are, and may go on a ladder.
        convention: For a user's vector or circuit, how its qubits were read.
        warnings: What was doubtful about that, whatever the molecule.
    """

    label: str
    form: np.ndarray | GaussianState | SectorState | cirq.Circuit
    n_modes: int
    qubits: tuple[cirq.Qid, ...] = ()
    modes: np.ndarray | None = None
    compact: CompactState | None = None
    energy: float | None = None
    keeps_sector: bool = False
    numbered: bool = False
    convention: Convention | None = None
    warnings: tuple[str, ...] = ()

    @property
    def has_gates(self) -> bool:
        """Whether a device can prepare it."""
        determinant = isinstance(self.form, GaussianState) and self.form.occupation is not None
        return determinant or isinstance(self.form, cirq.Circuit)

    @property
    def names_qubits(self) -> bool:
        """Whether a device should run it on its own qubits, and not on any line."""
        return bool(self.qubits) and (self.convention is not None or self.compact is not None)

    @cached_property
    def on_ladder(self) -> "State":
        """The state with numbered qubits on a ladder, if that spares its circuit all swaps."""
        if not self.numbered or not isinstance(self.form, cirq.Circuit):
            return self
        grid = dict(zip(self.qubits, cirq.GridQubit.rect(2, self.n_modes // 2), strict=True))
        pairs = (op.qubits for op in self.form.all_operations() if len(op.qubits) == 2)
        if not all(grid[a].is_adjacent(grid[b]) for a, b in pairs):
            return self
        circuit = self.form.transform_qubits(lambda qubit: grid[qubit])
        return replace(self, form=circuit, qubits=tuple(grid.values()), numbered=False)

    @property
    def is_blocked(self) -> bool:
        """Whether it is a circuit that ends with all α modes before all β modes."""
        return self.modes is not None and self.n_modes > 2 and bool(self.modes[1] == 2)

    @cached_property
    def simulable(self) -> np.ndarray | GaussianState | SectorState | None:
        """The state in the public order, unless it is a circuit too large or noisy for a vector."""
        if not isinstance(self.form, cirq.Circuit):
            return self.form
        if self.n_modes > MAX_VECTOR_QUBITS or not cirq.has_unitary(self.form):
            return None
        assert self.modes is not None
        return reordered(evolve(self.form, self.qubits, None), np.argsort(self.modes))

    @cached_property
    def electrons(self) -> ElectronCounts | None:
        """For a circuit, the mean and variance of its N_α and N_β, if its gates show them."""
        if not isinstance(self.form, cirq.Circuit):
            return None
        assert self.modes is not None
        return electron_counts(self.form, self.qubits, self.modes % 2)

    def doubts(self, molecule: Molecule, energy: float | None) -> list[str]:
        """``warnings``, and one if the state of this energy fits another convention much better."""
        if self.convention is None or energy is None:
            return list(self.warnings)
        raw = self.on_line(mode_order(self.n_modes, "blocked" if self.convention.blocked else None))
        assert isinstance(raw, np.ndarray)
        found = order_warning(molecule, raw, energy, self.convention)
        return [*self.warnings, *([found] if found else [])]

    def on_line(self, modes: np.ndarray) -> np.ndarray | GaussianState | SectorState:
        """``simulable`` with mode ``modes[j]`` on qubit j. Modes past the state's own are empty."""
        state, n, total = self.simulable, self.n_modes, len(modes)
        assert state is not None
        if isinstance(state, SectorState):  # It is measured by orbital, wherever the modes are.
            return state
        if isinstance(state, np.ndarray):
            state = reordered(state, modes[:n])
            return np.kron(state, np.eye(2 ** (total - n))[0]) if total > n else state
        covariance = np.kron(np.eye(total), [[0.0, 1.0], [-1.0, 0.0]])
        covariance[: 2 * n, : 2 * n] = state.covariance
        order = (2 * modes[:, None] + np.arange(2)).ravel()
        return GaussianState(covariance[np.ix_(order, order)])

    def for_cirq(self, modes: np.ndarray, line: Sequence[cirq.Qid]) -> cirq.Circuit | np.ndarray:
        """What prepares the state on ``line``: gates where there are any, else the vector."""
        if isinstance(self.form, cirq.Circuit):
            assert self.modes is not None
            own = line[: self.n_modes]
            circuit = self.form.transform_qubits(dict(zip(self.qubits, own, strict=True)))
            return circuit + circuits.reorder_circuit(self.modes, modes[: self.n_modes], own)
        state = self.on_line(modes)
        if isinstance(state, np.ndarray):
            return state
        if isinstance(state, SectorState):
            raise TooLargeError(
                f"A CI matrix on {self.n_modes} qubits has no gates, and is too large for Cirq. "
                "Give the state as a circuit; or use the fast backend, with depolarizing, damping "
                "or readout noise, or with gate:P and readout noise."
            )
        if state.occupation is None:
            return state.to_vector()
        return circuits.determinant_circuit(np.flatnonzero(state.occupation).tolist(), line)


def checked_size(size: int, expected: int | None, limit: int) -> int:
    if expected is not None and size != expected:
        raise InputError(f"The state has {size} qubits, but the molecule has {expected}.")
    if size > limit:
        raise TooLargeError(f"Such a state is limited to {limit} qubits, got {size}.")
    return size


def sector_state(given: Any, molecule: Molecule) -> SectorState:
    """From a normalised CI matrix in PySCF's layout."""
    matrix = np.asarray(given)
    norm = np.linalg.norm(matrix) if matrix.dtype.kind in "iufc" else np.nan
    if not abs(norm - 1) < 1e-5:
        raise InputError(f"The CI matrix has norm {norm:.6g}, not 1. Divide it by its norm.")
    matrix = np.array(matrix, complex if np.iscomplexobj(matrix) else float)
    electrons = molecule.n_alpha, molecule.n_beta
    return SectorState(matrix / np.linalg.norm(matrix), molecule.n_orbitals, electrons)
