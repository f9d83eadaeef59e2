from collections import Counter

import dense
import numpy as np
import pytest
import scipy.stats

from fermion_shadow_chem.majorana import monomials, paulis
from fermion_shadow_chem.protocols.ensembles import uniform
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS
from fermion_shadow_chem.protocols.streams import UNIFORM_CALIBRATION, Chunk


def is_uniform(samples, size):
    counts = list(Counter(samples).values())
    return len(counts) == size and scipy.stats.chisquare(counts).pvalue > 1e-4


def pairings(settings):
    pairs = np.sort(settings.permutation.reshape(len(settings), -1, 2), axis=2)
    return [frozenset(map(tuple, row)) for row in pairs.tolist()]


def test_signed_permutations_are_uniform_over_the_whole_group():
    q = uniform.signed_permutations(40_000, np.arange(4)[None], np.random.default_rng(0)).matrices()
    assert is_uniform((matrix.tobytes() for matrix in q), 24 * 16)


def test_blocks_do_not_mix():
    blocks = np.array([[0, 1, 4], [2, 3, 5]])
    drawn = uniform.permutations(5000, blocks, np.random.default_rng(1))
    assert np.isin(drawn[:, blocks[0]], blocks[0]).all()
    assert is_uniform(map(tuple, drawn), 36)


def test_haar_has_both_determinants_and_uniform_columns():
    q = uniform.haar(4000, 2, np.random.default_rng(2)).q
    assert np.allclose(q @ q.transpose(0, 2, 1), np.eye(4))
    assert is_uniform(np.linalg.det(q) > 0, 2)
    for entry in (q[:, 0, 0], q[:, 3, 2]):
        assert scipy.stats.kstest(entry, scipy.stats.semicircular.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("target", "count"), [((-1,) * 4, 105), ((1, 6, -1, -1), 15), ((0, 3, 4, 7), 9)]
)
def test_short_circuits_are_uniform_among_the_pairings_that_hit_the_target(target, count):
    targets = np.tile(np.array(target, np.int16), (8000, 1))
    drawn = pairings(
        uniform.short_permutations(targets, np.arange(8)[None], np.random.default_rng(3))
    )
    assert is_uniform(drawn, count)
    assert all((a in target) == (b in target) for pairing in set(drawn) for a, b in pairing)


def test_each_calibration_input_is_an_eigenstate_of_its_target():
    states = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])
    for k in (1, 2):
        targets = np.pad(monomials.monomials(4, k), ((0, 0), (0, 4 - 2 * k)), constant_values=-1)
        for target, codes, value in zip(targets, *paulis.eigenstates(targets, 4), strict=True):
            vector = np.einsum("a,b,c,d->abcd", *states[codes]).ravel()
            assert np.allclose(dense.monomial(4, target[: 2 * k]) @ vector, value * vector)


def test_calibration_follows_the_priorities_and_leaves_no_monomial_out():
    priorities = np.zeros(28 + 70)
    priorities[[0, 2]] = 3, 1
    protocol = Protocol(
        ENSEMBLES["clifford"], MITIGATIONS["per-term"], 0, np.arange(4), priorities=priorities
    )
    counts = Counter(
        map(tuple, protocol.draw(Chunk(UNIFORM_CALIBRATION, 0, 4900, 1)).targets.tolist())
    )
    assert len(counts) == 98
    assert abs(counts[0, 1, -1, -1] - (2940 + 10)) <= 4
    assert abs(counts[1, 2, -1, -1] - (980 + 10)) <= 4
