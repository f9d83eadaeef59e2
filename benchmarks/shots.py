"""The variance (shots + calibration shots) × stderr² in Ha², checked against the seeds' spread."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.stats

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated, timed

_SEEDS = 100
_HALF_ANGLE = math.radians(107.6 / 2)
_Y, _Z = math.sin(_HALF_ANGLE), math.cos(_HALF_ANGLE)
_SOURCES = {
    "`lih`": "lih",
    "H4, 1 Å": "h4",
    "LiH, 1 Å": "Li 0 0 0; H 0 0 1",
    "BeH2, 1 Å": "Be 0 0 0; H 0 0 1; H 0 0 -1",
    "H2O, 1 Å, 107.6°": f"O 0 0 0; H 0 {_Y} {_Z}; H 0 {-_Y} {_Z}",
    "`nh3`": "nh3",
}
_CLEAN = {"mitigation": "none"}
_NOISY = {"noise": "depolarizing:0.1"}
_PAPER = {"ensemble": "clifford", "estimator": "plain"}
_CASES = (
    ("`lih`", _PAPER | _CLEAN, None),
    ("`lih`", {"ensemble": "clifford"} | _CLEAN, 8.5),
    ("`lih`", {"ensemble": "spin"} | _CLEAN, None),
    ("`lih`", _CLEAN, 0.016),
    ("H4, 1 Å", _CLEAN, 0.10),
    ("LiH, 1 Å", _CLEAN, 0.02),
    ("BeH2, 1 Å", _CLEAN, 0.18),
    ("H2O, 1 Å, 107.6°", _CLEAN, 0.30),
    ("`lih`", _PAPER | _NOISY, None),
    ("`lih`", {"ensemble": "clifford"} | _NOISY, None),
    ("`lih`", {"ensemble": "clifford", "mitigation": "symmetry"} | _NOISY, None),
    ("`lih`", _NOISY, 0.5),
)


def rows() -> Iterator[Row]:
    isolated(_tailoring, "h2")  # Compiles the kernels.
    for name, source in _SOURCES.items():
        (seconds, peak), limit = isolated(_tailoring, source), 300 if source == "nh3" else 30
        yield Row(f"Tailoring {name}", duration(seconds), f"< {limit} s", seconds < limit, peak)
    # An honest error bar gives a ratio outside these bounds once in 1,000 runs.
    low, high = np.sqrt(scipy.stats.chi2.ppf([5e-4, 1 - 5e-4], _SEEDS) / _SEEDS)
    for name, options, target in _CASES:
        (method, variance, spread), peak = isolated(_variance, _SOURCES[name], options)
        yield Row(
            f"{name}, {method}",
            f"{variance:.3g} Ha²; errors are {spread:.2f} stderr",
            f"≤ {target} Ha²; " * bool(target) + f"{low:.2f} to {high:.2f}",
            variance <= (target or math.inf) and low < spread < high,
            peak,
        )


def _tailoring(source: str) -> float:
    """With the guess, and a first run of the default size."""
    molecule = fsc.load_molecule(source)
    return timed(lambda: fsc.estimate_energy(molecule, ensemble="tailored", seed=0))[1]


def _variance(source: str, options: dict[str, Any]) -> tuple[str, float, float]:
    """The method, its mean variance, and the RMS distance from FCI over the RMS error bar."""
    molecule, squares = fsc.load_molecule(source), []
    for seed in range(_SEEDS):
        result = fsc.estimate_energy(molecule, seed=seed, **options)
        squares.append([result.energy.stderr**2, (result.energy.value - result.fci_energy) ** 2])
    reported, found = np.mean(squares, axis=0)
    method = f"`{result.ensemble}`, `{result.estimator}`"
    if "noise" in options:
        method += f", `{options['noise']}`, `{result.mitigation}`"
    return method, (result.shots + result.calibration_shots) * reported, np.sqrt(found / reported)
