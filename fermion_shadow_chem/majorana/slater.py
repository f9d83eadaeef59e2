"""Overlaps of shots with Slater determinants, degree by degree.

The determinant of ``orbitals`` Φ, (τ, n), is |φ⟩ = Π_i (Σ_p Φ[i, p] a†_p)|0⟩, with i rising from
the left. For a shot χ let K[p, q] = δ_pq − 2⟨a†_p a_q⟩ and F[p, q] = ⟨a†_p a†_q⟩. The operator
χ(z) = Σ_k z^k P_2k(χ) is Gaussian, so for even τ Wick's theorem gives

    ⟨0|χ(z)|φ⟩ = ⟨0|χ(z)|0⟩ · Pf(Φ · 2 (y + K)⁻¹ F · Φᵀ),    y = (z + 1/z) / 2.

One eigendecomposition of K serves every z and every determinant, and the Pfaffians are only
τ × τ. The polynomial has degrees τ/2 … n − τ/2 and is its own mirror image, up to the parity of
χ, so (n − τ)/2 + 1 values fix it. They are taken just outside the unit circle: interpolation is
well conditioned there, and y is not real, so y + K is invertible for every shot. For large τ,
``pencils`` gives all these values together.
"""

from functools import lru_cache
from itertools import combinations
from numbers import Integral

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.gaussian import checked_orbitals
from fermion_shadow_chem.majorana.overlaps import gaussian_overlap_terms
from fermion_shadow_chem.majorana.pencils import pencil_pfaffians
from fermion_shadow_chem.majorana.pfaffians import checked_covariances, pfaffian, pfaffian_in_place
from fermion_shadow_chem.support.jit import kernel
from fermion_shadow_chem.support.machine import require_memory

# Determinants that are evaluated side by side.
_TILE = 128
# Up to this size a Pfaffian is expanded in minors, which needs no pivots and so vectorises.
_LARGEST_EXPANDED = 10


def ancilla_count(n_particles: int) -> int:
    """One for an odd number of particles and two for an even one, so that the total is even."""
    return 2 - n_particles % 2


def with_ancillas(orbitals: np.ndarray) -> np.ndarray:
    """The orbitals of |1…1⟩|φ⟩: (..., τ, n) becomes (..., τ + a, n + a), the a ancillas first."""
    orbitals = np.asarray(orbitals)
    if orbitals.ndim < 2:
        raise InputError(f"orbitals must have shape (..., particles, modes), got {orbitals.shape}.")
    *batch, particles, n = orbitals.shape
    extra = ancilla_count(particles)
    result = np.zeros((*batch, particles + extra, n + extra), dtype=complex)
    result[..., :extra, :extra] = np.eye(extra)
    result[..., extra:, extra:] = orbitals
    return result


def vacuum_superposition(vector: np.ndarray, n_particles: int) -> np.ndarray:
    """(|0…0⟩ + |1…1⟩|ψ⟩)/√2, with the ancillas for determinants of ``n_particles`` first.

    In this state, the operator |1…1⟩|φ⟩⟨0…0| has the expectation value ⟨ψ|φ⟩/2.

    Args:
        vector: The state |ψ⟩, with mode 0 as the top bit of the index.
        n_particles: The particles in the determinants. An odd number takes one ancilla, and an
            even number two.

    Returns:
        The state vector to pass to ``collect``.

    Example:
        >>> np.flatnonzero(vacuum_superposition(np.array([0, 0, 1, 0]), 1)).tolist()
        [0, 6]
    """
    vector = np.asarray(vector)
    n = vector.size.bit_length() - 1
    if n < 1 or vector.shape != (2**n,):
        raise InputError(f"A state vector must have shape (2ⁿ,), got {vector.shape}.")
    if vector.dtype.kind not in "iufc" or not abs(np.linalg.norm(vector) - 1) < 1e-5:
        raise InputError("The state vector must hold numbers and have norm 1. Normalise it.")
    if not isinstance(n_particles, Integral) or not 0 <= n_particles <= n:
        raise InputError(f"{n} modes hold 0 … {n} particles, got n_particles={n_particles}.")
    total = n + ancilla_count(n_particles)
    require_memory(
        16 * 2**total, f"A state of {total} qubits, ancillas included", "Use fewer modes."
    )
    result = np.zeros(2**total, dtype=complex)
    result[0], result[-len(vector) :] = np.sqrt(0.5), np.sqrt(0.5) * vector
    return result


