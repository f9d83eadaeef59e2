"""Blocks of gates with random Pauli errors on a state vector, and the outcome of one shot.

Gates that act within the halves need no pass over the whole vector. Write it as a matrix, with a
row for each state of the first half. What the second half does cannot change the first half's
outcomes, so these are drawn from one random column. The outcome then selects a combination of
rows, which is the state of the second half.

Amplitudes have single precision, which changes a probability by about 10⁻⁶.
"""

from typing import NamedTuple

import numpy as np

from fermion_shadow_chem.backends.noisy.gates import COMMUTES, PAULI_PAIRS, Blocks
from fermion_shadow_chem.support.jit import inlined, kernel, random_unit, subroutine
from fermion_shadow_chem.support.simd import gate_on_eight, gate_on_four, gate_on_one, gate_on_two

#: A kernel cannot be interrupted, so one call updates about this many amplitudes at most.
WORK_PER_CALL = 2**30
_TO_PROBABILITIES = np.kron(COMMUTES, COMMUTES) / 16
#: A row with a smaller weight is one that a symmetry excludes, and its weight is rounding.
_ROUNDING = 1e-6


class Program(NamedTuple):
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


def program(blocks: Blocks) -> Program:
    errors = np.maximum(blocks.eigenvalues @ _TO_PROBABILITIES, 0)[:, 1:].cumsum(axis=1)
    hazard = np.append(0, -np.log1p(-np.minimum(errors[:, -1], 1 - 1e-16)).cumsum())
    products = _products(blocks.starts, blocks.matrices)
    return Program(blocks.pairs, blocks.starts, blocks.matrices, products, errors, hazard)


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
def measure_halves(
    matrix: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    chosen: int,
    n: int,
    halves: Program,
    bounds: np.ndarray,
    seed: np.ndarray,
) -> int:
    """The outcome after the gates within the halves, as an integer whose top bit is qubit 0.

    Args:
        matrix: The state, float32 or complex64. It may leave out rows and columns of zeros.
        rows, columns: The states of the first and of the second half that it holds.
        chosen: A column, drawn with the probability of its squared norm.
        n: The number of qubits.
        halves: Its blocks from ``bounds[0]`` to ``bounds[1]`` act on the first half, and those
            from there to ``bounds[2]`` on the second.
    """
    half, (start, middle, stop) = n // 2, (bounds[0], bounds[1], bounds[2])
    height, width = 1 << half, 1 << n - half
    vectors, cumulative = np.zeros(height + width, np.complex64), np.empty(width)
    column, row = vectors[:height], vectors[height:]
    gates = np.empty((max(middle - start, stop - middle), 4, 4), np.complex64)
    for i in range(len(rows)):
        column[rows[i]] = matrix[i, chosen]
    error = next_error(halves.hazard, halves.starts[start], seed)
    with_errors(halves, start, middle, error, gates, seed)
    run(column, half, halves.pairs[start:], gates, 0, middle - start)
    accumulate(column, cumulative[:height])
    top = draw(cumulative[:height], seed)
    column[:] = 0
    column[top] = 1
    for b in range(middle - start - 1, -1, -1):
        for i in range(4):
            for j in range(i):
                gates[b, i, j], gates[b, j, i] = gates[b, j, i], gates[b, i, j]
        run(column, half, halves.pairs[start:], gates, b, b + 1)
    numbers = matrix.view(np.float32)
    sums = np.zeros((2, numbers.shape[1]), np.float32)
    _combine(numbers, rows, column, sums[0], sums[1])
    parts = sums.view(matrix.dtype)
    for j in range(len(columns)):
        row[columns[j]] = parts[0, j] + np.complex64(1j) * parts[1, j]
    error = next_error(halves.hazard, halves.starts[middle], seed)
    with_errors(halves, middle, stop, error, gates, seed)
    run(row, n - half, halves.pairs[middle:], gates, 0, stop - middle)
    accumulate(row, cumulative)
    return top * width + draw(cumulative, seed)


@subroutine
def _combine(
    numbers: np.ndarray, rows: np.ndarray, weights: np.ndarray, real: np.ndarray, imag: np.ndarray
) -> None:
    """Add up the rows, with the real and with the imaginary parts of their weights."""
    for i in range(len(rows)):
        weight, source = weights[rows[i]], numbers[i]
        if abs(weight.real) + abs(weight.imag) > _ROUNDING:
            for j in range(len(source)):
                real[j] += weight.real * source[j]
                imag[j] += weight.imag * source[j]


@subroutine
def with_errors(
    gates: Program, start: int, stop: int, error: int, out: np.ndarray, seed: np.ndarray
) -> None:
    """The matrices of some blocks, with a random Pauli before gate ``error`` and errors later."""
    for b in range(start, stop):
        spared, matrix = error >= gates.starts[b + 1], out[b - start]
        for i in range(4):
            for j in range(4):
                matrix[i, j] = gates.products[b, i, j] if spared else 1.0 * (i == j)
        if spared:
            continue
        for k in range(gates.starts[b], gates.starts[b + 1]):
            if k == error:
                _multiply(PAULI_PAIRS[1 + draw(gates.errors[k], seed)], matrix)
                error = next_error(gates.hazard, k + 1, seed)
            _multiply(gates.matrices[k], matrix)


@subroutine
def _multiply(m: np.ndarray, product: np.ndarray) -> None:
    """Multiply a 4 × 4 matrix by ``m`` from the left, in place."""
    for j in range(4):
        a, b, c, d = product[0, j], product[1, j], product[2, j], product[3, j]
        for i in range(4):
            product[i, j] = m[i, 0] * a + m[i, 1] * b + m[i, 2] * c + m[i, 3] * d


@inlined
def next_error(hazard: np.ndarray, gate: int, seed: np.ndarray) -> int:
    """The first gate from ``gate`` on that has an error, or the number of gates."""
    return _locate(hazard, hazard[gate] - np.log1p(-random_unit(seed))) - 1


@inlined
def draw(cumulative: np.ndarray, seed: np.ndarray) -> int:
    return min(_locate(cumulative, random_unit(seed) * cumulative[-1]), len(cumulative) - 1)


@subroutine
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


@subroutine
def accumulate(vector: np.ndarray, out: np.ndarray) -> None:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i].real * vector[i].real + vector[i].imag * vector[i].imag
        out[i] = total


@subroutine
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def run(
    vector: np.ndarray, n: int, pairs: np.ndarray, matrices: np.ndarray, start: int, stop: int
) -> None:
    for b in range(start, stop):
        apply(vector, n, pairs[b], matrices[b])


@subroutine
def apply(vector: np.ndarray, n: int, pair: np.ndarray, m: np.ndarray) -> None:
    """Apply a 4 × 4 matrix in place to a rising pair of qubits."""
    high, low, groups = 1 << n - 1 - pair[0], 1 << n - 1 - pair[1], len(vector) >> 2
    if low >= 8:
        for group in range(0, groups, 8):
            gate_on_eight(vector, m, _spread(group, high, low), high, low)
    elif low == 4:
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
