"""Outcomes of signed permutations on product states: determinants and calibration inputs."""

import numpy as np

from fermion_shadow_chem.majorana.cycles import cycle_workspace, trace_cycles
from fermion_shadow_chem.majorana.paulis import measured_pair, multiply
from fermion_shadow_chem.protocols.settings import Permutations
from fermion_shadow_chem.support.jit import kernel, popcount, random_state, random_word


def sample_product(
    codes: np.ndarray, settings: Permutations, rng: np.random.Generator
) -> np.ndarray:
    """One outcome (M, n) of each setting, for (M, n) or (1, n) codes as in ``Batch.inputs``."""
    sample = _sample_determinant if len(codes) == 1 and codes.max() < 2 else _sample_stabilizer
    return sample(codes, settings.permutation, settings.signs, random_state(rng))


@kernel
def _sample_determinant(
    codes: np.ndarray, permutation: np.ndarray, signs: np.ndarray, state: np.ndarray
) -> np.ndarray:
    n = codes.shape[1]
    bits, work = np.empty((len(permutation), n), np.uint8), cycle_workspace(n)
    for shot in range(len(permutation)):
        step, word = 0, np.int64(0)
        for cycle in range(trace_cycles(permutation[shot], signs[shot], work)):
            parity = work[3, cycle]
            while step < work[2, cycle]:
                if step % 64 == 0:
                    word = np.int64(random_word(state))
                bit = word >> (step % 64) & 1
                bits[shot, work[1, step]] = bit
                parity ^= bit ^ codes[0, work[0, step]]
                step += 1
            bits[shot, work[1, step - 1]] ^= parity
    return bits


@kernel
def _sample_stabilizer(
    codes: np.ndarray, permutation: np.ndarray, signs: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """An outcome is random unless its pair, times earlier ones, stabilises the input."""
    n = codes.shape[1]
    bits = np.empty((len(permutation), n), np.uint8)
    known = np.empty((n, 4), np.int64)  # syndrome, and a string whose measured value is +1
    for shot in range(len(permutation)):
        along_x, along_z, ones = 0, 0, 0
        for p, code in enumerate(codes[shot % len(codes)]):
            along_x |= (code >= 2) << p
            along_z |= (code != 2) << p
            ones |= (code == 1) << p
        word, count = np.int64(random_word(state)), 0
        for qubit in range(n):
            e, x, z = measured_pair(permutation[shot], signs[shot], qubit)
            syndrome = (x & along_z) ^ (z & along_x)
            for i in range(count):
                if syndrome & known[i, 0] & -known[i, 0]:
                    syndrome ^= known[i, 0]
                    e, x, z = multiply(e, x, z, known[i, 1], known[i, 2], known[i, 3])
            if syndrome:
                bit = word >> qubit & 1
                known[count, 0], known[count, 1] = syndrome, e + 2 * bit
                known[count, 2], known[count, 3] = x, z
                count += 1
            else:
                bit = ((e - popcount(x & z)) >> 1 ^ popcount(z & ones)) & 1
            bits[shot, qubit] = bit
    return bits
