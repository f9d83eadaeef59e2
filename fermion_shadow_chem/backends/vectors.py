"""Any matchgate on a dense state vector, as a triangle of two-qubit gates.

One sweep of gates up the line settles the first qubit, which is then measured and dropped, so a
shot costs about 2n passes over the vector.
"""

import numpy as np

from fermion_shadow_chem._jit import inlined, kernel, random_state, random_unit


def sample_vectors(
    vectors: np.ndarray, q: np.ndarray, angles: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Outcomes (M, n) after U_Q, then R_X(angles). ``vectors`` is (M, 2^n) or (1, 2^n)."""
    return _sample(vectors, np.ascontiguousarray(q), np.array(angles, float), random_state(rng))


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
    c, d = -b.conjugate(), a.conjugate()
    for base in range(0, len(vector), 4 * stride):
        i, j = np.uint64(base + first * stride), np.uint64(base + second * stride)
        for k in range(np.uint64(stride)):
            u, v = vector[i + k], vector[j + k]
            vector[i + k], vector[j + k] = a * u + b * v, c * u + d * v


@kernel
def _settle(vector: np.ndarray, q: np.ndarray, qubit: int) -> None:
    """Apply the gates after which the rest of U_Q, left in ``q``, spares ``qubit``."""
    n, top = len(q) // 2, 2 * qubit
    for upper in range(n - 2, qubit - 1, -1):
        column = 2 * upper
        right1 = _eliminate(q, top, top, column + 2)
        xx1 = _eliminate(q, top, top, column + 1)
        left = _eliminate(q, top, top, column)
        right2 = _eliminate(q, top, top + 1, column + 2)
        xx2 = _eliminate(q, top, top + 1, column + 1)
        stride = 1 << (n - 2 - upper)
        a, b = _block(right1, xx1, left, right2, xx2)
        _mix(vector, stride, 0, 3, a, b)
        a, b = _block(right1.conjugate(), xx1, left, right2.conjugate(), xx2)
        _mix(vector, stride, 1, 2, a, b)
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
            _settle(vectors[shot], rest, qubit)


@kernel
def _sample(
    vectors: np.ndarray, q: np.ndarray, angles: np.ndarray, state: np.ndarray
) -> np.ndarray:
    n = len(angles)
    bits = np.empty((len(q), n), np.uint8)
    for shot in range(len(q)):
        vector, rest = vectors[shot % len(vectors)].copy(), q[shot].copy()
        for qubit in range(n):
            _settle(vector, rest, qubit)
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
