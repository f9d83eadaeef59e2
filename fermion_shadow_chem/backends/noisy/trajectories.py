"""Shots of a noisy circuit from state vectors, with Pauli errors drawn for each shot.

Shots are sorted by their first error. One error-free vector moves through the circuit, and each
shot leaves it where that error falls, so shots without errors share all their work.

Gates that act within the halves need no pass over the whole vector. Write it as a matrix, with a
row for each state of the first half. What the second half does cannot change the first half's
outcomes, so these are drawn from one random column. The outcome then selects a combination of
rows, which is the state of the second half.

Amplitudes have single precision, which changes a probability by about 10⁻⁶.
"""

from typing import NamedTuple

import numpy as np

from fermion_shadow_chem.backends.noisy.gates import COMMUTES, PAULI_PAIRS, Blocks
from fermion_shadow_chem.backends.noisy.simd import gate_on_four, gate_on_one, gate_on_two
from fermion_shadow_chem.support.jit import inlined, kernel, random_state, random_unit

_TO_PROBABILITIES = np.kron(COMMUTES, COMMUTES) / 16
#: A kernel cannot be interrupted, so one call updates about this many amplitudes at most.
_WORK_PER_CALL = 2**30


class _Circuit(NamedTuple):
    """``Blocks``, with what drawing their errors takes.

    Attributes:
        products: (B, 4, 4), each block without errors.
        errors: (K, 15), the cumulative probabilities of the Paulis 1 … 15 before each gate.
        hazard: (K + 1,), −log of the probability of no error before the first k gates.
    """

    pairs: np.ndarray
    starts: np.ndarray
    matrices: np.ndarray
    products: np.ndarray
    errors: np.ndarray
    hazard: np.ndarray


