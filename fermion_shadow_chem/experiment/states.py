"""The state under study, from any of the forms in which a user may give it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem import circuits
from fermion_shadow_chem.backends.cirq.simulation import evolve
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.circuits.checks import distinct_qubits, preparation_circuit, unit_vector
from fermion_shadow_chem.circuits.compact import DEFAULT_TOLERANCE, CompactState
from fermion_shadow_chem.circuits.files import read_circuit
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import from_qiskit, is_qiskit_circuit
from fermion_shadow_chem.circuits.orbital_rotation import orbital_rotation_circuit
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.experiment import state_vectors
from fermion_shadow_chem.experiment.ci_states import sector_state
from fermion_shadow_chem.experiment.compact import compact_state_of
from fermion_shadow_chem.experiment.state_order import Convention, order_warning
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState

MAX_VECTOR_QUBITS = 26
MAX_MODES = 512
NAMED_STATES = ("fci", "hf", "uccsd", "compact")


def layout(n: int, spin_order: str | None) -> np.ndarray:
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
        compact: For the state "compact", its circuit and its last rotation apart.
        convention: For a user's vector or circuit, how its qubits were read.
        warnings: What was doubtful about that, whatever the molecule.
    """

    label: str
    form: np.ndarray | GaussianState | SectorState | cirq.Circuit
    n_modes: int
    qubits: tuple[cirq.Qid, ...] = ()
    modes: np.ndarray | None = None
    compact: CompactState | None = None
    convention: Convention | None = None
    warnings: tuple[str, ...] = ()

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

    def doubts(self, molecule: Molecule, energy: float | None) -> list[str]:
        """``warnings``, and one if the state of this energy fits another convention much better."""
        if self.convention is None or energy is None:
            return list(self.warnings)
        raw = self.on_line(layout(self.n_modes, "blocked" if self.convention.blocked else None))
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
        assert not isinstance(state, SectorState)  # ``prepare`` keeps it to the fast backend.
        if state.occupation is None:
            return state.to_vector()
        return circuits.determinant_circuit(np.flatnonzero(state.occupation).tolist(), line)


def resolve_state(
    given: Any,
    molecule: Molecule | None,
    qubits: Sequence[cirq.Qid] | None,
    spin_order: str | None,
    compact_layout: str = "ladder",
    *,
    bit_order: str | None = None,
    tolerance: float | None = None,
    max_cz: int | None = None,
) -> State:
    """Check a state. A user's circuit, vector or Gaussian state is taken in ``spin_order``.

    That is interleaved by default, but blocked for Qiskit's objects in Qiskit's order of bits, as
    in Qiskit Nature and ffsim. A CI matrix has one convention only.
    """
    n, stated = None if molecule is None else molecule.n_qubits, spin_order is not None
    if isinstance(given, str) and given in NAMED_STATES:
        if molecule is None:
            raise InputError(f"The state {given!r} needs a molecule. Use estimate_energy.")
        return _named(given, molecule, compact_layout, tolerance or DEFAULT_TOLERANCE, max_cz)
    if isinstance(given, str | os.PathLike):
        if not os.path.exists(given):
            raise InputError(
                "state must be fci, hf, uccsd, compact, or a circuit in Cirq JSON or OpenQASM; "
                f"{os.fspath(given)!r} is none."
            )
        given = read_circuit(given)
    elif is_qiskit_circuit(given):
        spin_order = spin_order or "blocked"
    if is_qiskit_circuit(given):
        ladder = n is not None and compact_layout == "ladder" and spin_order == "blocked"
        given = _placed(from_qiskit(given), n, qubits, ladder)
    if isinstance(given, cirq.AbstractCircuit):
        convention = Convention(spin_order == "blocked", stated=stated, circuit=True)
        return replace(_from_circuit(given, n, qubits, spin_order), convention=convention)
    if isinstance(given, GaussianState):
        size = _checked_size(given.n_modes, n, MAX_MODES)
        order = (2 * np.argsort(layout(size, spin_order))[:, None] + np.arange(2)).ravel()
        return State("gaussian", GaussianState(given.covariance[np.ix_(order, order)]), size)
    if (ci := state_vectors.ci_sector(given, molecule)) is not None:
        own = molecule and (molecule.n_orbitals, molecule.n_alpha, molecule.n_beta)
        if molecule is not None and ci == own and molecule.n_qubits > MAX_VECTOR_QUBITS:
            matrix = np.reshape(getattr(given, "vec", given), state_vectors.ci_shape(molecule))
            return _in_sector("vector", matrix, molecule)
        size = _checked_size(2 * ci[0], n, MAX_VECTOR_QUBITS)
        vector = unit_vector(state_vectors.from_ci_matrix(given, *ci), size)
        return State("vector", vector, size, convention=Convention(True, stated=True, ci=True))
    return _from_vector(given, molecule, spin_order, bit_order)


def _in_sector(label: str, matrix: Any, molecule: Molecule) -> State:
    electrons = (molecule.n_alpha, molecule.n_beta)
    return State(label, sector_state(matrix, molecule.n_orbitals, electrons), molecule.n_qubits)


