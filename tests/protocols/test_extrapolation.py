"""How zne shares its circuits among rotations and noise scales."""

import numpy as np
import pytest

from fermion_shadow_chem.protocols.mitigations.extrapolation import apportion
from fermion_shadow_chem.protocols.streams import FOLDED, Chunk

SHARES = np.random.default_rng(0).dirichlet(np.full(13, 0.3))


def cells(start, size):
    return apportion(Chunk(FOLDED, start, size, 1), SHARES, 2)


@pytest.mark.parametrize("size", [1, 7, 50])
def test_the_size_of_the_chunks_does_not_matter(size):
    parts = [cells(start, size) for start in range(0, 700, size)]
    np.testing.assert_array_equal(np.concatenate(parts), cells(0, 700))


def test_a_cell_gets_its_share_or_the_least():
    np.testing.assert_array_equal(cells(0, 26), np.tile(np.arange(13), 2))
    counts = np.bincount(cells(0, 500))
    small = 500 * SHARES < 2
    assert small.any() and np.all(counts[small] == 2)
    wanted = SHARES[~small] / SHARES[~small].sum() * counts[~small].sum()
    np.testing.assert_allclose(counts[~small], wanted, atol=1.5)
