"""Shots of many circuits that share a noisy preparation, and then treat the two halves apart.

Every shot draws its own errors, so the shots are exact and independent. They are then sorted by
the first two errors of their preparation, whatever their circuit. All shots with at most one
error get their state from one vector for that error, and the others leave it at their second.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fermion_shadow_chem.backends.noisy.gates import PAULI_PAIRS, Blocks, joined
from fermion_shadow_chem.backends.noisy.vectors import (
    WORK_PER_CALL,
    Program,
    apply,
    copy,
    draw,
    measure_halves,
    next_error,
    program,
    run,
)
from fermion_shadow_chem.support.jit import kernel, random_state, subroutine


def from_zero(
    n: int, preparation: Blocks, halves: Sequence[Blocks], shots: int, rng: np.random.Generator
) -> np.ndarray:
    """(circuits, shots) outcomes, as integers whose top bit is qubit 0.

    Args:
        n: The number of qubits.
        preparation: What all circuits begin with.
        halves: The gates of the first and of the second half, for one circuit after another.
        shots: Of each circuit.
        rng: Draws the errors and the outcomes.
    """
    joint, (both, bounds) = program(preparation), joined(halves)
    ends, total = program(both), len(halves) // 2 * shots
    gates, errors = _real_if_possible(joint.products, _errors_after_blocks(preparation))
    first, pauli, second = _first_errors(joint, total, random_state(rng))
    order, outcomes = np.lexsort((second, pauli, first)), np.empty(total, np.int64)
    work = np.cumsum(np.where(second[order] < len(errors), len(gates), 1))
    cuts = np.flatnonzero(np.diff((work << n) // (4 * WORK_PER_CALL))) + 1
    for rows in np.split(order, cuts):
        drawn = first[rows], pauli[rows], second[rows], 2 * (rows // shots)
        outcomes[rows] = _shots(n, joint, gates, errors, *drawn, ends, bounds, random_state(rng))
    return outcomes.reshape(-1, shots)


def from_mixture(
    n: int,
    states: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    start: np.ndarray,
    halves: Sequence[Blocks],
    rng: np.random.Generator,
) -> np.ndarray:
    """The same for states that are prepared already.

    Args:
        states: (R, rows, columns) of any norms, each as ``measure_halves`` takes it.
        start: (circuits, shots), the state of each shot.
    """
    both, bounds = joined(halves)
    ends, flat = program(both), start.ravel()
    order, outcomes = np.argsort(flat, kind="stable"), np.empty(start.size, np.int64)
    size = max(8, 4 * WORK_PER_CALL // states[0].size)
    for part in np.split(order, range(size, len(order), size)):
        drawn = flat[part], 2 * (part // start.shape[1])
        outcomes[part] = _mixed(n, states, rows, columns, *drawn, ends, bounds, random_state(rng))
    return outcomes.reshape(start.shape)


def _errors_after_blocks(blocks: Blocks) -> np.ndarray:
    """(K, 15, 4, 4): each Pauli before each gate, as a unitary after the gate's whole block."""
    tails = blocks.matrices.copy()
    for start, stop in pairwise(blocks.starts.tolist()):
        for k in range(stop - 2, start - 1, -1):
            tails[k] = tails[k + 1] @ tails[k]
    return tails[:, None] @ PAULI_PAIRS[1:] @ tails.conj().swapaxes(1, 2)[:, None]


def _real_if_possible(*stacks: np.ndarray) -> list[np.ndarray]:
    """Stacks of 4 × 4 matrices, as float32 if each is real up to a phase, else as complex64."""
    turned = [s * np.exp(-0.5j * np.angle((s * s).sum((-2, -1), keepdims=True))) for s in stacks]
    if all(np.abs(stack.imag).max(initial=0) < 1e-6 for stack in turned):
        return [stack.real.astype(np.float32) for stack in turned]
    return [stack.astype(np.complex64) for stack in stacks]


