"""Any matchgate on a dense state vector, as a triangle of two-qubit gates.

One sweep of gates up the line settles the first qubit, which is then measured and dropped, so a
shot costs about 2n passes over the vector. Matchgates keep parity, so without X-rotations only one
parity's half of the vector is needed. It is *packed*: the last qubit, which parity fixes, is left
out.
"""

import numpy as np

from fermion_shadow_chem.support.jit import inlined, kernel, popcount, random_state, random_unit
from fermion_shadow_chem.support.simd import mix_four, mix_one, mix_two


def sample_vectors(
    vectors: np.ndarray, q: np.ndarray, angles: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Outcomes (M, n) after U_Q, then R_X(angles). ``vectors`` is (M, 2^n) or (1, 2^n)."""
    q, state = np.ascontiguousarray(q), random_state(rng)
    if angles.any():
        return _sample(vectors, q, np.array(angles, float), state)
    index = np.arange(vectors.shape[1] // 2)
    even = 2 * index + (np.bitwise_count(index) & 1)
    halves = vectors.take([even, even ^ 1], axis=1)
    weights = np.sum(np.abs(halves) ** 2, axis=2)
    return _sample_packed(halves, weights[:, 1] / weights.sum(axis=1), q, state)


@inlined
def _eliminate(q: np.ndarray, top: int, row: int, column: int) -> complex:
    """Rotate columns to zero q[row, column + 1]; return e^(iθ/2) for the gate exp(θ γγ′/2)."""
    a, b = q[row, column], q[row, column + 1]
    radius = np.sqrt(a * a + b * b)
    if radius < 1e-14:
        return 1.0 + 0.0j
    c, s = a / radius, b / radius
    for r in range(top, len(q)):
        a, b = q[r, column], q[r, column + 1]
        q[r, column], q[r, column + 1] = c * a + s * b, c * b - s * a
    large = np.sqrt((1 + abs(c)) / 2)
    return complex(large, s / (2 * large)) if c >= 0 else complex(s / (2 * large), large)


@inlined
def _block(
    right1: complex, xx1: complex, left: complex, right2: complex, xx2: complex
) -> tuple[complex, complex]:
    """First row of the SU(2) matrix XX₂ · diag(left·right2) · XX₁ · diag(right1)."""
    middle = left * right2
    u, v = xx2.real * middle, 1j * xx2.imag * middle.conjugate()
    u, v = u * xx1.real + 1j * xx1.imag * v, 1j * xx1.imag * u + v * xx1.real
    return u * right1, v * right1.conjugate()


@kernel
def _mix(vector: np.ndarray, stride: int, first: int, second: int, a: complex, b: complex) -> None:
    """Apply [[a, b], [−b*, a*]] to two of the four states of a pair of neighbouring qubits."""
    if b == 0 and a == 1:
        return
    if stride == 1:
        for base in range(0, len(vector), 4):
            mix_one(vector, base + first, base + second, a, b)
    elif stride == 2:
        for base in range(0, len(vector), 8):
            mix_two(vector, base + 2 * first, base + 2 * second, a, b)
    else:
        for base in range(0, len(vector), 4 * stride):
            for k in range(base, base + stride, 4):
                mix_four(vector, k + first * stride, k + second * stride, a, b)


@kernel
def _mix_last(vector: np.ndarray, parity: int, a: complex, b: complex) -> None:
    """``_mix`` on the last two qubits of a packed vector, wherever the others have ``parity``."""
    for half in range(max(len(vector) // 4, 1 - parity)):
        i = 4 * half + 2 * ((popcount(half) ^ parity) & 1)
        mix_one(vector, i, i + 1, a, b)


@kernel
def _settle(vector: np.ndarray, q: np.ndarray, qubit: int, parity: int) -> None:
    """Apply the gates after which the rest of U_Q, left in ``q``, avoids ``qubit``.

    ``parity`` is that of a packed vector, or −1 for a whole one.
    """
    n, top = len(q) // 2, 2 * qubit
    for upper in range(n - 2, qubit - 1, -1):
        column = 2 * upper
        right1 = _eliminate(q, top, top, column + 2)
        xx1 = _eliminate(q, top, top, column + 1)
        left = _eliminate(q, top, top, column)
        right2 = _eliminate(q, top, top + 1, column + 2)
        xx2 = _eliminate(q, top, top + 1, column + 1)
        stride = 1 << (n - 2 - upper) >> (parity >= 0)
        even = _block(right1, xx1, left, right2, xx2)
        odd = _block(right1.conjugate(), xx1, left, right2.conjugate(), xx2)
        if stride:
            _mix(vector, stride, 0, 3, *even)
            _mix(vector, stride, 1, 2, *odd)
        else:
            _mix_last(vector, parity, *even)
            _mix_last(vector, 1 - parity, *odd)
    if qubit == n - 1:
        phase = _eliminate(q, top, top, top)
        for i in range(0, len(vector), 2):
            u, v = vector[i] * phase, vector[i + 1] * phase.conjugate()
            vector[i], vector[i + 1] = (u, v) if q[top + 1, top + 1] > 0 else (v, u)


@kernel
def apply_matchgates(vectors: np.ndarray, q: np.ndarray) -> None:
    """U_Q on each row of ``vectors``, in place. ``q`` is (M, 2n, 2n) or (1, 2n, 2n)."""
    for shot in range(len(vectors)):
        rest = q[shot % len(q)].copy()
        for qubit in range(len(rest) // 2):
            _settle(vectors[shot], rest, qubit, -1)


@kernel
def _sample(
    vectors: np.ndarray, q: np.ndarray, angles: np.ndarray, state: np.ndarray
) -> np.ndarray:
    n = len(angles)
    bits = np.empty((len(q), n), np.uint8)
    for shot in range(len(q)):
        vector, rest = vectors[shot % len(vectors)].copy(), q[shot].copy()
        for qubit in range(n):
            _settle(vector, rest, qubit, -1)
            half = len(vector) // 2
            zero, one = vector[:half], vector[half:]
            c, s = np.cos(angles[qubit] / 2), -1j * np.sin(angles[qubit] / 2)
            weight0, weight1 = 0.0, 0.0
            for i in range(half):
                u, v = c * zero[i] + s * one[i], s * zero[i] + c * one[i]
                zero[i], one[i] = u, v
                weight0 += u.real * u.real + u.imag * u.imag
                weight1 += v.real * v.real + v.imag * v.imag
            bit = random_unit(state) * (weight0 + weight1) >= weight0
            bits[shot, qubit], vector = bit, (one if bit else zero)
    return bits


@inlined
def _weight(vector: np.ndarray) -> float:
    total = 0.0
    for value in vector:
        total += value.real * value.real + value.imag * value.imag
    return total


@kernel
def _sample_packed(
    halves: np.ndarray, odd_chance: np.ndarray, q: np.ndarray, state: np.ndarray
) -> np.ndarray:
    n = q.shape[1] // 2
    bits = np.empty((len(q), n), np.uint8)
    for shot in range(len(q)):
        parity = int(random_unit(state) < odd_chance[shot % len(halves)])
        vector, rest = halves[shot % len(halves), parity].copy(), q[shot].copy()
        for qubit in range(n - 1):
            _settle(vector, rest, qubit, parity)
            zero, one = vector[: len(vector) // 2], vector[len(vector) // 2 :]
            weight = _weight(zero)
            bit = random_unit(state) * (weight + _weight(one)) >= weight
            bits[shot, qubit], vector, parity = bit, (one if bit else zero), parity ^ bit
        bits[shot, -1] = parity ^ (rest[-2, -2] * rest[-1, -1] < rest[-2, -1] * rest[-1, -2])
    return bits