def sample(
    states: np.ndarray,
    start: np.ndarray,
    parts: tuple[Blocks, Blocks, Blocks],
    rng: np.random.Generator,
) -> np.ndarray:
    """One outcome for each shot, as an integer whose top bit is qubit 0.

    Args:
        states: (R, 2ⁿ) complex64, of any norms.
        start: The row of ``states`` that each shot starts from.
        parts: As ``NoisyGates.split`` gives them.
        rng: Draws the errors and the outcomes.
    """
    joint, left, right = map(_circuit, parts)
    first = np.searchsorted(joint.hazard, rng.exponential(size=len(start)), side="right") - 1
    order, outcomes = np.lexsort((first, start)), np.empty(len(start), np.int64)
    size = max(8, _WORK_PER_CALL // (states.shape[1] * (len(joint.pairs) + 1)))
    for rows in np.split(order, range(size, len(order), size)):
        seed = random_state(rng)
        outcomes[rows] = _shots(states, start[rows], first[rows], joint, left, right, seed)
    return outcomes


def _circuit(blocks: Blocks) -> _Circuit:
    errors = np.maximum(blocks.eigenvalues @ _TO_PROBABILITIES, 0)[:, 1:].cumsum(axis=1)
    hazard = np.append(0, -np.log1p(-np.minimum(errors[:, -1], 1 - 1e-16)).cumsum())
    products = _products(blocks.starts, blocks.matrices)
    return _Circuit(blocks.pairs, blocks.starts, blocks.matrices, products, errors, hazard)


@kernel
def _products(starts: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    result = np.zeros((len(starts) - 1, 4, 4), np.complex64)
    for b in range(len(result)):
        for j in range(4):
            result[b, j, j] = 1
        for k in range(starts[b], starts[b + 1]):
            _multiply(matrices[k], result[b])
    return result


@kernel
def _shots(
    states: np.ndarray,
    start: np.ndarray,
    first: np.ndarray,
    joint: _Circuit,
    left: _Circuit,
    right: _Circuit,
    seed: np.ndarray,
) -> np.ndarray:
    """Outcomes of shots that are sorted by ``start``, then by the gate of their ``first`` error."""
    size, count = states.shape[1], len(joint.pairs)
    n = int(np.log2(size) + 0.5)
    clean, faulty = np.empty(size, np.complex64), np.empty(size, np.complex64)
    cumulative, outcomes = np.empty(size), np.empty(len(start), np.int64)
    matrices = np.empty((max(count, len(left.pairs), len(right.pairs)), 4, 4), np.complex64)
    done, summed = 0, False
    for shot in range(len(start)):
        if shot == 0 or start[shot] != start[shot - 1]:
            for i in range(size):
                clean[i] = states[start[shot], i]
            done, summed = 0, False
        stop = done
        while stop < count and joint.starts[stop + 1] <= first[shot]:
            stop += 1
        _run(clean, n, joint.pairs, joint.products, done, stop)
        done, vector = stop, clean
        if done < count:
            vector = faulty
            for i in range(size):
                faulty[i] = clean[i]
            _with_errors(joint, first[shot], matrices, seed)
            _run(faulty, n, joint.pairs, matrices, done, count)
        if not summed:
            _accumulate(vector, cumulative)
            summed = done == count
        outcomes[shot] = _draw(cumulative, seed)
        if len(left.pairs) or len(right.pairs):
            outcomes[shot] = _halves(vector, n, outcomes[shot], left, right, matrices, seed)
    return outcomes


@kernel
def _halves(
    vector: np.ndarray,
    n: int,
    index: int,
    left: _Circuit,
    right: _Circuit,
    matrices: np.ndarray,
    seed: np.ndarray,
) -> int:
    """The outcome after the gates within the halves. ``index`` is an outcome before them."""
    half = n // 2
    height, width = 1 << half, 1 << n - half
    column, cumulative = vector[index % width :: width].copy(), np.empty(width)
    _with_errors(left, _next_error(left.hazard, 0, seed), matrices, seed)
    _run(column, half, left.pairs, matrices, 0, len(left.pairs))
    _accumulate(column, cumulative[:height])
    top = _draw(cumulative[:height], seed)
    column[:] = 0
    column[top] = 1
    for b in range(len(left.pairs) - 1, -1, -1):
        high, low = height >> left.pairs[b, 0] + 1, height >> left.pairs[b, 1] + 1
        _apply(column, high, low, matrices[b].T.copy())
    row = np.zeros(width, np.complex64)
    for i in range(height):
        weight, source = column[i], vector[i * width : (i + 1) * width]
        for j in range(width):
            row[j] += weight * source[j]
    _with_errors(right, _next_error(right.hazard, 0, seed), matrices, seed)
    _run(row, n - half, right.pairs, matrices, 0, len(right.pairs))
    _accumulate(row, cumulative)
    return top * width + _draw(cumulative, seed)


@kernel
def _with_errors(circuit: _Circuit, error: int, out: np.ndarray, seed: np.ndarray) -> None:
    """Each block's matrix, with a random Pauli before gate ``error`` and random errors later."""
    for b in range(len(circuit.pairs)):
        spared = error >= circuit.starts[b + 1]
        for i in range(4):
            for j in range(4):
                out[b, i, j] = circuit.products[b, i, j] if spared else 1.0 * (i == j)
        if spared:
            continue
        for k in range(circuit.starts[b], circuit.starts[b + 1]):
            if k == error:
                _multiply(PAULI_PAIRS[1 + _draw(circuit.errors[k], seed)], out[b])
                error = _next_error(circuit.hazard, k + 1, seed)
            _multiply(circuit.matrices[k], out[b])


@kernel
def _multiply(m: np.ndarray, product: np.ndarray) -> None:
    """Multiply a 4 × 4 matrix by ``m`` from the left, in place."""
    for j in range(4):
        a, b, c, d = product[0, j], product[1, j], product[2, j], product[3, j]
        for i in range(4):
            product[i, j] = m[i, 0] * a + m[i, 1] * b + m[i, 2] * c + m[i, 3] * d


@inlined
def _next_error(hazard: np.ndarray, gate: int, seed: np.ndarray) -> int:
    """The first gate from ``gate`` on that has an error, or the number of gates."""
    return _locate(hazard, hazard[gate] - np.log1p(-random_unit(seed))) - 1


@inlined
def _draw(cumulative: np.ndarray, seed: np.ndarray) -> int:
    return min(_locate(cumulative, random_unit(seed) * cumulative[-1]), len(cumulative) - 1)


@kernel
def _locate(rising: np.ndarray, value: float) -> int:
    """The number of entries that are at most ``value``."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _accumulate(vector: np.ndarray, out: np.ndarray) -> None:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i].real * vector[i].real + vector[i].imag * vector[i].imag
        out[i] = total


@kernel
def _run(
    vector: np.ndarray, n: int, pairs: np.ndarray, matrices: np.ndarray, start: int, stop: int
) -> None:
    for b in range(start, stop):
        _apply(vector, 1 << n - 1 - pairs[b, 0], 1 << n - 1 - pairs[b, 1], matrices[b])


@kernel
def _apply(vector: np.ndarray, high: int, low: int, m: np.ndarray) -> None:
    """Apply a 4 × 4 matrix in place to the two bits with values ``high`` > ``low``."""
    groups = len(vector) >> 2
    if low >= 4:
        for group in range(0, groups, 4):
            gate_on_four(vector, m, _spread(group, high, low), high, low)
    elif low == 2:
        for group in range(0, groups, 2):
            gate_on_two(vector, m, _spread(group, high, low), high, low)
    else:
        for group in range(groups):
            gate_on_one(vector, m, _spread(group, high, low), high, low)


@inlined
def _spread(index: int, high: int, low: int) -> int:
    """``index`` with zeros put in at the bits ``low`` and ``high``."""
    wider = index + (index & -low)
    return wider + (wider & -high)
