"""What a user would write without this package's kernels.

Each baseline is given the benefit of the doubt. The circuits come from this package's compiler,
whose gates are few and cached. The state is handed over as a vector, not prepared by gates. Global
noise is applied to the bits, and the circuit baselines do no post-processing at all.
"""

from collections import defaultdict
from itertools import combinations
from typing import Any

import cirq
import numpy as np
from pfapack.ctypes import pfaffian
from scipy.stats import ortho_group

import fermion_shadow_chem as fsc


def one_circuit_a_shot(
    simulator: Any, state: np.ndarray, ensemble: str, noise: str, shots: int, seed: int = 0
) -> np.ndarray:
    """Draw a setting, build its circuit, simulate it and sample one outcome; ``shots`` times."""
    n, rng = len(state).bit_length() - 1, np.random.default_rng(seed)
    qubits, start = cirq.LineQubit.range(n), state.astype(np.complex64)
    (model,) = fsc.noise.parse_noise(noise)
    on_gates = isinstance(model, fsc.noise.GateNoise)
    bits = np.empty((shots, n), np.uint8)
    for shot in range(shots):
        if ensemble == "haar":
            q = ortho_group.rvs(2 * n, random_state=rng)
        else:
            q = np.eye(2 * n)[rng.permutation(2 * n)] * rng.choice([-1, 1], 2 * n)
        circuit = fsc.matchgate_circuit(q, qubits)
        if on_gates:
            circuit = circuit.with_noise(model)
        result = simulator.simulate(circuit, qubit_order=qubits, initial_state=start)
        bits[shot] = cirq.sample_state_vector(result.final_state_vector, range(n))[0]
        if not on_gates and rng.random() < model.p:
            bits[shot] = rng.integers(0, 2, n)
    return bits


def loop_over_hits(
    permutations: list[list[int]], signs: list[list[int]], outcomes: list[list[int]]
) -> tuple[dict[tuple[int, ...], int], dict[tuple[int, ...], int]]:
    """For each monomial of degree 2 and 4 that was hit: the sum of its values, and its hits."""
    sums: dict[tuple[int, ...], int] = defaultdict(int)
    hits: dict[tuple[int, ...], int] = defaultdict(int)
    for order, sign, bits in zip(permutations, signs, outcomes, strict=True):
        pairs = []
        for qubit, bit in enumerate(bits):
            a, b = order[2 * qubit], order[2 * qubit + 1]
            value = sign[2 * qubit] * sign[2 * qubit + 1] * (1 - 2 * bit)
            if a > b:
                a, b, value = b, a, -value
            pairs.append((a, b, value))
            sums[a, b] += value
            hits[a, b] += 1
        for (a, b, first), (c, d, second) in combinations(pairs, 2):
            key = tuple(sorted((a, b, c, d)))
            crossing = a < c < b < d or c < a < d < b
            sums[key] += -first * second if crossing else first * second
            hits[key] += 1
    return sums, hits


def pfapack_overlaps(orbitals: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """tr(|φ⟩⟨0| P_2k(χ)) as (shots, determinants, n + 1), by the paper's interpolation.

    The polynomial in z has n − τ/2 + 1 coefficients. Each value is one call of pfapack's compiled
    Pfaffian, on a matrix of size 2n − τ. What depends on the determinant alone is made once.
    """
    count, particles, n = orbitals.shape
    points = n - particles // 2 + 1
    nodes = np.exp(2j * np.pi * np.arange(points) / points)
    vacuum = np.kron(np.diag(np.arange(n) >= particles), [[0, 1], [-1, 0]])
    kept = np.r_[0 : 2 * particles : 2, 2 * particles : 2 * n]
    vacuum = vacuum[np.ix_(kept, kept)]
    terms = np.zeros((len(covariances), count, n + 1), complex)
    for d, occupied in enumerate(orbitals):
        basis = np.vstack([occupied, np.linalg.svd(occupied)[2][particles:]])
        creators = np.kron(basis, [0.5, -0.5j])
        rows = np.stack([2 * creators.real, -2 * creators.imag], axis=1).reshape(2 * n, 2 * n)
        rows = np.vstack([creators[:particles], rows[2 * particles :]])
        for shot, covariance in enumerate(covariances):
            rotated = rows @ covariance @ rows.T
            values = [pfaffian(vacuum + z * rotated) for z in nodes]
            terms[shot, d, :points] = np.fft.fft(values) / points
    return terms * 1j ** (particles // 2) / 2 ** (n - particles)
