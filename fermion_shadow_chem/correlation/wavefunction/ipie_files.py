"""The Hamiltonian and the trial state, in the files that ipie's ``AFQMC.build_from_hdf5`` reads."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.correlation.integrals import mean_potential
from fermion_shadow_chem.correlation.wavefunction.space import (
    canonical_orbitals,
    frozen_count,
    occupation_numbers,
)
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana.selected import SelectedState
from fermion_shadow_chem.support.machine import require_memory

MAX_ORBITALS = 200
# In hartree: no two-electron integral is further than this from its Cholesky decomposition.
_CHOLESKY_TOLERANCE = 1e-6
# In hartree. Orbitals below this are inner shells, which need the shorter time step.
_INNER_SHELL = -4.0
_TIMESTEPS = (0.01, 0.005)


@dataclass(frozen=True)
class AFQMCInput:
    """The arguments of ipie's ``AFQMC.build_from_hdf5``.

    Attributes:
        electrons: N_α and N_β, without the frozen orbitals.
        hamiltonian: The file of the Cholesky vectors, whose constant includes the frozen orbitals.
        wavefunction: The file of the trial state.
        timestep: A suitable one, in inverse hartree.
    """

    electrons: tuple[int, int]
    hamiltonian: Path
    wavefunction: Path
    timestep: float


def check(molecule: Molecule, frozen: object) -> int:
    """The number of orbitals that are correlated, unless the integrals cannot be made."""
    size = molecule.require_orbitals("AFQMC").coefficients.shape[1] - frozen_count(molecule, frozen)
    if molecule.root:
        raise InputError(
            f"AFQMC projects towards the lowest state, so it cannot give root {molecule.root}. "
            "Use tailored CCSD or NEVPT2, or choose the state by its multiplicity."
        )
    remedy = "Use a smaller basis, or freeze more orbitals."
    if size > MAX_ORBITALS:
        raise TooLargeError(f"AFQMC is limited to {MAX_ORBITALS} orbitals; got {size}. {remedy}")
    require_memory(6.0 * size**4, f"AFQMC with {size} orbitals", remedy)
    return size


def write(molecule: Molecule, state: SelectedState, frozen: int, folder: Path) -> AFQMCInput:
    """Write ``hamiltonian.h5`` and ``wavefunction.h5``. This does not need ipie."""
    import h5py

    size = check(molecule, frozen)
    with serial():
        field = molecule.pyscf_mean_field("AFQMC", x2c=True)
        orbitals, levels = canonical_orbitals(molecule, field, state)
        hamiltonian = _hamiltonian(field, orbitals[:, :frozen], orbitals[:, frozen:])
    n_core = molecule.n_core - frozen
    found = AFQMCInput(
        (n_core + state.electrons[0], n_core + state.electrons[1]),
        folder / "hamiltonian.h5",
        folder / "wavefunction.h5",
        _TIMESTEPS[bool(levels[frozen:].min() < _INNER_SHELL)],
    )
    contents = {found.hamiltonian: hamiltonian, found.wavefunction: _trial(state, n_core, size)}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, arrays in contents.items():
            with h5py.File(path, "w") as file:
                file.update(arrays)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error}. Choose another folder.") from error
    return found


def _hamiltonian(field: Any, frozen: np.ndarray, rest: np.ndarray) -> dict[str, np.ndarray]:
    """H = e0 + Σ hcore_pq E_pq + ½ Σ (pq|rs) a†a†aa, with (pq|rs) = Σ_x L[x,p,q] L[x,r,s]."""
    from pyscf import ao2mo, lib
    from scipy.linalg.lapack import dpstrf

    density = 2 * frozen @ frozen.T
    hcore, potential = field.get_hcore(), mean_potential(field, density)
    pairs = ao2mo.full(field.mol if field._eri is None else field._eri, rest)
    factor, pivots, rank, _ = dpstrf(pairs.T, tol=_CHOLESKY_TOLERANCE, overwrite_a=True)
    vectors = np.triu(factor[:rank])[:, np.argsort(pivots)]
    return {
        "e0": field.energy_nuc() + np.sum(density * (hcore + potential / 2)),
        "hcore": rest.T @ (hcore + potential) @ rest,
        "LXmn": lib.unpack_tril(np.ascontiguousarray(vectors)),
    }


def _trial(state: SelectedState, n_core: int, size: int) -> dict[str, np.ndarray]:
    """ipie takes the first determinant as its reference, and adds the core itself."""
    order = np.argsort(-abs(state.amplitudes), kind="stable")
    alpha, beta = (
        np.nonzero(occupation_numbers(strings[order], state.n_orbitals))[1].reshape(len(order), n)
        for strings, n in zip((state.alpha, state.beta), state.electrons, strict=True)
    )
    if len(order) > 1:
        if not min(state.electrons):  # ipie cannot add the core to a spin that has nothing else.
            core = np.tile(np.arange(n_core), (len(order), 1))
            alpha, beta = (np.hstack([core, n_core + part]) for part in (alpha, beta))
        return {"ci_coeffs": state.amplitudes[order], "occ_alpha": alpha, "occ_beta": beta}
    arrays: dict[str, np.ndarray] = {}
    for spin, occupied in (("alpha", alpha[0]), ("beta", beta[0])):
        columns = np.eye(size)[:, np.concatenate([np.arange(n_core), n_core + occupied])]
        arrays |= {f"psi_T_{spin}": columns, f"phi0_{spin}": columns}
    return arrays
