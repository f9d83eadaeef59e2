"""Phaseless auxiliary-field quantum Monte Carlo by ipie, with a list of determinants as the trial.

Each core runs a walk of its own. Their blocks are read in step, so the point at which they stop
depends on the seed and on the number of walks, and not on which of them is faster.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from math import ceil, isfinite
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import whole_number
from fermion_shadow_chem.correlation.wavefunction import ipie_files, ipie_walk
from fermion_shadow_chem.correlation.wavefunction.reblocking import Mean, equilibrated_mean
from fermion_shadow_chem.errors import ConvergenceError, InputError
from fermion_shadow_chem.majorana.selected import SelectedState
from fermion_shadow_chem.support.machine import (
    cache_folder,
    memory_limit,
    require_memory,
    thread_count,
)

STEPS_PER_BLOCK = 25
# In inverse hartree: the imaginary time that is always discarded, and the shortest walk.
_LEAST_EQUILIBRATION = 2.0
_LEAST_TIME = 10.0
# The target is tested this rarely, as every test is a chance to stop at an error bar that is low.
_GROWTH = 1.1
# Bytes for ipie's tables over walkers, Cholesky vectors and determinants, which it takes in chunks.
_CHUNK_BYTES = 4e8
_VECTORS_PER_ORBITAL = 10


@dataclass(frozen=True)
class WalkOptions:
    """The keywords of ``EnergyResult.afqmc`` that shape the walks."""

    target: float = 1.5e-3
    walkers: int = 100
    timestep: float | None = None
    max_steps: int = 200_000

    def __post_init__(self) -> None:
        whole_number(self.walkers, "walkers", 10)
        whole_number(self.max_steps, "max_steps", 10 * STEPS_PER_BLOCK)
        if not _within(self.target, np.inf):
            raise InputError(f"AFQMC's target must be above 0 hartree, got {self.target!r}.")
        if self.timestep is not None and not _within(self.timestep, 0.05):
            raise InputError(f"timestep must be above 0 and at most 0.05, got {self.timestep!r}.")


def _within(number: Any, most: float) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and 0 < float(number) <= most


@dataclass(frozen=True)
class Walks:
    """``energies`` is (walks, blocks), with the blocks of the equilibration."""

    mean: Mean
    energies: np.ndarray
    timestep: float


def require_ipie() -> None:
    if find_spec("ipie") is None:
        raise InputError("AFQMC needs ipie. Install it: pip install 'fermion-shadow-chem[afqmc]'")


def check(molecule: Molecule, frozen: object, options: WalkOptions) -> int:
    """The number of walks that this machine can run at once, unless it can run none."""
    size = ipie_files.check(molecule, frozen)
    require_ipie()
    occupied = molecule.n_core + molecule.n_orbitals
    per_walker = 16.0 * size * (12 * size + 4 * _VECTORS_PER_ORBITAL * occupied)
    needed = 2 * _CHUNK_BYTES + 32.0 * _VECTORS_PER_ORBITAL * size**3 + options.walkers * per_walker
    require_memory(needed, "One walk of AFQMC", "Use fewer walkers, or a smaller basis.")
    return min(thread_count(), int(memory_limit() // needed))


def afqmc(
    molecule: Molecule,
    state: SelectedState,
    frozen: int,
    seed: int,
    options: WalkOptions,
    progress: bool = False,
) -> Walks:
    """Walk until the error bar is at most the target, or for the most steps allowed."""
    count = check(molecule, frozen, options)
    with tempfile.TemporaryDirectory(prefix="shadowchem-") as folder, ExitStack() as stack:
        files = ipie_files.write(molecule, state, frozen, Path(folder))
        keywords = ipie_keywords(files, options, len(state.amplitudes), molecule.mo_coeff.shape[1])
        seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
        walks = [stack.enter_context(_walk(keywords | {"seed": s}, folder)) for s in seeds]
        bar = tqdm(desc="AFQMC", unit="step", leave=False, disable=None if progress else True)
        stack.enter_context(bar)
        block_time, most = STEPS_PER_BLOCK * keywords["timestep"], keywords["num_blocks"]
        least = min(ceil(_LEAST_EQUILIBRATION / block_time), most // 2)
        blocks, next_test = [], min(ceil(_LEAST_TIME / block_time), most)
        while True:
            blocks.append([next(walk) for walk in walks])
            bar.update(STEPS_PER_BLOCK)
            if len(blocks) < next_test:
                continue
            mean = equilibrated_mean(np.transpose(blocks), least)
            if len(blocks) == most or (mean.settled and mean.stderr <= options.target):
                return Walks(mean, np.transpose(blocks), keywords["timestep"])
            next_test = min(ceil(_GROWTH * len(blocks)), most)
            expected = len(blocks) * (mean.stderr / options.target) ** 2
            bar.total = STEPS_PER_BLOCK * int(np.clip(expected, next_test, most))
            bar.set_postfix_str(f"{mean.value:.4f} ± {mean.stderr:.4f} Ha")


def ipie_keywords(
    files: ipie_files.AFQMCInput, options: WalkOptions, determinants: int, orbitals: int
) -> dict[str, Any]:
    """Those of ``AFQMC.build_from_hdf5``, apart from the seed."""
    tables = 64.0 * options.walkers * _VECTORS_PER_ORBITAL * orbitals * determinants
    return {
        "num_elec": files.electrons,
        "ham_file": str(files.hamiltonian),
        "wfn_file": str(files.wavefunction),
        "num_walkers": int(options.walkers),
        "num_steps_per_block": STEPS_PER_BLOCK,
        "num_blocks": int(options.max_steps) // STEPS_PER_BLOCK,
        "timestep": float(options.timestep or files.timestep),
        "stabilize_freq": STEPS_PER_BLOCK,
        "num_dets_chunk": min(ceil(tables / _CHUNK_BYTES), max(int(determinants**0.5) - 1, 1)),
    }


@contextmanager
def _walk(keywords: dict[str, Any], folder: str) -> Iterator[Iterator[float]]:
    """The energies of one walk, whose process ends with the context."""
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    environment = {"NUMBA_CACHE_DIR": str(cache_folder().absolute() / "ipie"), **os.environ}
    environment |= threads | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", ipie_walk.__file__, json.dumps(keywords)]
    with (
        tempfile.TemporaryFile("w+", errors="replace", dir=folder) as log,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=log, cwd=folder, env=environment, text=True
        ) as process,
    ):

        def energies() -> Iterator[float]:
            assert process.stdout is not None
            # The first energy is that of the walkers before any step.
            process.stdout.readline()
            for line in process.stdout:
                if not isfinite(energy := float(line)):
                    raise ConvergenceError("AFQMC's walkers diverged. Use a shorter timestep.")
                yield energy
            status = process.wait()
            log.seek(0)
            reason = log.read().strip().rpartition("\n")[2]
            raise ConvergenceError(f"ipie stopped with status {status}. {reason}".strip())

        try:
            yield energies()
        finally:
            process.kill()
