import numpy as np
import pytest
from pyscf.fci import addons, direct_spin1
from scipy.special import comb

from fermion_shadow_chem.majorana import sectors

SECTORS = [(2, (1, 0)), (3, (3, 2)), (5, (2, 4)), (7, (5, 3)), (9, (4, 2)), (16, (2, 0))]


def random_matrices(count, m, electrons):
    return np.random.default_rng(m).normal(size=(count, *comb(m, electrons).round().astype(int)))


@pytest.mark.parametrize(("m", "electrons"), SECTORS)
def test_rotations_are_pyscfs(m, electrons):
    real, imaginary = random_matrices(2, m, electrons)
    orbitals = np.linalg.qr(np.random.default_rng(1).normal(size=(3, m, m)))[0]
    orbitals[0, 0] *= -1
    for rotation, found in zip(
        orbitals, sectors.rotate(real + 1j * imaginary, orbitals, electrons), strict=True
    ):
        assert np.allclose(found.real, addons.transform_ci(real, electrons, rotation.T))
        assert np.allclose(found.imag, sectors.rotate(imaginary, rotation, electrons))


@pytest.mark.parametrize(("m", "electrons"), SECTORS)
def test_transition_rdms_are_pyscfs(m, electrons):
    bras, kets = np.split(random_matrices(6, m, electrons), 2)
    expected = direct_spin1.trans_rdm1(bras[2], kets[2], m, electrons).T
    assert np.allclose(sectors.transition_rdm(bras, kets, m, electrons)[2], expected)
