"""Shots of one noisy circuit from state vectors, with Pauli errors drawn for each shot.

Shots are sorted by their first error. One error-free vector moves through the circuit, and each
shot leaves it where that error falls, so shots without errors share all their work.
"""

import numpy as np

from fermion_shadow_chem.backends.noisy.gates import Blocks, joined
from fermion_shadow_chem.backends.noisy.vectors import (
    WORK_PER_CALL,
    Program,
    accumulate,
    copy,
    draw,
    measure_halves,
    program,
    run,
    with_errors,
)
from fermion_shadow_chem.support.jit import kernel, random_state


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
    both, bounds = joined(parts[1:])
    joint, halves = program(parts[0]), program(both)
    first = np.searchsorted(joint.hazard, rng.exponential(size=len(start)), side="right") - 1
    order, outcomes = np.lexsort((first, start)), np.empty(len(start), np.int64)
    size = max(8, WORK_PER_CALL // (states.shape[1] * (len(joint.pairs) + 1)))
    for rows in np.split(order, range(size, len(order), size)):
        seed = random_state(rng)
        outcomes[rows] = _shots(states, start[rows], first[rows], joint, halves, bounds, seed)
    return outcomes


@kernel
def _shots(
    states: np.ndarray,
    start: np.ndarray,
    first: np.ndarray,
    joint: Program,
    halves: Program,
    bounds: np.ndarray,
    seed: np.ndarray,
) -> np.ndarray:
    """Outcomes of shots that are sorted by ``start``, then by the gate of their ``first`` error."""
    size, count = states.shape[1], len(joint.pairs)
    n = int(np.log2(size) + 0.5)
    rows, columns = np.arange(1 << n // 2), np.arange(1 << n - n // 2)
    clean, faulty = np.empty(size, np.complex64), np.empty(size, np.complex64)
    cumulative, outcomes = np.empty(size), np.empty(len(start), np.int64)
    matrices = np.empty((count, 4, 4), np.complex64)
    done, summed = 0, False
    for shot in range(len(start)):
        if shot == 0 or start[shot] != start[shot - 1]:
            copy(states[start[shot]], clean)
            done, summed = 0, False
        stop = done
        while stop < count and joint.starts[stop + 1] <= first[shot]:
            stop += 1
        run(clean, n, joint.pairs, joint.products, done, stop)
        done, vector = stop, clean
        if done < count:
            vector = faulty
            copy(clean, faulty)
            with_errors(joint, done, count, first[shot], matrices, seed)
            run(faulty, n, joint.pairs[done:], matrices, 0, count - done)
        if not summed:
            accumulate(vector, cumulative)
            summed = done == count
        outcomes[shot] = draw(cumulative, seed)
        if len(halves.pairs):
            matrix, chosen = vector.reshape(len(rows), -1), outcomes[shot] % len(columns)
            outcomes[shot] = measure_halves(matrix, rows, columns, chosen, n, halves, bounds, seed)
    return outcomes