@kernel
def _first_errors(joint: Program, shots: int, seed: np.ndarray) -> np.ndarray:
    """(3, shots): the gate of the first error, its Pauli, and the gate of the second."""
    result, count = np.zeros((3, shots), np.int64), len(joint.errors)
    for shot in range(shots):
        result[0, shot] = result[2, shot] = gate = next_error(joint.hazard, 0, seed)
        if gate < count:
            result[1, shot] = draw(joint.errors[gate], seed)
            result[2, shot] = next_error(joint.hazard, gate + 1, seed)
    return result


@kernel
def _shots(
    n: int,
    joint: Program,
    gates: np.ndarray,
    errors: np.ndarray,
    first: np.ndarray,
    pauli: np.ndarray,
    second: np.ndarray,
    places: np.ndarray,
    halves: Program,
    bounds: np.ndarray,
    seed: np.ndarray,
) -> np.ndarray:
    """Outcomes of shots that are sorted by ``first``, ``pauli`` and ``second``."""
    rows, columns, none = np.arange(1 << n // 2), np.arange(1 << n - n // 2), len(errors)
    vectors, outcomes = np.zeros((3, 1 << n), gates.dtype), np.empty(len(first), np.int64)
    clean, once, faulty = vectors[0], vectors[1], vectors[2]
    clean[0], clean_done, once_done = 1, 0, 0
    cumulative = np.empty(len(columns))
    for shot in range(len(first)):
        new = shot == 0 or first[shot] != first[shot - 1] or pauli[shot] != pauli[shot - 1]
        if new:
            clean_done = once_done = _advance(clean, n, joint, gates, clean_done, first[shot])
            copy(clean, once)
            if first[shot] < none:
                apply(once, n, joint.pairs[once_done - 1], errors[first[shot], pauli[shot]])
        error, vector = second[shot], once
        done = once_done = _advance(once, n, joint, gates, once_done, error)
        if error < none:
            vector = faulty
            copy(once, faulty)
        while error < none:
            apply(faulty, n, joint.pairs[done - 1], errors[error, draw(joint.errors[error], seed)])
            error = next_error(joint.hazard, error + 1, seed)
            done = _advance(faulty, n, joint, gates, done, error)
        matrix = vector.reshape(len(rows), len(columns))
        if new or second[shot - 1] < none:
            _column_weights(matrix, cumulative)
        chosen, own = draw(cumulative, seed), bounds[places[shot] :]
        outcomes[shot] = measure_halves(matrix, rows, columns, chosen, n, halves, own, seed)
    return outcomes


@kernel
def _mixed(
    n: int,
    states: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    start: np.ndarray,
    places: np.ndarray,
    halves: Program,
    bounds: np.ndarray,
    seed: np.ndarray,
) -> np.ndarray:
    cumulative, outcomes = np.empty(len(columns)), np.empty(len(start), np.int64)
    for shot in range(len(start)):
        matrix = states[start[shot]]
        if shot == 0 or start[shot] != start[shot - 1]:
            _column_weights(matrix, cumulative)
        chosen, own = draw(cumulative, seed), bounds[places[shot] :]
        outcomes[shot] = measure_halves(matrix, rows, columns, chosen, n, halves, own, seed)
    return outcomes


@subroutine
def _advance(
    vector: np.ndarray, n: int, joint: Program, gates: np.ndarray, done: int, gate: int
) -> int:
    """Run the blocks after the first ``done`` up to the one of ``gate``, and count all so far."""
    stop = done
    while stop < len(gates) and joint.starts[stop] <= gate:
        stop += 1
    run(vector, n, joint.pairs, gates, done, stop)
    return stop


@kernel
def _column_weights(matrix: np.ndarray, cumulative: np.ndarray) -> None:
    numbers = matrix.view(np.float32)
    sums, total = np.zeros(numbers.shape[1], np.float32), 0.0
    for i in range(len(numbers)):
        for j in range(len(sums)):
            sums[j] += numbers[i, j] * numbers[i, j]
    for j in range(len(sums)):
        total += sums[j]
        cumulative[j // (len(sums) // len(cumulative))] = total
