"""Rotating and sampling a state within its sector, beside ffsim and PySCF."""

from collections.abc import Iterator
from math import comb

import numpy as np

from benchmarks.harness import Row, duration, isolated, medians
from fermion_shadow_chem.backends.fast.orbitals import RotatedDeterminant, RotatedState
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.ensembles.bases import random_rotations
from fermion_shadow_chem.protocols.settings import Rotations

_ROTATIONS, _SHOTS = 4, 500
# Orbitals, electrons of each spin, and whether the state is a determinant.
_CASES = ((7, 5, False), (12, 6, False), (19, 2, False), (28, 1, False), (20, 10, True))


def rows() -> Iterator[Row]:
    for m, count, determinant in _CASES:
        (ours, theirs), peak = isolated(_sampling, m, count, determinant)
        state = "a determinant" if determinant else f"{comb(m, count) ** 2:,} determinants"
        work = f"({2 * count},{m}), {state}: a rotation and {_SHOTS} shots, against ffsim"
        yield _ratio(work, ours / _ROTATIONS, theirs / _ROTATIONS, peak)
    times, peak = isolated(_rotating, 7, 5, 50)
    yield _ratio("(10,7): rotating a CI matrix, 50 at once, against PySCF", *times, peak)


def _ratio(work: str, ours: float, theirs: float, peak: float) -> Row:
    measured = f"{duration(ours)} against {duration(theirs)}: {theirs / ours:.1f}×"
    return Row(work, measured, "≥ 1×", ours <= theirs, peak)


def _random_state(m: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Mostly one determinant, so that the mean occupations tell one rotation from another."""
    state = rng.normal(size=(comb(m, count),) * 2)
    state[0, 0] = 2 * np.linalg.norm(state)
    return state / np.linalg.norm(state)


def _sampling(m: int, count: int, determinant: bool) -> list[float]:
    import ffsim

    rng, electrons = np.random.default_rng(0), (count, count)
    orbitals = random_rotations(_ROTATIONS, m, rng)
    index = np.repeat(np.arange(_ROTATIONS), _SHOTS)
    order = np.tile(np.arange(2 * m), (len(index), 1))
    modes = np.arange(2 * m).reshape(2, m)
    settings = Rotations(orbitals, modes, index, order, np.zeros(order.shape, np.uint8))
    options = {"shots": _SHOTS, "bitstring_type": ffsim.BitstringType.INT, "seed": rng}
    state = None if determinant else _random_state(m, count, rng)
    vector = None if state is None else state.ravel().astype(complex)

    def ours() -> np.ndarray:
        if state is not None:
            return RotatedState({electrons: state}, orbitals).sample(settings, rng)
        densities = np.array([np.diag(1.0 * (np.arange(m) < count))] * 2)
        return RotatedDeterminant(densities, orbitals).sample(settings, rng)

    def one(rotation: np.ndarray) -> list[int]:
        if vector is None:
            return ffsim.sample_slater(m, (range(count), range(count)), rotation, **options)
        rotated = ffsim.apply_orbital_rotation(vector, rotation, m, electrons)
        return ffsim.sample_state_vector(rotated, norb=m, nelec=electrons, **options)

    def theirs() -> list[list[int]]:
        return [one(rotation) for rotation in orbitals]

    means = (np.array(theirs())[..., None] >> np.arange(2 * m) & 1).mean(axis=1)
    own = ours().reshape(_ROTATIONS, _SHOTS, -1).mean(axis=1)
    np.testing.assert_allclose(own, means, atol=5 * np.sqrt(0.5 / _SHOTS))
    return medians(ours, theirs)


def _rotating(m: int, count: int, rotations: int) -> list[float]:
    from pyscf.fci.addons import transform_ci

    rng, electrons = np.random.default_rng(0), (count, count)
    state, orbitals = _random_state(m, count, rng), random_rotations(rotations, m, rng)

    def ours() -> np.ndarray:
        return sectors.rotate(state, orbitals, electrons)

    def theirs() -> list[np.ndarray]:
        return [transform_ci(state, electrons, rotation.T) for rotation in orbitals]

    np.testing.assert_allclose(ours(), theirs(), atol=1e-12)
    return [seconds / rotations for seconds in medians(ours, theirs)]
