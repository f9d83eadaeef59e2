"""AFQMC through this package beside ipie called directly, and two cores beside one."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, timed, uses_cpu_time
from fermion_shadow_chem.correlation.wavefunction import afqmc, ipie_files
from fermion_shadow_chem.majorana.selected import SelectedState

_STEPS, _FROZEN = 2000, 2
# The walk alone, with its kernels compiled and its files written beforehand.
_DIRECT = """
import json, sys, time
from ipie.qmc.afqmc import AFQMC
keywords = json.loads(sys.argv[1])
keywords["num_elec"] = tuple(keywords["num_elec"])
AFQMC.build_from_hdf5(**keywords | {"num_blocks": 1}, verbose=False).run()
clock = getattr(time, sys.argv[2])
start = clock()
AFQMC.build_from_hdf5(**keywords, verbose=False).run()
print(clock() - start)
"""


def rows() -> Iterator[Row]:
    molecule = fsc.load_molecule("n2", basis="6-31g", active=(6, 6))
    state = SelectedState.of_matrix(molecule.fci_matrix(), 6, (3, 3), 3e-3)

    def ours(cores: int, steps: int) -> float:
        os.environ["SHADOWCHEM_THREADS"] = str(cores)
        options = afqmc.WalkOptions(target=1e-9, max_steps=steps)
        return timed(lambda: afqmc.afqmc(molecule, state, _FROZEN, 1, options))[1]

    before = dict(os.environ)
    try:
        ours(1, 250)
        one, direct = ours(1, _STEPS), _direct(molecule, state)
        yield Row(
            f"N2, 6-31G (6,6), {_STEPS} steps of 100 walkers: this package / ipie's walk alone",
            f"{duration(one)} / {duration(direct)} = {one / direct:.2f}",
            "at most 1.2",
            one <= 1.2 * direct,
        )
        if not uses_cpu_time():
            two = ours(2, _STEPS // 2)
            yield Row(
                "The same steps in all: one core / two cores",
                f"{duration(one)} / {duration(two)} = {one / two:.2f}",
                "at least 1.6",
                one >= 1.6 * two,
            )
    finally:
        os.environ.clear()
        os.environ.update(before)


def _direct(molecule: fsc.Molecule, state: SelectedState) -> float:
    with tempfile.TemporaryDirectory() as folder:
        files = ipie_files.write(molecule, state, _FROZEN, Path(folder))
        options, size = afqmc.WalkOptions(max_steps=_STEPS), molecule.mo_coeff.shape[1]
        keywords = afqmc.ipie_keywords(files, options, len(state.amplitudes), size) | {"seed": 1}
        clock = "process_time" if uses_cpu_time() else "perf_counter"
        printed = subprocess.check_output(
            [sys.executable, "-c", _DIRECT, json.dumps(keywords), clock],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
    return float(printed.split()[-1])
