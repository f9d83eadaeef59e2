"""The variance (shots + calibration shots) × stderr² in Ha², checked against the seeds' spread."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, isolated

_SEEDS = 100
_CHEMICAL_ACCURACY = 1.6e-3
_HALF_ANGLE = math.radians(107.6 / 2)
_Y, _Z = math.sin(_HALF_ANGLE), math.cos(_HALF_ANGLE)
WATER = f"O 0 0 0; H 0 {_Y} {_Z}; H 0 {-_Y} {_Z}"
_SOURCES = {
    "`lih`": "lih",
    "H4, 1 Å": "h4",
    "LiH, 1 Å": "Li 0 0 0; H 0 0 1",
    "BeH2, 1 Å": "Be 0 0 0; H 0 0 1; H 0 0 -1",
    "H2O, 1 Å, 107.6°": WATER,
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
# Runs that stop at chemical accuracy, and their numbers of seeds.
_TO_TARGET = (({}, 40), (_NOISY, 40), (_PAPER | _CLEAN, 1), (_PAPER | _NOISY, 1))


@dataclass(frozen=True)
class Variance:
    """In Ha²: from the mean squared error bar, and from the mean squared error."""

    reported: float
    scatter: float
    seeds: int
    method: str

    def __str__(self) -> str:
        spread = math.sqrt(self.scatter / self.reported)
        return f"{self.reported:.3g} Ha²; errors of {self.seeds} seeds are {spread:.2f} stderr"

    @property
    def _bounds(self) -> np.ndarray:
        """An honest error bar gives a ratio outside these once in 1,000 runs."""
        return np.sqrt(scipy.stats.chi2.ppf([5e-4, 1 - 5e-4], self.seeds) / self.seeds)

    @property
    def honest_range(self) -> str:
        return "{:.2f} to {:.2f} stderr".format(*self._bounds)

    @property
    def is_honest(self) -> bool:
        return bool(self._bounds[0] < math.sqrt(self.scatter / self.reported) < self._bounds[1])


def rows() -> Iterator[Row]:
    for options, seeds in _TO_TARGET:
        (method, shots, errors, reliable), peak = isolated(_to_target, options, seeds)
        text = f"{np.median(shots):,.0f} shots"
        if seeds > 1:
            text += f", the median of {seeds} seeds ({min(shots):,} to {max(shots):,})"
        text += f"; RMS error {1e3 * np.sqrt(np.mean(np.square(errors))):.2f} mHa"
        yield Row(f"`lih`, {method}, `--target 1.6e-3`", text, "all reliable", reliable, peak)
    for name, options, target in _CASES:
        found, peak = isolated(_variance, _SOURCES[name], options)
        yield Row(
            f"{name}, {found.method}",
            str(found),
            f"≤ {target} Ha²; " * bool(target) + found.honest_range,
            found.reported <= (target or math.inf) and found.is_honest,
            peak,
        )


def variance_over_seeds(molecule: "fsc.Molecule", options: dict[str, Any], seeds: int) -> Variance:
    squares = []
    for seed in range(seeds):
        result = fsc.estimate_energy(molecule, seed=seed, **options)
        squares.append([result.energy.stderr**2, (result.energy.value - result.state_energy) ** 2])
    reported, scatter = (result.shots + result.calibration_shots) * np.mean(squares, axis=0)
    return Variance(float(reported), float(scatter), seeds, _method(result, options))


def _variance(source: str, options: dict[str, Any]) -> Variance:
    return variance_over_seeds(fsc.load_molecule(source), options, _SEEDS)


def _to_target(options: dict[str, Any], seeds: int) -> tuple[str, list[int], list[float], bool]:
    """The method, each run's shots and error, and whether all runs were reliable."""
    molecule, shots, errors, reliable = fsc.load_molecule("lih"), [], [], True
    for seed in range(1, seeds + 1):
        result = fsc.estimate_energy(molecule, target=_CHEMICAL_ACCURACY, seed=seed, **options)
        shots.append(result.shots + result.calibration_shots)
        errors.append(result.energy.value - result.fci_energy)
        reliable = reliable and result.reliable
    return _method(result, options), shots, errors, reliable


def _method(result: "fsc.EnergyResult", options: dict[str, Any]) -> str:
    words = [result.ensemble, result.estimator, options.get("noise"), result.mitigation]
    return ", ".join(f"`{word}`" for word in words if word)
