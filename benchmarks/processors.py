"""Accuracy on IBM's fake back ends: Aer, with the noise of a real processor's calibration."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row

_ACCURACY = 1.6e-3
_SEEDS = range(1, 6)
# Aer takes up to a second for a circuit, and the energy alone needs fewer of them.
_FEW = {"settings": 300, "rdm_share": 0}


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore", fsc.ShadowWarning)
    yield from accuracy()
    yield from controls()
    yield from bias()
    yield from h4()


def _run(molecule: Any, sampler: str, **options: Any) -> fsc.EnergyResult:
    return fsc.estimate_energy(
        molecule, sampler=sampler, **{"state": "compact", "seed": 1} | options
    )


def _figures(run: fsc.EnergyResult) -> str:
    error, raw = (1e3 * (e.value - run.fci_energy) for e in (run.energy, run.unmitigated_energy))
    return (
        f"{error:+.2f} ± {1e3 * run.energy.stderr:.2f} mHa from FCI, and {raw:+.0f} unmitigated; "
        f"{'reliable' if run.reliable else 'not reliable'}"
    )


def _work(label: str, sampler: str, run: fsc.EnergyResult) -> str:
    return (
        f"{label}, `{sampler}`, {run.shots:.0e} shots in {run.settings} circuits of "
        f"{run.circuit.state_cz} + {run.circuit.measurement_cz} CZs"
    )


def accuracy() -> Iterator[Row]:
    lih = fsc.load_molecule("lih", active=(2, 3))
    for label, molecule, sampler in (
        ("`h2`", "h2", "fake_manila"),
        ("`h2`", "h2", "fake_torino"),
        ("`lih` (2, 3)", lih, "fake_torino"),
    ):
        runs = [_run(molecule, sampler, shots=10**6, seed=seed) for seed in _SEEDS]
        errors = np.array([run.energy.value - run.fci_energy for run in runs])
        mean, bar = errors.mean(), np.mean([run.energy.stderr for run in runs])
        target, holds = "both at most 1.6 mHa", max(abs(mean), bar) <= _ACCURACY
        if sampler == "fake_manila":
            target, holds = "within the error bar, of at most 2.5 mHa", abs(mean) < bar <= 2.5e-3
        yield Row(
            _work(label, sampler, runs[0]),
            f"{', '.join(f'{1e3 * error:+.2f}' for error in errors)} mHa from FCI; mean "
            f"{1e3 * mean:+.2f}, error bar of one run {1e3 * bar:.2f}",
            target,
            holds and all(run.reliable for run in runs),
        )


def controls() -> Iterator[Row]:
    """Methods that leave the preparation's noise in must say so."""
    for name, value in (("mitigation", "per-term"), ("ensemble", "clifford")):
        run = _run("h2", "fake_manila", state="uccsd", **{name: value})
        work = f"`h2`, `fake_manila`, `--state uccsd --{name} {value}`"
        yield Row(work, _figures(run), "not reliable", not run.reliable)


def bias() -> Iterator[Row]:
    """With so many shots that the bias shows beside the allowance for it."""
    for sampler in ("fake_torino", "fake_sherbrooke", "fake_manila", "fake_jakarta", "fake_lima"):
        run = _run("h2", sampler, shots=10**7, **_FEW)
        error, allowance = run.energy.value - run.fci_energy, run.extrapolation.bias_allowance
        statistical = math.sqrt(run.energy.stderr**2 - allowance**2)
        yield Row(
            _work("`h2`", sampler, run),
            f"{_figures(run)}; the error bar joins {1e3 * statistical:.2f} statistical and "
            f"{1e3 * allowance:.2f} for bias",
            "within 3 error bars, or not reliable",
            abs(error) < 3 * run.energy.stderr or not run.reliable,
        )


def h4() -> Iterator[Row]:
    run = _run("h4", "fake_torino", shots=3 * 10**6, **_FEW)
    yield Row(_work("`h4`", "fake_torino", run), _figures(run))
