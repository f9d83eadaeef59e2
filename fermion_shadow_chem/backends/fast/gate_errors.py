"""Pauli errors on the gates of measurement circuits, drawn without building the circuits.

A Pauli error only changes the signs of Majorana operators, so a faulty matchgate is another
matchgate. The gates are those of ``circuits.measurement_circuits``, and the errors are those of
``noise.GateNoise``. Each row is one shot. ``qubit_rates`` is (n,) and ``pair_rates`` is (n − 1,).

A uniform error on k qubits flips a uniform non-empty subset of their 2k operators. If the subset
is odd, the error is odd in X and Y, and flips the operators of all later qubits too, through their
Jordan–Wigner strings.

The wait until the next error is an exponential random number. Each gate subtracts its hazard,
−log(1 − rate), and the one that takes it below zero fails. The others cost no random number.
"""

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.networks import (
    factor,
    factor_matchgate,
    rotate_rows,
    swap_sign,
    workspace,
)
from fermion_shadow_chem.majorana.routing import defers_exchanges, exchanges
from fermion_shadow_chem.protocols.settings import Orthogonals, Permutations, Rotations
from fermion_shadow_chem.support.jit import inlined, kernel, random_below, random_state, random_unit


def faulty_permutations(
    settings: Permutations,
    qubit_rates: np.ndarray,
    pair_rates: np.ndarray,
    rng: np.random.Generator,
) -> Permutations:
    """What was applied in place of each setting: the same permutation, with other signs."""
    hazards = _hazards(settings.n_modes, qubit_rates, pair_rates)
    signs = np.array(settings.signs, dtype=np.int8, order="C")
    _add_errors_to_permutations(
        settings.permutation, settings.signs, signs, *hazards, random_state(rng)
    )
    return Permutations(settings.permutation, signs)


def faulty_orthogonals(
    settings: Orthogonals,
    qubit_rates: np.ndarray,
    pair_rates: np.ndarray,
    rng: np.random.Generator,
) -> Orthogonals:
    """What was applied in place of each setting."""
    hazards = _hazards(settings.n_modes, qubit_rates, pair_rates)
    q = np.array(settings.q, dtype=float, order="C")
    _add_errors_to_orthogonals(q, *hazards, random_state(rng), *workspace(q.shape[1]))
    return Orthogonals(q)


def faulty_rotations(
    settings: Rotations,
    qubit_rates: np.ndarray,
    pair_rates: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Orthogonals]:
    """The rising indices of the rows that had an error, and what was applied in their place.

    Each matrix covers the whole circuit, its last Pauli layer included.
    """
    n = settings.n_modes
    rows, blocks = _add_errors_to_rotations(
        settings.orbitals,
        settings.spin_modes,
        settings.index,
        settings.order,
        settings.paulis,
        *_hazards(n, qubit_rates, pair_rates),
        random_state(rng),
        *workspace(n),
    )
    q = np.zeros((len(rows), 2 * n, 2 * n))
    q[:, 0::2, 0::2], q[:, 1::2, 1::2] = blocks[:, :, :n], blocks[:, :, n:]
    return rows, Orthogonals(q)


