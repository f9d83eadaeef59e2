"""The fitted wavefunction: its distance from the circuit's own energy."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, isolated
from tests.drifting_device import DriftingDevice

_N2 = "N 0 0 0; N 0 0 1.0977"
#: The label, the molecule, the run's options, and the most RMS error in mHa.
_JOBS: tuple[tuple[str, dict[str, Any], dict[str, Any], float], ...] = (
    ("H2", {"source": "h2"}, {"shots": 10**5}, 0.5),
    ("LiH (2,5)", {"source": "lih", "active": (2, 5)}, {"shots": 10**5}, 0.5),
    ("H4, 1 Å", {"source": "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"}, {"shots": 10**5}, 0.5),
    ("H4, 2 Å", {"source": "H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6"}, {"shots": 10**5}, 0.5),
    ("LiH", {"source": "lih"}, {"shots": 10**5}, 1.0),
    ("H2O (8,6)", {"source": "h2o", "active": (8, 6)}, {"shots": 3 * 10**5}, 1.6),
    ("N2 (6,6)", {"source": _N2, "basis": "cc-pvdz", "active": (6, 6)}, {"shots": 10**6}, 5),
    (
        "N2 (10,8)",
        {"source": _N2, "basis": "cc-pvdz", "active": (10, 8)},
        {"shots": 10**6, "max_cz": 120},
        5,
    ),
)


def rows() -> Iterator[Row]:
    for job in range(len(_JOBS)):
        yield accuracy(job, 20 if job < 6 else 5)
    for job in range(6):
        yield accuracy(job, 20, drifting=True)
    yield processor()


def run(molecule: Any, seed: int, **options: Any) -> fsc.EnergyResult:
    with warnings.catch_warnings(action="ignore", category=fsc.ShadowWarning):
        return fsc.estimate_energy(
            molecule, **{"state": "compact", "mitigation": "pure-state", "seed": seed} | options
        )


def noise(p: float, seed: int, drifting: bool) -> dict[str, Any]:
    """The built-in model, or the tests' sampler, on which nothing was tuned."""
    return {"sampler": DriftingDevice(p, seed)} if drifting else {"noise": f"device:{p}"}


def errors_of(runs: list[fsc.EnergyResult]) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the circuit's energy, and the error bars, in mHa."""
    pairs = [(r.energy.value - r.state_energy, r.energy.stderr) for r in runs]
    errors, bars = 1e3 * np.transpose(pairs)
    return errors, bars


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def accuracy(job: int, seeds: int, drifting: bool = False) -> Row:
    (measured, error), peak = isolated(_accuracy, job, seeds, drifting)
    label, _, options, most = _JOBS[job]
    where = "the drifting sampler" if drifting else "`device:0.003`"
    work = f"{label}, {where}, {options['shots']:.0e} shots, {seeds} seeds"
    return Row(work, measured, f"RMS {most} mHa, 4 GB", error <= most and peak < 4e9, peak)


def _accuracy(job: int, seeds: int, drifting: bool) -> tuple[str, float]:
    molecule, options = fsc.load_molecule(**_JOBS[job][1]), _JOBS[job][2]
    runs = [run(molecule, s, **noise(0.003, s, drifting), **options) for s in range(seeds)]
    (errors, bars), circuit = errors_of(runs), runs[0].circuit
    bound = 1e3 * np.mean([r.wavefunction.energy - r.state_energy for r in runs])
    return (
        f"RMS {rms(errors):.2f} mHa, mean {errors.mean():+.2f}, error bar {bars.mean():.2f}, bound "
        f"{bound:+.2f}; {circuit.state_cz} + {circuit.measurement_cz} CZs, "
        f"{runs[0].wavefunction.acceptance:.0%} kept, {sum(r.reliable for r in runs)} reliable"
    ), rms(errors)


def processor() -> Row:
    result = run("h4", 0, sampler="fake_torino", shots=10**5)
    (error,), (bar,) = errors_of([result])
    measured = f"{error:+.2f} ± {bar:.2f} mHa" + ", not reliable" * (not result.reliable)
    return Row("H4, `fake_torino`, 1e+05 shots", measured, "1.6 mHa", abs(error) <= 1.6)
