"""The fitted wavefunction: how often its error bars hold the circuit's energy."""

from collections.abc import Iterator

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row
from benchmarks.wavefunction import errors_of, noise, rms, run

_RUNS = 100
# The compact search then stops 15.6 mHa above FCI.
_SHORT = 0.016


def rows() -> Iterator[Row]:
    for drifting in (False, True):
        for p in (0.001, 0.003, 0.01):
            yield coverage(p, drifting)
    yield coverage(0.003, False, _SHORT)


def coverage(p: float, drifting: bool, tolerance: float | None = None) -> Row:
    molecule = fsc.load_molecule("h4")
    runs = [run(molecule, s, tolerance=tolerance, **noise(p, s, drifting)) for s in range(_RUNS)]
    errors, bars = errors_of(runs)
    share, ratio = np.mean(np.abs(errors) < 1.96 * bars), bars.mean() / rms(errors)
    bounded = all(r.wavefunction.energy >= r.fci_energy for r in runs)
    return Row(
        f"H4, {1e3 * runs[0].circuit.distance_from_fci:.1f} mHa above FCI, "
        f"{'the drifting sampler' if drifting else '`device`'} at {p:.1%}, {_RUNS} runs",
        f"{share:.0%} cover; RMS {rms(errors):.2f} mHa, mean {errors.mean():+.2f}, error bar "
        f"{bars.mean():.2f}; {sum(r.reliable for r in runs)} reliable",
        "90 %, error bar at most twice the RMS, no bound below FCI",
        share >= 0.9 and ratio <= 2 and bounded,
    )
