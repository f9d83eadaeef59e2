"""Molecules, states and statistical checks that several test files share."""

import warnings
from functools import cache

import numpy as np

import fermion_shadow_chem as fsc

CHANNELS = [
    "depolarizing:0.2",
    "damping:0.2",
    "x-rotation:0.4",
    "gaussian:0.6",
    "readout:0.03,0.06",
]


@cache
def molecule(source, **options):
    return fsc.load_molecule(source, **options)


def random_in_sector(mol, seed):
    """A random complex state with the molecule's numbers of α and β electrons."""
    rng, index = np.random.default_rng(seed), np.arange(2**mol.n_qubits)
    beta_bits = sum(4**p for p in range(mol.n_orbitals))
    inside = (np.bitwise_count(index & beta_bits) == mol.n_beta) & (
        np.bitwise_count(index & 2 * beta_bits) == mol.n_alpha
    )
    vector = inside * (rng.normal(size=len(index)) + 1j * rng.normal(size=len(index)))
    return vector / np.linalg.norm(vector)


def sigmas(estimate, truth):
    return abs(estimate.value - truth) / estimate.stderr


def quietly(function, *arguments, **options):
    """The result of a call whose warnings are not what the test is about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fsc.ShadowWarning)
        return function(*arguments, **options)


def coverage(mol, **options):
    """The share of seeds 0 … 199 whose 95 % interval holds the state's exact energy."""
    results = (quietly(fsc.estimate_energy, mol, seed=seed, **options) for seed in range(200))
    return np.mean([sigmas(result.energy, result.state_energy) < 1.96 for result in results])
