"""The fitted wavefunction beside sample-based diagonalisation, from qiskit-addon-sqd.

Both get the same state, noise and number of shots. Both energies are upper bounds. SQD measures
in the molecule's orbitals, and diagonalises among all pairs of the strings that it keeps.
"""

import warnings
from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, timed
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.protocols.settings import Batch, RandomRotations

_SHOTS = 100_000
_RUN: dict[str, Any] = {"mitigation": "pure-state", "shots": _SHOTS, "seed": 1}
#: The label, the options of N2, and those of the run.
_CASES: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    (
        "N2 (6,6), 80 CZs, device:0.003",
        {"active": (6, 6), "basis": "cc-pvdz"},
        {"state": "compact", "max_cz": 80, "noise": "device:0.003"},
    ),
    ("N2 (10,8), FCI, depolarizing:0.3", {"active": (10, 8)}, {"noise": "depolarizing:0.3"}),
]


def rows() -> Iterator[Row]:
    for label, space, options in _CASES:
        with warnings.catch_warnings(action="ignore", category=fsc.ShadowWarning):
            found = list(_compare(fsc.load_molecule("n2", **space), options))
        yield from (Row(f"{label}: {work}", measured) for work, measured in found)


def _compare(molecule: fsc.Molecule, options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def above(energy: float, count: int, seconds: float) -> str:
        distance = 1e3 * (energy - molecule.fci_energy)
        return f"{distance:z.1f} mHa above FCI, {count:,} determinants, {duration(seconds)}"

    result, seconds = timed(lambda: fsc.estimate_energy(molecule, **_RUN, **options))
    count = len(result.wavefunction.determinants)
    yield "the state", f"{1e3 * (result.state_energy - molecule.fci_energy):z.1f} mHa above FCI"
    yield "the fit, with its rehearsal", above(result.wavefunction.energy, count, seconds)
    try:
        control = fsc.estimate_energy(molecule, noise="depolarizing:1", **_RUN)
        yield "the fit, random bits", f"{control.energy}, reliable={control.reliable}"
    except fsc.NoiseNotInvertibleError:
        yield "the fit, random bits", "refused"

    rng = np.random.default_rng(1)
    measured = _occupations(molecule, options, rng)
    for name, bits in (
        ("SQD", measured),
        ("SQD, random bits", rng.integers(2, size=measured.shape)),
    ):
        for strings in (ceil(count**0.5), None):
            (energy, size), seconds = timed(lambda b=bits, s=strings: _sqd(molecule, b, s))
            yield name, above(energy, size, seconds)


def _occupations(
    molecule: fsc.Molecule, options: dict[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """Shots of the same simulator with no rotation, as (shots, 2m) with α first."""
    backend, m = (
        prepare(molecule, Options(**_RUN, **options)).measurement.backend,
        molecule.n_orbitals,
    )
    unrotated = RandomRotations.of(np.tile(np.eye(m) + 0j, (1, 2, 1, 1)), np.zeros(1, np.uint64))
    return backend.sample(Batch(unrotated, _SHOTS), rng)[0]


def _sqd(molecule: fsc.Molecule, bits: np.ndarray, strings: int | None) -> tuple[float, int]:
    """The energy and the determinants, with at most so many strings of each spin."""
    from qiskit.primitives import BitArray
    from qiskit_addon_sqd.fermion import diagonalize_fermionic_hamiltonian

    constant, one_body, two_body = molecule.spin_free_integrals
    found = diagonalize_fermionic_hamiltonian(
        one_body,
        two_body,
        BitArray.from_bool_array(bits.astype(bool), order="little"),
        samples_per_batch=300,
        norb=molecule.n_orbitals,
        nelec=(molecule.n_alpha, molecule.n_beta),
        num_batches=3,
        max_iterations=5,
        symmetrize_spin=True,
        max_dim=strings,
        seed=1,
    )
    return constant + found.energy, found.sci_state.amplitudes.size
