"""One Trotter step of unitary coupled cluster, in gates between neighbours."""

from collections.abc import Iterable, Sequence

import cirq
import numpy as np
from numpy.typing import ArrayLike

from fermion_shadow_chem.circuits.checks import distinct_qubits, mode_indices
from fermion_shadow_chem.circuits.layers import covering, packed
from fermion_shadow_chem.circuits.states import swap_modes
from fermion_shadow_chem.errors import InputError

#: Smaller amplitudes are zero by symmetry, but for the solver's rounding, and get no gates.
_NEGLIGIBLE = 1e-9


def uccsd_circuit(
    t1: ArrayLike, t2: ArrayLike, occupied: Iterable[int], qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """The determinant, then exp(θ (E − E†)) for each excitation E of T, with its amplitude θ.

    T = Σ t1[a, i] a†_a a_i + ¼ Σ t2[a, b, i, j] a†_a a†_b a_j a_i. The doubles act first, in rising
    order of (a, b, i, j) with a < b and i < j; then the singles, in rising order of (a, i). Each
    factor is exact, so the state keeps every symmetry that each excitation has, such as N_α and
    N_β. Fermionic swaps bring the modes of a factor together, so all gates join neighbours.

    Args:
        t1: (n, n) real, over spin orbitals; zero unless a is empty and i is occupied.
        t2: (n, n, n, n) real; zero unless a and b are empty and i and j are occupied.
        occupied: The indices of the determinant's modes.
        qubits: The n qubits. Qubit p holds mode p, before and after.

    Returns:
        A circuit of one- and two-qubit gates that starts from |0…0⟩.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("h2")
        >>> circuit = uccsd_circuit(*h2.ccsd_amplitudes(), h2.hf_modes, cirq.LineQubit.range(4))
        >>> print(f"{h2.energy_of(circuit.final_state_vector()):.4f}")
        -1.1373
    """
    line = distinct_qubits(qubits)
    filled = sorted(mode_indices(occupied, len(line), "occupied"))
    singles = _amplitudes(t1, "t1", 1, filled, len(line))
    doubles = _amplitudes(t2, "t2", 2, filled, len(line))
    doubles = doubles - doubles.transpose(1, 0, 2, 3)
    doubles = (doubles - doubles.transpose(0, 1, 3, 2)) / 4

    operations: list[cirq.Operation] = [cirq.X.on(line[mode]) for mode in filled]
    placement = list(range(len(line)))
    for amplitudes in (doubles, singles):
        for modes in np.argwhere(np.abs(amplitudes) > _NEGLIGIBLE).tolist():
            if len(modes) == 4 and (modes[0] > modes[1] or modes[2] > modes[3]):
                continue
            gathered, start = _gather(placement, modes)
            operations += swap_modes(placement, gathered, line)
            placement = gathered
            places = [placement.index(mode) - start for mode in modes]
            block = line[start : start + len(modes)]
            excite = _double if len(modes) == 4 else _single
            operations += excite(float(amplitudes[tuple(modes)]), places, block)
    operations += swap_modes(placement, sorted(placement), line)
    return covering(packed(operations), line)


def _amplitudes(values: ArrayLike, name: str, rank: int, filled: list[int], n: int) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (n,) * (2 * rank):
        raise InputError(
            f"{name} must have shape {(n,) * (2 * rank)}, over all spin orbitals, "
            f"got {array.shape}."
        )
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all() or np.any(array.imag):
        raise InputError(f"{name} must hold finite real numbers.")
    wrong = np.abs(array) > _NEGLIGIBLE
    empty = [mode for mode in range(n) if mode not in filled]
    wrong[np.ix_(*[empty] * rank, *[filled] * rank)] = False
    if wrong.any():
        raise InputError(
            f"{name}{np.argwhere(wrong)[0].tolist()} is not zero, but it does not excite occupied "
            f"modes to empty ones. The empty modes come first, and {filled} are occupied."
        )
    return array.real.astype(float)


def _gather(placement: list[int], modes: list[int]) -> tuple[list[int], int]:
    """The nearest placement in which ``modes`` stand side by side, and where they start."""
    block = [mode for mode in placement if mode in modes]
    others = [mode for mode in placement if mode not in modes]
    middle = len(block) // 2
    start = placement.index(block[middle]) - middle
    return others[:start] + block + others[start:], start


def _single(theta: float, places: list[int], block: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """exp(θ (a†_a a_i − h.c.)) on two neighbours, with ``places`` = (a, i)."""
    return [cirq.givens(theta if places[0] == 0 else -theta).on(*block)]


def _double(theta: float, places: list[int], block: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """exp(θ (a†_a a†_b a_j a_i − h.c.)) on four neighbours, with ``places`` = (a, b, i, j).

    It turns one basis state into its complement. Three CNOTs make the two differ on qubit 1 alone,
    which is then rotated under the control of the other three.
    """
    a, b, i, j = places
    bits = [int(place in (i, j)) for place in range(4)]
    state = bits.copy()
    for place in (i, j, b, a):
        theta *= (-1) ** sum(state[:place])
        state[place] ^= 1
    theta *= (-1) ** bits[1]
    controls = {0: bits[0] ^ bits[1], 2: bits[2] ^ bits[1], 3: bits[3] ^ bits[2]}

    q0, q1, q2, q3 = block
    ladder = [cirq.CNOT.on(q1, q0), cirq.CNOT.on(q2, q3), cirq.CNOT.on(q1, q2)]
    # Each CZ reverses the sense of the later rotations by the parity of some controls. Qubit 3
    # is no neighbour of qubit 1, so it acts through qubit 2.
    through = [cirq.CNOT.on(q3, q2), cirq.CZ.on(q1, q2), cirq.CNOT.on(q3, q2)]
    toggles = {(0,): [cirq.CZ.on(q0, q1)], (2,): [cirq.CZ.on(q1, q2)], (2, 3): through}
    operations = ladder.copy()
    parity = 0
    for group in [(0,), (2,), (0,), (2, 3)] * 2:
        operations += [cirq.ry((-1) ** parity * theta / 4).on(q1), *toggles[group]]
        parity += sum(controls[qubit] for qubit in group)
    return operations + ladder[::-1]