def slater_overlap_terms(orbitals: np.ndarray, shot_covariances: np.ndarray) -> np.ndarray:
    """tr(|φ_d⟩⟨0| P_2k(χ)) for k = 0 … n, as (M, D, n + 1) complex.

    A shot costs O(n³) once, and O(n³) for each determinant: the cheaper of a τ × τ Pfaffian at
    every node, about τ²n(n − τ)/8 multiplications, and one reduction of a pencil of size n − τ.

    Args:
        orbitals: (D, τ, n) with orthonormal rows and even τ; see ``with_ancillas``.
        shot_covariances: (M, 2n, 2n), of the pure states χ.
    """
    orbitals = checked_orbitals(orbitals, 3)
    count, particles, n = orbitals.shape
    shots = checked_covariances(shot_covariances, n)
    if particles % 2:
        raise InputError(
            f"|φ⟩⟨0| is an odd operator for a determinant of {particles} particles, and matchgate "
            "shadows cannot see it. Add an occupied ancilla with with_ancillas."
        )
    require_memory(
        16 * len(shots) * count * (n + 1),
        f"A table of the overlaps of {count} determinants with {len(shots)} shots",
        "Pass fewer shots or determinants at a time.",
    )
    out = np.empty((len(shots), count, n + 1), dtype=complex)
    if particles == 0:
        vacuum = np.kron(np.eye(n), [[0, 1], [-1, 0]])
        out[:] = gaussian_overlap_terms(vacuum, shots)[:, None]
    elif count:
        odd = (pfaffian(shots) < 0).astype(np.int64)
        nodes, interpolation = _interpolation(n, particles)
        if _prefers_pencil(n, particles):
            parts = np.ascontiguousarray(np.concatenate([orbitals.real, orbitals.imag], axis=2))
            _evaluate_pencils(parts, shots, odd, nodes, interpolation, out)
        else:
            steps = _expansion(particles)
            _evaluate(_tiles(orbitals), shots, odd, nodes, interpolation, steps, out)
    return out


def _prefers_pencil(n: int, particles: int) -> bool:
    """Compare the two routes' operation counts, weighted by their measured speeds."""
    holes = n - particles
    by_node = (holes / 2 + 1) * particles**2 * (particles + 12 + n / 4)
    return particles > _LARGEST_EXPANDED and 12 * holes**3 + 3 * particles**2 * n < by_node


