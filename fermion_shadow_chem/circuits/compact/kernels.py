"""Compiled loops over a flat CI vector: gates, energies, exact derivatives and Newton steps.

Gate g owns the rows ``starts[g]:starts[g + 1]`` of ``pairs``. It rotates each pair of amplitudes
(u, v) by its angle, or changes the sign of u where u = v. The Hamiltonian is in CSR form.

Every list of gates ends with the last orbital rotation: a fixed network between neighbours, then
a turn of each pair of orbitals p < q that starts from zero. Unlike the network's own angles, those
turns are independent directions at every rotation.
"""

import numpy as np

from fermion_shadow_chem.support.jit import kernel

#: (starts, pairs)
Table = tuple[np.ndarray, np.ndarray]
#: (indptr, indices, data)
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


def network_sites(m: int) -> list[int]:
    """The sites of Givens rotations between neighbours that can make any orbital rotation."""
    return [i for column in reversed(range(m - 1)) for i in range(column, m - 1)]


@kernel
def _turn_rows(matrix: np.ndarray, p: int, q: int, angle: float) -> None:
    c, s = np.cos(angle), np.sin(angle)
    for k in range(len(matrix)):
        x, y = matrix[p, k], matrix[q, k]
        matrix[p, k], matrix[q, k] = c * x - s * y, s * x + c * y


@kernel
def set_network(rotation: np.ndarray, angles: np.ndarray) -> None:
    """Fill in the network's angles for a matrix of determinant 1."""
    m, rest = len(rotation), rotation.copy()
    t = len(angles) - m * (m - 1) // 2
    for column in range(m - 1):
        for i in range(m - 2, column - 1, -1):
            t -= 1
            angles[t] = np.arctan2(rest[i + 1, column], rest[i, column])
            _turn_rows(rest, i, i + 1, -angles[t])


@kernel
def absorb_turns(rotation: np.ndarray, angles: np.ndarray) -> None:
    m = len(rotation)
    t = len(angles) - m * (m - 1) // 2
    for p in range(m):
        for q in range(p + 1, m):
            _turn_rows(rotation, p, q, angles[t])
            t += 1


@kernel
def _apply_gate(table: Table, gate: int, angle: float, vector: np.ndarray) -> None:
    starts, pairs = table
    c, s = np.cos(angle), np.sin(angle)
    for row in range(starts[gate], starts[gate + 1]):
        u, v = pairs[row, 0], pairs[row, 1]
        x, y = vector[u], vector[v]
        vector[v] = s * x + c * y
        vector[u] = -x if u == v else c * x - s * y


@kernel
def _evaluate(
    table: Table,
    hamiltonian: Sparse,
    first: int,
    gates: np.ndarray,
    angles: np.ndarray,
    state: np.ndarray,
    image: np.ndarray,
) -> float:
    """⟨ψ|H|ψ⟩ for the gates on determinant ``first``. Fills in ψ and Hψ."""
    indptr, indices, data = hamiltonian
    for u in range(len(state)):
        state[u] = u == first
    for t in range(len(gates)):
        _apply_gate(table, gates[t], angles[t], state)
    energy = 0.0
    for u in range(len(state)):
        total = 0.0
        for entry in range(indptr[u], indptr[u + 1]):
            total += data[entry] * state[indices[entry]]
        image[u] = total
        energy += total * state[u]
    return energy


