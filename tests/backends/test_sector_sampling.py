"""CI matrices and determinants are sampled as their dense state vectors are."""

import dense
import numpy as np
import pytest
import scipy.stats

from fermion_shadow_chem.backends.fast import inputs
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.protocols.settings import Batch, Rotations

M, SHOTS = 4, 40_000


def determinant(rng, imaginary, mixes_spins=False):
    def rows(size):
        return np.linalg.qr(
            rng.normal(size=(size, size)) + imaginary * rng.normal(size=(size, size))
        )[0]

    orbitals = np.zeros((5, 2 * M), complex)
    orbitals[:3, ::2], orbitals[3:, 1::2] = rows(M)[:3], rows(M)[:2]
    return GaussianState.from_orbitals(rows(2 * M)[:5] if mixes_spins else orbitals)


def ci_matrix(rng):
    matrix = rng.normal(size=(4, 6)) + 1j * rng.normal(size=(4, 6))
    return SectorState(matrix / np.linalg.norm(matrix), M, (3, 2))


@pytest.mark.parametrize(
    "make",
    [
        ci_matrix,
        lambda rng: determinant(rng, 0),
        lambda rng: determinant(rng, 1j),
        lambda rng: determinant(rng, 1j, mixes_spins=True),
    ],
    ids=["ci", "real", "complex", "spin-mixing"],
)
def test_outcomes_follow_the_dense_distribution(make, monkeypatch):
    monkeypatch.setattr(inputs, "_MOST_ORBITALS_FOR_TABLE", 0)
    rng, n = np.random.default_rng(5), 2 * M
    state, orbitals = make(rng), np.linalg.qr(rng.normal(size=(2, M, M)))[0]
    order, paulis = rng.permutation(n).astype(np.int16), rng.integers(0, 4, n, np.uint8)
    spin_modes = np.arange(n).reshape(-1, 2).T
    setting = Rotations(orbitals, spin_modes, np.ones(1, np.int16), order[None], paulis[None])
    bits = FastBackend(state, n).sample(Batch(setting, SHOTS), rng)[0]
    counts = np.bincount(bits @ (1 << np.arange(n)[::-1]), minlength=2**n)
    expected = SHOTS * np.abs(dense.matchgate(setting.matrices()[0]) @ state.to_vector()) ** 2
    assert not counts[expected < 1e-12].any()
    common = expected > 10
    chi = np.sum((counts - expected)[common] ** 2 / expected[common])
    assert scipy.stats.chi2.sf(chi, common.sum()) > 1e-4