def _tiles(orbitals: np.ndarray) -> np.ndarray:
    """(tiles, τ, 2n, width): real parts above imaginary ones, determinants last, zero-padded."""
    count, particles, n = orbitals.shape
    tiles = -(-count // _TILE)
    padded = np.zeros((tiles * -(-count // tiles), particles, 2 * n))
    padded[:count] = np.concatenate([orbitals.real, orbitals.imag], axis=2)
    return np.ascontiguousarray(padded.reshape(tiles, -1, particles, 2 * n).transpose(0, 2, 3, 1))


@lru_cache(maxsize=16)
def _interpolation(n: int, particles: int) -> tuple[np.ndarray, np.ndarray]:
    """The L nodes z, and for even and odd shots the map (n + 1, L) from values to coefficients."""
    count = (n - particles) // 2 + 1
    nodes = np.exp((1 + 2j * np.pi * (np.arange(count) + 0.25)) / count)
    degrees = np.arange(particles // 2, n - particles // 2 + 1)
    powers = nodes[:, None] ** degrees
    maps = np.zeros((2, n + 1, count), dtype=complex)
    for odd, sign in enumerate((1, -1)):
        # The solution of least norm is the one with this mirror symmetry.
        maps[odd, degrees] = np.linalg.pinv((powers + sign * powers[:, ::-1]) / 2, rcond=1e-10)
    return nodes, maps


@lru_cache(maxsize=16)
def _expansion(size: int) -> np.ndarray:
    """Steps (target, entry, minor, sign) for slot[target] += sign · slot[entry] · slot[minor].

    The first slots hold the entries above the diagonal, row by row, and the last one ends up
    with the Pfaffian. There are no steps if the matrix is too large to expand.
    """
    slots: dict[tuple[int, ...], int] = {
        pair: slot for slot, pair in enumerate(combinations(range(size), 2))
    }
    steps: list[tuple[int, int, int, int]] = []

    def slot_of(rows: tuple[int, ...]) -> int:
        if rows not in slots:
            minors = [slot_of(rows[1:i] + rows[i + 1 :]) for i in range(1, len(rows))]
            slots[rows] = len(slots)
            for i, minor in enumerate(minors):
                steps.append((slots[rows], slots[rows[0], rows[i + 1]], minor, (-1) ** i))
        return slots[rows]

    if size <= _LARGEST_EXPANDED:
        slot_of(tuple(range(size)))
    return np.array(steps, dtype=np.int64).reshape(-1, 4)


@kernel
def _evaluate(
    tiles: np.ndarray,
    shots: np.ndarray,
    odd: np.ndarray,
    nodes: np.ndarray,
    interpolation: np.ndarray,
    steps: np.ndarray,
    out: np.ndarray,
) -> None:
    """Complex arrays are held as a real and an imaginary half, so that their loops vectorise."""
    _, particles, size, width = tiles.shape
    n, blocks, count = size // 2, size // 4, len(nodes)
    n_slots = steps[-1, 0] + 1 if len(steps) else particles * (particles - 1) // 2
    modes, resolvent = np.empty((4 * blocks, size)), np.empty((2 * count, 2 * blocks))
    to_terms = np.empty((2 * count, 2 * (n + 1)))
    rotated, products = np.empty((particles, 4 * blocks, width)), np.empty((2 * blocks, width))
    halves = rotated.reshape(particles, 4, blocks * width)
    slots = np.empty((n_slots, 2 * count, width))
    for shot in range(len(shots)):
        _prepare_shot(
            shots[shot], odd[shot], nodes, interpolation[odd[shot]], modes, resolvent, to_terms
        )
        for tile in range(len(tiles)):
            for i in range(particles):
                np.dot(modes, tiles[tile, i], rotated[i])
            slot = 0
            for i in range(particles):
                for j in range(i + 1, particles):
                    _wedge(halves[i], halves[j], products.reshape(2, blocks * width))
                    np.dot(resolvent, products, slots[slot])
                    slot += 1
            _pfaffians(slots.reshape(n_slots, 2, count * width), particles, steps)
            terms = np.dot(slots[-1].T, to_terms)
            for d in range(min(width, out.shape[1] - tile * width)):
                for k in range(n + 1):
                    out[shot, tile * width + d, k] = complex(terms[d, 2 * k], terms[d, 2 * k + 1])


@kernel
def _evaluate_pencils(
    orbitals: np.ndarray,
    shots: np.ndarray,
    odd: np.ndarray,
    nodes: np.ndarray,
    interpolation: np.ndarray,
    out: np.ndarray,
) -> None:
    """``orbitals`` is (D, τ, 2n), with the real parts of each row before the imaginary ones."""
    _, particles, size = orbitals.shape
    n, blocks, count = size // 2, size // 4, len(nodes)
    modes, resolvent = np.empty((4 * blocks, size)), np.empty((2 * count, 2 * blocks))
    to_terms, values = np.empty((2 * count, 2 * (n + 1))), np.empty(2 * count)
    x, y = np.empty((particles, 2 * blocks), np.complex128), 0.5 * (nodes + 1 / nodes)
    for shot in range(len(shots)):
        c = _prepare_shot(
            shots[shot], odd[shot], nodes, interpolation[odd[shot]], modes, resolvent, to_terms
        )
        # Π (y + c_b) itself can underflow.
        logarithms = np.zeros(count, np.complex128)
        for b in range(blocks):
            logarithms += np.log(y + c[b])
        for d in range(len(orbitals)):
            rotated = np.dot(orbitals[d], modes.T)
            for i in range(particles):
                for m in range(2 * blocks):
                    place = m // 2 + m % 2 * 2 * blocks
                    x[i, m] = complex(rotated[i, place], rotated[i, place + blocks])
            for node, value in enumerate(pencil_pfaffians(x, c, y)):
                ratio = np.exp(np.log(value) - logarithms[node]) if value != 0 else 0j
                values[node], values[node + count] = ratio.real, ratio.imag
            terms = np.dot(values, to_terms)
            for k in range(n + 1):
                out[shot, d, k] = complex(terms[2 * k], terms[2 * k + 1])


@kernel
def _prepare_shot(
    chi: np.ndarray,
    odd: int,
    nodes: np.ndarray,
    interpolation: np.ndarray,
    modes: np.ndarray,
    resolvent: np.ndarray,
    to_terms: np.ndarray,
) -> np.ndarray:
    """Fill in, as real matrices, the three linear maps that all determinants share.

    With 2 (y + K)⁻¹ F = Σ_b (u_b w_bᵀ − w_b u_bᵀ) / (y + c_b): ``modes`` has the rows u_b, then
    w_b; ``resolvent`` is 1 / (y + c_b) at each node; ``to_terms`` multiplies by ⟨0|χ(z)|0⟩ and
    interpolates. Returns the c_b.
    """
    n, blocks, count = len(chi) // 2, len(chi) // 4, len(nodes)
    hermitian, pairing = np.empty((n, n), np.complex128), np.empty((n, n), np.complex128)
    for p in range(n):
        for q in range(n):
            ee, eo = chi[2 * p, 2 * q], chi[2 * p, 2 * q + 1]
            oe, oo = chi[2 * p + 1, 2 * q], chi[2 * p + 1, 2 * q + 1]
            hermitian[p, q] = 0.5 * complex(eo - oe, -ee - oo)
            pairing[p, q] = 0.5 * complex(eo + oe, ee - oo)
    c, vectors = np.linalg.eigh(hermitian)
    rows = np.ascontiguousarray(vectors.T)
    adjoint = np.conj(rows)
    factors, pivots = _rank_two_terms(np.dot(np.dot(adjoint, pairing), adjoint.T))
    factors = np.dot(factors, rows)
    for m in range(2 * blocks):
        row = m if m < blocks else m + blocks
        for q in range(n):
            value = factors[m, q]
            modes[row, q] = modes[row + blocks, q + n] = value.real
            modes[row + blocks, q], modes[row, q + n] = value.imag, -value.imag
    for node in range(count):
        z = nodes[node]
        y = 0.5 * (z + 1 / z)
        for m in range(blocks):
            value = 1 / (y + c[pivots[m]])
            resolvent[node, m] = resolvent[node + count, m + blocks] = value.real
            resolvent[node + count, m], resolvent[node, m + blocks] = value.imag, -value.imag
        # The c come in equal pairs, but for a full mode (−1) if χ is odd, and an empty one (+1)
        # if a mode is then left over.
        vacuum = (0.5 * (1 - z) if odd else 1 + 0j) * (0.5 * (1 + z) if (n - odd) % 2 else 1 + 0j)
        for m in range(odd, n - 1, 2):
            vacuum *= 0.25 * z * (2 * y + c[m] + c[m + 1])
        for k in range(n + 1):
            value = vacuum * interpolation[k, node]
            to_terms[node, 2 * k] = to_terms[node + count, 2 * k + 1] = value.real
            to_terms[node, 2 * k + 1], to_terms[node + count, 2 * k] = value.imag, -value.imag
    return c[pivots]


@kernel
def _rank_two_terms(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split an antisymmetric matrix, overwriting it, into Σ_b (u_b w_bᵀ − w_b u_bᵀ).

    In K's eigenbasis F couples only equal eigenvalues. Elimination with complete pivoting keeps
    each term inside one eigenspace, however degenerate that is.

    Returns:
        The rows u_b above the rows w_b, and for each b an index in its eigenspace.
    """
    n, blocks = len(a), len(a) // 2
    factors, pivots = np.zeros((2 * blocks, n), np.complex128), np.zeros(blocks, np.int64)
    for b in range(blocks):
        largest, p, q = 0.0, 0, 0
        for i in range(n):
            for j in range(i):
                size = a[i, j].real ** 2 + a[i, j].imag ** 2
                if size > largest:
                    largest, p, q = size, i, j
        if largest < 1e-34:
            break
        pivots[b], inverse = p, 1 / a[p, q]
        u, w = factors[b], factors[blocks + b]
        for i in range(n):
            if i != p:
                u[i] = inverse * (a[i, p] if i > p else -a[p, i])
            if i != q:
                w[i] = a[i, q] if i > q else -a[q, i]
        for i in range(n):
            for j in range(i):
                a[i, j] -= u[i] * w[j] - w[i] * u[j]
        for i in range(n):
            a[i, p] = a[p, i] = a[i, q] = a[q, i] = 0
    return factors, pivots


@kernel
def _wedge(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """x_u y_w − x_w y_u in each lane. The rows of x and y are Re u, Im u, Re w and Im w."""
    for lane in range(out.shape[1]):
        a, b, c, d = x[0, lane], x[1, lane], x[2, lane], x[3, lane]
        e, f, g, h = y[0, lane], y[1, lane], y[2, lane], y[3, lane]
        out[0, lane] = a * g - b * h - c * e + d * f
        out[1, lane] = a * h + b * g - c * f - d * e


@kernel
def _pfaffians(slots: np.ndarray, size: int, steps: np.ndarray) -> None:
    """Leave in the last of ``slots``, (slots, 2, lanes), the Pfaffian of each lane's matrix."""
    lanes = slots.shape[2]
    if size > _LARGEST_EXPANDED:
        matrix = np.empty((size, size), np.complex128)
        for lane in range(lanes):
            slot = 0
            for i in range(size):
                for j in range(i + 1, size):
                    matrix[j, i] = -complex(slots[slot, 0, lane], slots[slot, 1, lane])
                    slot += 1
            value = pfaffian_in_place(matrix)
            slots[-1, 0, lane], slots[-1, 1, lane] = value.real, value.imag
        return
    slots[size * (size - 1) // 2 :] = 0.0
    for step in range(len(steps)):
        target, entry, minor = slots[steps[step, 0]], slots[steps[step, 1]], slots[steps[step, 2]]
        sign = float(steps[step, 3])
        for lane in range(lanes):
            a, b, c, d = entry[0, lane], entry[1, lane], minor[0, lane], minor[1, lane]
            target[0, lane] += sign * (a * c - b * d)
            target[1, lane] += sign * (a * d + b * c)