@kernel
def energy_and_slopes(
    table: Table,
    hamiltonian: Sparse,
    first: int,
    gates: np.ndarray,
    angles: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """⟨H⟩. Fills in its derivative by each angle, as ψ and Hψ go back through the gates."""
    starts, pairs = table
    size = len(hamiltonian[0]) - 1
    state, adjoint = np.zeros(size), np.zeros(size)
    energy = _evaluate(table, hamiltonian, first, gates, angles, state, adjoint)
    for t in range(len(gates) - 1, -1, -1):
        c, s, total = np.cos(angles[t]), np.sin(angles[t]), 0.0
        for row in range(starts[gates[t]], starts[gates[t] + 1]):
            u, v = pairs[row, 0], pairs[row, 1]
            x, y, a, b = state[u], state[v], adjoint[u], adjoint[v]
            if u == v:
                state[u], adjoint[u] = -x, -a
            else:
                total += b * x - a * y
                state[u], state[v] = c * x + s * y, c * y - s * x
                adjoint[u], adjoint[v] = c * a + s * b, c * b - s * a
        slopes[t] = 2 * total
    return energy


@kernel
def _derivatives(
    table: Table,
    hamiltonian: Sparse,
    first: int,
    gates: np.ndarray,
    angles: np.ndarray,
    free: np.ndarray,
    adjoint: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Half the gradient and half the Hessian's lower triangle, for the gates in ``free``.

    ``adjoint`` is Hψ. With the generator A_j of gate j, and λ = Hψ taken back to that gate, they
    are ⟨λ|A_j ψ⟩ and ⟨∂_j ψ|H|∂_i ψ⟩ + ⟨λ|A_j ∂_i ψ⟩ for i ≤ j.
    """
    starts, pairs = table
    indptr, indices, data = hamiltonian
    size, count = len(adjoint), len(free)
    for t in range(len(gates) - 1, -1, -1):
        _apply_gate(table, gates[t], -angles[t], adjoint)
    # Column 0 is ψ and column j + 1 is ∂_j ψ. Rows are padded to whole SIMD words.
    width = (count + 8) // 8 * 8
    columns, images = np.zeros((size, width)), np.zeros((size, width))
    second = np.zeros((count, width))
    columns[first, 0] = 1.0
    j = 0
    for t in range(len(gates)):
        gate, c, s = gates[t], np.cos(angles[t]), np.sin(angles[t])
        _apply_gate(table, gate, angles[t], adjoint)
        used = min((j + 9) // 8 * 8, width)
        for row in range(starts[gate], starts[gate + 1]):
            u, v = pairs[row, 0], pairs[row, 1]
            if u == v:
                for i in range(used):
                    columns[u, i] = -columns[u, i]
            else:
                upper, lower = columns[u], columns[v]
                for i in range(used):
                    x, y = upper[i], lower[i]
                    upper[i], lower[i] = c * x - s * y, s * x + c * y
        if j < count and free[j] == t:
            for row in range(starts[gate], starts[gate + 1]):
                u, v = pairs[row, 0], pairs[row, 1]
                columns[u, j + 1] -= columns[v, 0]
                columns[v, j + 1] += columns[u, 0]
            total = second[j]
            for row in range(starts[gate], starts[gate + 1]):
                u, v = pairs[row, 0], pairs[row, 1]
                upper, lower, x, y = columns[u], columns[v], adjoint[u], adjoint[v]
                for i in range(used):
                    total[i] += y * upper[i] - x * lower[i]
            j += 1
    for u in range(size):
        total = images[u]
        for entry in range(indptr[u], indptr[u + 1]):
            x, lower = data[entry], columns[indices[entry]]
            for i in range(width):
                total[i] += x * lower[i]
    products = np.dot(columns.T, images)
    for j in range(count):
        gradient[j] = second[j, 0]
        for i in range(j + 1):
            hessian[j, i] = products[j + 1, i + 1] + second[j, i + 1]


@kernel
def _damped_step(
    hessian: np.ndarray, gradient: np.ndarray, damping: float, lower: np.ndarray, step: np.ndarray
) -> bool:
    """Solve (hessian + damping) step = −gradient. False if that matrix is not positive."""
    count = len(gradient)
    for j in range(count):
        for i in range(j + 1):
            total = hessian[j, i]
            for k in range(i):
                total -= lower[j, k] * lower[i, k]
            if i < j:
                lower[j, i] = total / lower[i, i]
            elif total + damping > 0:
                lower[j, j] = np.sqrt(total + damping)
            else:
                return False
        total = -gradient[j]
        for k in range(j):
            total -= lower[j, k] * step[k]
        step[j] = total / lower[j, j]
    for j in range(count - 1, -1, -1):
        step[j] /= lower[j, j]
        for k in range(j):
            step[k] -= lower[j, k] * step[j]
    return True


@kernel
def minimise(
    table: Table,
    hamiltonian: Sparse,
    first: int,
    gates: np.ndarray,
    angles: np.ndarray,
    rotation: np.ndarray,
    free: np.ndarray,
    goal: float,
    precision: float,
    most_steps: int,
) -> tuple[float, int]:
    """Lower ⟨H⟩, whose least value is 0, by damped Newton steps on ``angles`` and ``rotation``.

    It stops when a step gains less than the fraction ``precision``, or too little to reach
    ``goal``. Returns the energy and the number of steps.
    """
    size, count = len(hamiltonian[0]) - 1, len(free)
    state, image, trial = np.zeros(size), np.zeros(size), np.zeros(len(angles))
    gradient, step = np.zeros(count), np.zeros(count)
    hessian, lower = np.zeros((count, count)), np.zeros((count, count))
    set_network(rotation, angles)
    energy = _evaluate(table, hamiltonian, first, gates, angles, state, image)
    damping, previous, steps = 0.3 * abs(energy) + 1e-12, np.inf, 0
    while steps < most_steps:
        steps += 1
        _derivatives(table, hamiltonian, first, gates, angles, free, image, gradient, hessian)
        gain = 0.0
        for _ in range(20):
            if _damped_step(hessian, gradient, damping, lower, step):
                for t in range(len(angles)):
                    trial[t] = angles[t]
                for j in range(count):
                    trial[free[j]] += step[j]
                gain = energy - _evaluate(table, hamiltonian, first, gates, trial, state, image)
                if gain > -1e-15:
                    break
            damping *= 3
        if gain <= 0:
            break
        for t in range(len(angles)):
            angles[t] = trial[t]
        energy, damping = energy - gain, damping / 4 + 1e-14
        recent = max(gain, previous / 2)
        if recent < precision * energy + 1e-14 or (gain < previous and energy - 6 * recent > goal):
            break
        previous = gain
    absorb_turns(rotation, angles)
    return energy, steps


@kernel
def insertion_gains(
    table: Table,
    hamiltonian: Sparse,
    first: int,
    gates: np.ndarray,
    angles: np.ndarray,
    rotation: np.ndarray,
    places: np.ndarray,
    words: np.ndarray,
    word_angles: np.ndarray,
    gains: np.ndarray,
) -> None:
    """⟨λ|A ψ⟩² / ‖A ψ‖² for generators A inserted before the gates ``places``, which descend.

    Here λ = Hψ. A word's last gate gives A, and the others conjugate it.
    """
    starts, pairs = table
    size, t = len(hamiltonian[0]) - 1, len(gates)
    state, adjoint = np.zeros(size), np.zeros(size)
    set_network(rotation, angles)
    _evaluate(table, hamiltonian, first, gates, angles, state, adjoint)
    ket, bra, moved = np.zeros(size), np.zeros(size), np.zeros(size)
    for k in range(len(places)):
        while t > places[k]:
            t -= 1
            _apply_gate(table, gates[t], -angles[t], state)
            _apply_gate(table, gates[t], -angles[t], adjoint)
        for u in range(size):
            ket[u], bra[u], moved[u] = state[u], adjoint[u], 0.0
        for w in range(words.shape[1] - 1):
            _apply_gate(table, words[k, w], word_angles[k, w], ket)
            _apply_gate(table, words[k, w], word_angles[k, w], bra)
        for row in range(starts[words[k, -1]], starts[words[k, -1] + 1]):
            moved[pairs[row, 0]] -= ket[pairs[row, 1]]
            moved[pairs[row, 1]] += ket[pairs[row, 0]]
        slope, norm = 0.0, 1e-9
        for u in range(size):
            slope += bra[u] * moved[u]
            norm += moved[u] * moved[u]
        gains[k] = slope * slope / norm