def _hazards(
    n: int, qubit_rates: np.ndarray, pair_rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if np.shape(qubit_rates) != (n,) or np.shape(pair_rates) != (n - 1,):
        raise InputError(
            f"{n} qubits need {n} qubit rates and {n - 1} pair rates, "
            f"got shapes {np.shape(qubit_rates)} and {np.shape(pair_rates)}."
        )
    rates = np.concatenate([qubit_rates, pair_rates], dtype=float)
    if not np.all((rates >= 0) & (rates <= 1)):
        raise InputError(f"Gate error rates must be from 0 to 1, got {rates.tolist()}.")
    with np.errstate(divide="ignore"):
        hazards = np.minimum(-np.log1p(-rates), 100.0)  # No wait exceeds 37.
    return hazards[:n], hazards[n:]


@inlined
def _draw_wait(state: np.ndarray) -> float:
    return -np.log1p(-random_unit(state))


@inlined
def _is_odd(subset: int) -> int:
    return (0x6996 >> subset) & 1


@inlined
def _is_flipped(position: int, qubit: int, width: int, subset: int) -> int:
    """Whether an error on ``width`` qubits from ``qubit`` on flips the operator at ``position``."""
    offset = position - 2 * qubit
    if offset < 0:
        return 0
    return (subset >> offset) & 1 if offset < 2 * width else _is_odd(subset)


@kernel
def _flip_keys(
    signs: np.ndarray, keys: np.ndarray, qubit: int, width: int, state: np.ndarray
) -> float:
    """Apply an error to operators that are on their way to rows ``keys``. Returns the next wait."""
    subset = 1 + random_below(state, 4**width - 1)
    for position in range(2 * qubit, len(keys)):
        signs[keys[position]] *= 1 - 2 * _is_flipped(position, qubit, width, subset)
    return _draw_wait(state)


@kernel
def _add_errors_to_permutations(
    permutation: np.ndarray,
    signs: np.ndarray,
    result: np.ndarray,
    qubit_hazards: np.ndarray,
    pair_hazards: np.ndarray,
    state: np.ndarray,
) -> None:
    n = len(qubit_hazards)
    keys = np.empty(2 * n, dtype=np.int64)
    wait = _draw_wait(state)
    for shot in range(len(permutation)):
        for row in range(2 * n):
            keys[np.uint64(permutation[shot, row])] = row
        for p in range(n):
            wait -= qubit_hazards[p]
            if wait < 0:
                even = signs[shot, keys[2 * p]] * swap_sign(keys, 2 * p)
                odd = signs[shot, keys[2 * p + 1]] * swap_sign(keys, 2 * p + 1)
                # The Pauli layer has a gate here, X or Y, only if it flips just one of the two.
                if even != odd:
                    wait = _flip_keys(result[shot], keys, p, 1, state)
                else:
                    wait = _draw_wait(state)
        for p in range(n):
            low, high = keys[2 * p], keys[2 * p + 1]
            keys[2 * p], keys[2 * p + 1] = min(low, high), max(low, high)
        # The sort of ``routing.sorting_swaps``, without branches and without a list of gates.
        layer = idle = 0
        while idle < 2:
            moved = False
            for half in range((n - (layer & 1)) // 2):
                p = 2 * half + (layer & 1)
                k0, k1, k2, k3 = keys[2 * p], keys[2 * p + 1], keys[2 * p + 2], keys[2 * p + 3]
                swap = exchanges(p, k0, k1, k2, k3, defers_exchanges(layer, n))
                change = (k1 ^ k2) & -np.int64(swap)
                k1, k2 = k1 ^ change, k2 ^ change
                keys[2 * p], keys[2 * p + 1] = min(k0, k1), max(k0, k1)
                keys[2 * p + 2], keys[2 * p + 3] = min(k2, k3), max(k2, k3)
                moved |= swap
                wait -= pair_hazards[p] * swap
                if wait < 0:
                    wait = _flip_keys(result[shot], keys, p, 2, state)
            idle = 0 if moved else idle + 1
            layer += 1


@kernel
def _draw_errors(hazards: np.ndarray, choices: int, subsets: np.ndarray, state: np.ndarray) -> bool:
    """Give each gate the subset that it flips, 0 if it passes. Returns whether any failed."""
    wait = _draw_wait(state)
    failed = False
    for gate in range(len(hazards)):
        wait -= hazards[gate]
        subsets[gate] = 0
        if wait < 0:
            subsets[gate] = 1 + random_below(state, choices)
            wait, failed = _draw_wait(state), True
    return failed


@kernel
def _flip_rows(matrix: np.ndarray, qubit: int, width: int, subset: int) -> None:
    for row in range(2 * qubit, len(matrix)):
        if _is_flipped(row, qubit, width, subset):
            for column in range(matrix.shape[1]):
                matrix[row, column] = -matrix[row, column]


@kernel
def _add_errors_to_orthogonals(
    q: np.ndarray,
    qubit_hazards: np.ndarray,
    pair_hazards: np.ndarray,
    state: np.ndarray,
    signs: np.ndarray,
    rows: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
) -> None:
    n = len(qubit_hazards)
    hazards = np.empty(len(rows))
    singles, pairs = np.empty(n, dtype=np.int64), np.empty(len(rows), dtype=np.int64)
    for shot in range(len(q)):
        matrix = q[shot]
        count = factor_matchgate(matrix.copy(), signs, rows, cosines, sines)
        for p in range(n):
            hazards[p] = qubit_hazards[p] * (signs[2 * p] != signs[2 * p + 1])
        failed = _draw_errors(hazards[:n], 3, singles, state)
        for t in range(count):
            hazards[t] = pair_hazards[rows[t] // 2] if rows[t] & 1 else 0.0
        failed |= _draw_errors(hazards[:count], 15, pairs, state)
        if not failed:
            continue
        matrix[:] = 0
        for row in range(2 * n):
            matrix[row, row] = signs[row]
        for p in range(n):
            if singles[p]:
                _flip_rows(matrix, p, 1, singles[p])
        for t in range(count):
            rotate_rows(matrix, rows[t], cosines[t], sines[t])
            if pairs[t]:
                _flip_rows(matrix, rows[t] // 2, 2, pairs[t])


@kernel
def _add_errors_to_rotations(
    orbitals: np.ndarray,
    spin_modes: np.ndarray,
    index: np.ndarray,
    order: np.ndarray,
    paulis: np.ndarray,
    qubit_hazards: np.ndarray,
    pair_hazards: np.ndarray,
    state: np.ndarray,
    signs: np.ndarray,
    rows: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The faulty shots, and for each (n, 2n): Q among even operators beside Q among odd ones."""
    n, m = order.shape[1], orbitals.shape[1]
    modes, hazards = np.empty((n, n)), np.empty(max(n, len(rows)))
    singles, pairs = np.empty(n, dtype=np.int64), np.empty(len(rows), dtype=np.int64)
    shots = np.empty(len(index), dtype=np.int64)
    blocks = np.empty((16, n, 2 * n))
    found = 0
    for shot in range(len(index)):
        modes[:] = 0
        for j in range(n):
            spin, orbital = divmod(order[shot, j], m)
            for p in range(m):
                modes[j, spin_modes[spin, p]] = orbitals[index[shot], orbital, p]
        count = factor(modes, signs, rows, cosines, sines)
        for t in range(count):
            hazards[t] = pair_hazards[rows[t]]
        failed = _draw_errors(hazards[:count], 15, pairs, state)
        for p in range(n):
            hazards[p] = qubit_hazards[p] * (paulis[shot, p] & 1)
        failed |= _draw_errors(hazards[:n], 3, singles, state)
        if not failed:
            continue
        if found == len(blocks):
            blocks = np.concatenate((blocks, np.empty_like(blocks)))
        block = blocks[found]
        by_operator = block.reshape(2 * n, n)
        shots[found] = shot
        found += 1
        block[:] = 0
        for p in range(n):
            block[p, p] = block[p, n + p] = signs[p]
        for t in range(count):
            rotate_rows(block, rows[t], cosines[t], sines[t])
            if pairs[t]:
                _flip_rows(by_operator, rows[t], 2, pairs[t])
        before = 0
        for p in range(n):
            # X, Z and Y flip the odd operator, both, and the even one: subsets 2, 3 and 1.
            subset = ((0b01_11_10_00 >> 2 * paulis[shot, p]) & 3) ^ singles[p]
            for side in range(2):
                if ((subset >> side) & 1) != before:
                    for column in range(n):
                        by_operator[2 * p + side, column] *= -1
            before ^= _is_odd(subset)
    return shots[:found], blocks[:found]