def _from_vector(
    given: Any, molecule: Molecule | None, spin_order: str | None, bit_order: str | None
) -> State:
    shape, n = state_vectors.shape_of(given), None if molecule is None else molecule.n_qubits
    if len(shape) != 1 or shape[0] < 2 or shape[0].bit_count() != 1:
        ci = "" if molecule is None else f"a CI matrix {state_vectors.ci_shape(molecule)}, "
        raise InputError(
            f"state must be a vector of length 2ⁿ, {ci}a circuit of Cirq or Qiskit, or a "
            f"GaussianState; got {type(given).__name__}{getattr(given, 'shape', '')}."
        )
    size = _checked_size(shape[0].bit_length() - 1, n, MAX_VECTOR_QUBITS)
    vector, of_qiskit = unit_vector(given, size), state_vectors.is_statevector(given)
    stated, q0_last = bool(spin_order or bit_order), bit_order == "q0-last"
    if q0_last:
        vector = state_vectors.reversed_bits(vector)
        spin_order = spin_order or ("blocked" if of_qiskit and size % 2 == 0 else None)
    return State(
        "vector",
        reordered(vector, np.argsort(layout(size, spin_order))),
        size,
        convention=Convention(spin_order == "blocked", q0_last, stated),
        warnings=(state_vectors.STATEVECTOR_WARNING,) if of_qiskit and bit_order is None else (),
    )


def _checked_size(size: int, expected: int | None, limit: int) -> int:
    if expected is not None and size != expected:
        raise InputError(f"The state has {size} qubits, but the molecule has {expected}.")
    if size > limit:
        raise TooLargeError(f"Such a state is limited to {limit} qubits, got {size}.")
    return size


def _named(
    name: str, molecule: Molecule, compact_layout: str, tolerance: float, max_cz: int | None
) -> State:
    n = molecule.n_qubits
    if name == "compact":
        found = compact_state_of(molecule, compact_layout, tolerance, max_cz)
        return State(
            name, found.whole(), n, tuple(sorted(found.qubits)), layout(n, "blocked"), found
        )
    if name == "fci":
        molecule.require_fci()
        if n > MAX_VECTOR_QUBITS:
            return _in_sector(name, molecule.fci_matrix(), molecule)
        return State(name, molecule.fci_vector(), n)
    # A lattice model keeps its sites on the qubits, and its Hartree–Fock orbitals are others.
    reference, rotation = molecule.in_hf_orbitals(), molecule.hf_orbitals
    modes, line = list(reference.hf_modes), tuple(cirq.LineQubit.range(n))
    if name == "hf" and rotation is None:
        occupation = np.isin(np.arange(n), modes).astype(np.uint8)
        return State(name, GaussianState.from_occupation(occupation), n)
    if name == "hf" and rotation is not None and n > 20:  # Gates are slow to simulate at this size.
        return State(name, GaussianState.from_orbitals(np.kron(rotation, np.eye(2)).T[modes]), n)
    if name == "hf":
        circuit = circuits.determinant_circuit(modes, line)
    else:
        _checked_size(n, None, MAX_VECTOR_QUBITS)
        circuit = circuits.uccsd_circuit(*reference.ccsd_amplitudes(), modes, line)
    if rotation is not None:
        circuit += orbital_rotation_circuit(rotation, line)
    return State(name, circuit, n, line, np.arange(n))


def _placed(
    circuit: cirq.Circuit, n: int | None, qubits: Sequence[cirq.Qid] | None, ladder: bool
) -> cirq.Circuit:
    """A circuit of numbered qubits on the user's, or on a ladder if that spares it all swaps."""
    own = sorted(circuit.all_qubits())
    size = _checked_size(len(own), n, MAX_MODES)
    if qubits is not None:
        places = distinct_qubits(distinct_qubits(qubits)[:size], size)
        return circuit.transform_qubits(dict(zip(own, places, strict=True)))
    if ladder:
        grid = dict(zip(own, cirq.GridQubit.rect(2, size // 2), strict=True))
        pairs = (op.qubits for op in circuit.all_operations() if len(op.qubits) == 2)
        if all(grid[a].is_adjacent(grid[b]) for a, b in pairs):
            return circuit.transform_qubits(lambda qubit: grid[qubit])
    return circuit


def _from_circuit(
    circuit: cirq.AbstractCircuit,
    n: int | None,
    qubits: Sequence[cirq.Qid] | None,
    spin_order: str | None,
) -> State:
    used = sorted(circuit.all_qubits())
    if qubits is not None:
        own = tuple(qubits)[:n]
    elif n is not None and len(used) < n and set(used) <= set(cirq.LineQubit.range(n)):
        own = tuple(cirq.LineQubit.range(n))
    else:
        own = tuple(used)
        places = [qubit.x for qubit in used if isinstance(qubit, cirq.LineQubit)]
        if n is None and places and places[-1] - places[0] >= len(places):
            raise InputError(
                "The circuit skips some qubits of its line, so the number of modes is unclear. "
                "List all its qubits, idle ones too, with qubits=."
            )
    if not own or (n is not None and len(own) != n):
        raise InputError(
            f"The circuit has {len(own)} qubits, but {n or 'at least 1'} are needed. List them "
            "all in the order of the modes, idle ones too, with qubits= or --qubits."
        )
    modes = layout(_checked_size(len(own), n, MAX_MODES), spin_order)
    return State("circuit", preparation_circuit(circuit, own), len(own), own, modes)
