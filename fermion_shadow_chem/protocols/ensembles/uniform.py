"""Uniformly random settings."""

import numpy as np

from fermion_shadow_chem.majorana.networks import adjacent_permutations
from fermion_shadow_chem.protocols.settings import Orthogonals, Permutations
from fermion_shadow_chem.support.jit import (
    in_place_kernel,
    inlined,
    kernel,
    random_below,
    random_state,
    random_word,
)


def haar(count: int, n: int, rng: np.random.Generator) -> Orthogonals:
    """Haar-random elements of O(2n)."""
    return Orthogonals(_reflect(rng.standard_normal((count, n * (2 * n + 1))), 2 * n))


def permutations(count: int, blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(count, blocks.size) permutations that are uniform within each row of ``blocks``."""
    blocks, result = (
        np.ascontiguousarray(blocks, np.int16),
        np.empty((count, blocks.size), np.int16),
    )
    _shuffle(blocks, blocks.flatten(), random_state(rng), result)
    return result


def signed_permutations(count: int, blocks: np.ndarray, rng: np.random.Generator) -> Permutations:
    """Uniform signed permutations of the Majorana indices in each row of ``blocks``."""
    return _with_signs(permutations(count, blocks, rng), rng)


def short_permutations(
    targets: np.ndarray, blocks: np.ndarray, rng: np.random.Generator
) -> Permutations:
    """Uniform pairings within blocks, each moved only until its pairs are adjacent.

    Row i is uniform among the pairings that measure the monomial ``targets[i]`` (padded with −1).
    """
    blocks = np.ascontiguousarray(blocks, np.int16)
    return _with_signs(adjacent_permutations(_pairings(targets, blocks, random_state(rng))), rng)


def _with_signs(permutation: np.ndarray, rng: np.random.Generator) -> Permutations:
    signs = np.empty(-(-permutation.size // 64) * 64, np.int8)
    _draw_signs(random_state(rng), signs)
    return Permutations(permutation, signs[: permutation.size].reshape(permutation.shape))


@kernel
def _reflect(normals: np.ndarray, size: int) -> np.ndarray:
    """Grow each matrix by one dimension at a time: a reflection takes the new axis to a uniform
    direction, and the rest along with it."""
    result, axis, overlaps = np.zeros((len(normals), size, size)), np.empty(size), np.empty(size)
    for shot, q in enumerate(result):
        for last in range(size):
            square = 0.0
            for i in range(last + 1):
                axis[i] = normals[shot, last * (last + 1) // 2 + i]
                overlaps[i] = 0.0
                square += axis[i] ** 2
            norm = np.copysign(np.sqrt(square), axis[last])
            axis[last] += norm
            q[last, last] = -np.copysign(1.0, norm)
            for i in range(last + 1):
                weight = axis[i]
                for j in range(last + 1):
                    overlaps[j] += weight * q[i, j]
            for i in range(last + 1):
                weight = axis[i] / (norm * axis[last])
                for j in range(last + 1):
                    q[i, j] -= weight * overlaps[j]
    return result


@inlined
def _shuffle_range(values: np.ndarray, start: int, stop: int, state: np.ndarray) -> None:
    for i in range(start + 1, stop):
        here, other = np.uint64(i), np.uint64(start + random_below(state, i - start + 1))
        values[here], values[other] = values[other], values[here]


@in_place_kernel
def _shuffle(
    blocks: np.ndarray, shuffled: np.ndarray, state: np.ndarray, result: np.ndarray
) -> None:
    size = blocks.shape[1]
    for row in range(len(result)):
        for block in range(len(blocks)):
            _shuffle_range(shuffled, block * size, (block + 1) * size, state)
            for i in range(size):
                result[row, np.uint64(blocks[block, i])] = shuffled[np.uint64(block * size + i)]


@in_place_kernel
def _draw_signs(state: np.ndarray, result: np.ndarray) -> None:
    for start in range(0, len(result), 64):
        word = np.int64(random_word(state))
        for bit in range(64):
            result[np.uint64(start + bit)] = 1 - 2 * (word >> bit & 1)


@kernel
def _pairings(targets: np.ndarray, blocks: np.ndarray, state: np.ndarray) -> np.ndarray:
    partner = np.empty((len(targets), blocks.size), np.int16)
    line = np.empty(blocks.shape[1], np.int16)
    for row in range(len(targets)):
        a, b, c, d = targets[row]
        for block in blocks:
            inside, outside = 0, len(block)
            for index in block:
                if (index == a) | (index == b) | (index == c) | (index == d):
                    line[inside] = index
                    inside += 1
                else:
                    outside -= 1
                    line[outside] = index
            _shuffle_range(line, 0, inside, state)
            _shuffle_range(line, inside, len(block), state)
            for i in range(len(block)):
                partner[row, line[i]] = line[i ^ 1]
    return partner
