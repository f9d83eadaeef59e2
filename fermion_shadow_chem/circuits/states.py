"""Circuits that prepare states. Qubit p holds mode p, and the first qubit is the top bit."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
from numpy.typing import ArrayLike

from fermion_shadow_chem.circuits.checks import (
    distinct_qubits,
    mode_indices,
    preparation_circuit,
    unit_vector,
)
from fermion_shadow_chem.circuits.layers import covering, packed
from fermion_shadow_chem.errors import InputError

_PRODUCT_GATES = (cirq.I, cirq.X, cirq.Y**0.5, cirq.X**-0.5)
_MAX_CHECKED_QUBITS = 20


def product_state_circuit(codes: ArrayLike, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """|0⟩, |1⟩, |+⟩ or |+i⟩ on each qubit, up to a phase, for the codes 0, 1, 2 and 3."""
    values = np.asarray(codes)
    if values.ndim != 1 or not np.isin(values, range(4)).all():
        raise InputError(f"codes must hold one of 0, 1, 2 and 3 for each qubit, got {codes!r}.")
    line = distinct_qubits(qubits, len(values))
    gates = (_PRODUCT_GATES[int(code)].on(q) for code, q in zip(values, line, strict=True) if code)
    return covering([cirq.Moment(gates)], line)


def determinant_circuit(occupied: Iterable[int], qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """The determinant a†_i a†_j ⋯ |0⟩, with i < j < ⋯ the indices of the occupied modes.

    Args:
        occupied: The indices of the occupied modes.
        qubits: All qubits. Qubit p holds mode p.

    Returns:
        An X gate on each occupied qubit, and an identity on the others.

    Example:
        >>> circuit = determinant_circuit([0, 1], cirq.LineQubit.range(4))
        >>> print(cirq.dirac_notation(circuit.final_state_vector()))
        |1100⟩
    """
    line = distinct_qubits(qubits)
    modes = mode_indices(occupied, len(line), "occupied")
    return covering([cirq.Moment(cirq.X.on(line[mode]) for mode in sorted(modes))], line)


def reorder_circuit(
    modes_now: Iterable[int], modes_wanted: Iterable[int], qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """Move modes along the line by fermionic swaps, one for each pair that is out of order.

    Qubit j holds mode ``modes_now[j]`` before the circuit, and ``modes_wanted[j]`` after it.
    """
    line = distinct_qubits(qubits)
    now = mode_indices(modes_now, len(line), "modes_now")
    wanted = mode_indices(modes_wanted, len(line), "modes_wanted")
    if len(now) != len(line) or len(wanted) != len(line):
        raise InputError(
            f"modes_now and modes_wanted must each name all {len(line)} modes, "
            f"got {len(now)} and {len(wanted)}."
        )
    return covering(packed(swap_modes(now, wanted, line)), line)


def swap_modes(
    now: Sequence[int], wanted: Sequence[int], line: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    keys = [wanted.index(mode) for mode in now]
    operations = []
    for layer in range(len(line)):
        for j in range(layer % 2, len(line) - 1, 2):
            if keys[j] > keys[j + 1]:
                keys[j], keys[j + 1] = keys[j + 1], keys[j]
                operations += [cirq.givens(np.pi / 2).on(*line[j : j + 2]), cirq.Z.on(line[j + 1])]
    return operations


def vector_circuit(vector: ArrayLike, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """One gate that takes |0…0⟩ to ``vector``, phase included, in O(2ⁿ) time and memory.

    It is for Cirq's simulators. It has no decomposition, so it cannot be sent to a device.
    """
    line = distinct_qubits(qubits)
    return cirq.Circuit(_LoadVector(unit_vector(vector, len(line))).on(*line))


class _LoadVector(cirq.Gate):
    """A Householder reflection, times a phase, whose first column is the vector."""

    def __init__(self, vector: np.ndarray) -> None:
        self._phase = np.exp(1j * np.angle(vector[0]))
        self._normal = vector.copy()
        self._normal[0] += self._phase
        self._normal /= np.linalg.norm(self._normal)

    def _num_qubits_(self) -> int:
        return len(self._normal).bit_length() - 1

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray:
        view = np.moveaxis(args.target_tensor, args.axes, range(len(args.axes)))
        state = view.reshape(len(self._normal), -1)
        reflected = 2 * np.outer(self._normal, self._normal.conj() @ state) - state
        view[...] = self._phase * reflected.reshape(view.shape)
        return args.target_tensor

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _LoadVector) and np.array_equal(self._normal, other._normal)

    def __hash__(self) -> int:
        return hash((len(self._normal), self._normal[0]))

    def _circuit_diagram_info_(self, args: Any) -> list[str]:
        return ["Load"] * self._num_qubits_()

    def __repr__(self) -> str:
        return f"<a state vector on {self._num_qubits_()} qubits>"


def vacuum_superposition_circuit(
    preparation: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], ancillas: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """(|0…0⟩ + |1…1⟩|ψ⟩)/√2 on ``[*ancillas, *qubits]``, the state for overlaps with determinants.

    If the preparation is X gates followed by gates that together leave the vacuum alone, as for
    a determinant or UCCSD, only the X gates are controlled. Otherwise every gate is. Finding that
    out, and checking the parity, takes a simulation, which is done on up to 20 qubits.

    Args:
        preparation: A unitary circuit that takes |0…0⟩ to |ψ⟩. Its global phase counts.
        qubits: The qubits of |ψ⟩.
        ancillas: One qubit if |ψ⟩ has an odd number of particles and two if it has an even
            number, so that both branches have even parity.

    Returns:
        The circuit, whose shadow gives ``slater_overlap``.

    Example:
        >>> ancilla, *line = cirq.LineQubit.range(3)
        >>> one_particle = determinant_circuit([0], line)
        >>> circuit = vacuum_superposition_circuit(one_particle, line, [ancilla])
        >>> print(cirq.dirac_notation(circuit.final_state_vector()))
        0.71|000⟩ + 0.71|110⟩
    """
    line, extra = distinct_qubits(qubits), distinct_qubits(ancillas)
    everything = distinct_qubits([*extra, *line])
    circuit = preparation_circuit(preparation, line)
    if not cirq.has_unitary(circuit):
        raise InputError("The preparation must be unitary to be controlled. Remove its channels.")
    if len(extra) > 2:
        raise InputError(f"Give one ancilla for an odd state or two for an even, got {len(extra)}.")
    operations = [op for op in circuit.all_operations() if op.gate != cirq.I]
    head = [cirq.H.on(extra[0]), *(cirq.CNOT.on(*pair) for pair in itertools.pairwise(extra))]
    if len(line) <= _MAX_CHECKED_QUBITS:
        _check_parity(_final_state(operations, line), len(extra))
        filled, rest = _leading_flips(operations)
        vacuum = _final_state(rest, line)
        if np.linalg.norm(vacuum[1:]) < 1e-10:
            chain = [extra[-1], *(qubit for qubit in line if qubit in filled)]
            head += [cirq.CNOT.on(*pair) for pair in itertools.pairwise(chain)]
            if abs(turn := float(np.angle(vacuum[0])) / np.pi) > 1e-13:
                # diag(e^(−iπ turn), 1) takes back the phase that the rest gives the vacuum.
                head.append(cirq.ZPowGate(exponent=turn, global_shift=-1).on(extra[0]))
            return covering(packed([*head, *rest]), everything)
    controlled = (op.controlled_by(extra[-1]) for op in operations)
    return covering(packed([*head, *controlled]), everything)


def _leading_flips(operations: list[cirq.Operation]) -> tuple[set[cirq.Qid], list[cirq.Operation]]:
    """The qubits whose first gate is X, and all other operations."""
    filled: set[cirq.Qid] = set()
    touched: set[cirq.Qid] = set()
    rest = []
    for op in operations:
        if op.gate == cirq.X and op.qubits[0] not in touched:
            filled.add(op.qubits[0])
        else:
            rest.append(op)
        touched.update(op.qubits)
    return filled, rest


def _final_state(operations: list[cirq.Operation], line: Sequence[cirq.Qid]) -> np.ndarray:
    state = cirq.StateVectorSimulationState(qubits=line, initial_state=0, dtype=np.complex128)
    for op in operations:
        cirq.act_on(op, state)
    return state.target_tensor.ravel()


def _check_parity(vector: np.ndarray, n_ancillas: int) -> None:
    odd = float(np.abs(vector) ** 2 @ (np.bitwise_count(np.arange(len(vector))) & 1))
    if 1e-9 < odd < 1 - 1e-9:
        raise InputError(
            f"The state mixes even and odd particle numbers (odd with probability {odd:.3g}). "
            "Prepare one with a fixed number of particles."
        )
    if (odd > 0.5) != (n_ancillas == 1):
        need = "odd, so give one ancilla" if odd > 0.5 else "even, so give two ancillas"
        raise InputError(f"The state's particle number is {need}, not {n_ancillas}.")
