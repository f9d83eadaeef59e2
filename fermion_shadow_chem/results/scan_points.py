"""One point of a scan, the columns that points have only on request, and relative energies."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log10
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.correlated import (
    ELECTRONVOLTS,
    CorrelatedEnergy,
    OrbitalOptimization,
    Spectrum,
    Tabulated,
    plain,
)
from fermion_shadow_chem.support.estimate import UNITS, energy_unit

_ENERGIES = ("mcpdft", "nevpt2", "tccsd", "afqmc")
_SPECTRA = {"ionization_energies": "ionisation", "excitation_energies": "excitation"}
_SHOWN_LEVELS = 4
_LABELS = {
    "fci_energy": "FCI",
    "hf_energy": "determinant",
    "state_energy": "exact, this state",
    "unmitigated_energy": "unmitigated",
    "energy": "energy",
}


@dataclass(frozen=True)
class ScanPoint:
    """One geometry's outcome. Attributes not listed here are those of ``EnergyResult``.

    Attributes:
        point: Its place in the scan, counted from 1 as frames are.
        label: "r = 0.74" for a template, or the comment line of a frame.
        coordinate: Its value; ``point`` if the scan has no values.
        seed: With this seed, ``estimate_energy`` repeats the point and gives its RDMs too.
        error: Why it has no energies, or None if it has.
        bond_length: In ångström, if there are two atoms.
        mcpdft, nevpt2, ionization_energies, excitation_energies, tccsd, afqmc: What those methods
            of an ``EnergyResult`` return, if the scan asked for it.
    """

    point: int
    label: str
    coordinate: float
    seed: int
    energy: Estimate[float] | None = None
    unmitigated_energy: Estimate[float] | None = None
    fci_energy: float | None = None
    hf_energy: float | None = None
    state_energy: float | None = None
    shots: int | None = None
    calibration_shots: int | None = None
    ensemble: str | None = None
    reliable: bool | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    bond_length: float | None = None
    optimization: OrbitalOptimization | None = None
    mcpdft: CorrelatedEnergy | None = None
    nevpt2: CorrelatedEnergy | None = None
    ionization_energies: Spectrum | None = None
    excitation_energies: Spectrum | None = None
    tccsd: CorrelatedEnergy | None = None
    afqmc: CorrelatedEnergy | None = None


@dataclass(frozen=True, repr=False)
class RelativeEnergies(Tabulated):
    """Each curve of a scan, minus its own value at one point.

    Attributes:
        point: That point, counted from 1. Its noise is in the error bars of all the others.
        unit: The unit of every value.
        coordinates: Those of the points, in the order of the scan.
        curves: By the name of a point's attribute, an estimate or None for each point.
        labels: By the same names, what the table calls the curves.
    """

    point: int
    unit: str
    coordinates: tuple[float, ...]
    curves: dict[str, tuple[Estimate[float] | None, ...]]
    labels: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """What ``--relative-to --json`` prints under "relative"."""
        return plain(self) | {"curves": {name: plain(row) for name, row in self.curves.items()}}

    def _report(self) -> report.Report:
        style = f"z.{max(6 - ceil(log10(UNITS[self.unit])), 1)}f"
        columns = [["point", *(str(k + 1) for k in range(len(self.coordinates)))]]
        columns.append(["coordinate", *(f"{x:g}" for x in self.coordinates)])
        for name, row in self.curves.items():
            if name not in ("hf_energy", "state_energy", "unmitigated_energy"):
                columns.append([self.labels[name], *_cells(list(row), "value", 1, style)])
                if name != "fci_energy":
                    columns.append(["±", *_cells(list(row), "stderr", 1, style)])
        title = f"Energies in {self.unit}, relative to point {self.point}"
        return report.Report(title, [list(map(list, zip(*columns, strict=True)))], [])


def reference_point(point: Any, count: int) -> int | None:
    """The number of one of ``count`` points, or None for "lowest"."""
    if isinstance(point, str) and point == "lowest":
        return None
    if isinstance(point, bool) or not str(point).isdecimal() or not 1 <= int(point) <= count:
        raise InputError(
            f"The reference point must be a number from 1 to {count}, or 'lowest'; got {point!r}."
        )
    return int(point)


def relative_energies(points: Sequence[ScanPoint], point: Any, unit: str) -> RelativeEnergies:
    number, unit = reference_point(point, len(points)), energy_unit(unit)
    if number is None:
        number = min(((p.energy.value, p.point) for p in points if p.energy), default=(0, 1))[1]
    if (zero := points[number - 1]).energy is None:
        raise InputError(f"Point {number} has no energy, so choose another. {zero.error}")
    curves, labels = {}, {}
    for name in (*_LABELS, *_ENERGIES):
        if getattr(zero, name) is not None:
            cells = (getattr(p, name) for p in points)
            row: list[Any] = [
                e if e is None or isinstance(e, Estimate) else Estimate(e, 0.0) for e in cells
            ]
            curves[name] = tuple(e and (e - row[number - 1]).to(unit) for e in row)
            labels[name] = _LABELS.get(name) or getattr(zero, name).method
    return RelativeEnergies(number, unit, tuple(p.coordinate for p in points), curves, labels)


def relative_columns(relative: RelativeEnergies) -> dict[str, list[Any]]:
    """For the CSV."""
    columns: dict[str, list[Any]] = {"relative_unit": [relative.unit] * len(relative.coordinates)}
    for name, row in relative.curves.items():
        columns[f"relative_{name}"] = [e and e.value for e in row]
        if name not in ("fci_energy", "hf_energy", "state_energy"):
            columns[f"relative_{name}_stderr"] = [e and e.stderr for e in row]
    return columns


def further_columns(points: Sequence[ScanPoint]) -> dict[str, list[Any]]:
    """For the CSV, in hartree: one entry for each point, None where it has no such value."""
    estimates = {name: [getattr(point, name) for point in points] for name in _ENERGIES}
    for name in _SPECTRA:
        spectra = [getattr(point, name) for point in points]
        strengths = [spectrum and spectrum.oscillator_strengths for spectrum in spectra]
        for prefix, arrays in ((name.split("_")[0], spectra), ("oscillator_strength", strengths)):
            estimates |= {f"{prefix}_{k}": level for k, level in enumerate(_by_level(arrays), 1)}
    columns = {}
    for name, column in estimates.items():
        columns[name] = [estimate and estimate.value for estimate in column]
        columns[f"{name}_stderr"] = [estimate and estimate.stderr for estimate in column]
    for name in ("rounds", "total_shots", "converged"):
        columns[name] = [getattr(point.optimization, name, None) for point in points]
    return {name: cells for name, cells in columns.items() if cells.count(None) < len(cells)}


def further_tables(points: Sequence[ScanPoint]) -> list[list[list[str]]]:
    """One table for the correlated energies, and one for each spectrum."""
    energies: list[list[str]] = []
    for name in _ENERGIES:
        column = [getattr(point, name) for point in points]
        if first := next(filter(None, column), None):
            energies.append([f"{first.method} / Ha", *_cells(column, "value", 1, ".6f")])
            energies.append(["± / mHa", *_cells(column, "stderr", 1e3, ".3f")])
    tables = [energies]
    for name, label in _SPECTRA.items():
        tables.append([])
        levels = _by_level([getattr(point, name) for point in points])[:_SHOWN_LEVELS]
        for k, level in enumerate(levels, 1):
            tables[-1].append([f"{label} {k} / eV", *_cells(level, "value", ELECTRONVOLTS, ".3f")])
            tables[-1].append(["±", *_cells(level, "stderr", ELECTRONVOLTS, ".3f")])
    numbers = ["point", *(str(point.point) for point in points)]
    return [list(map(list, zip(numbers, *table, strict=True))) for table in tables if table]


def optimization_facts(points: Sequence[ScanPoint]) -> list[list[str]]:
    found = [point.optimization for point in points if point.optimization]
    rounds, shots = (sum(getattr(o, name) for o in found) for name in ("rounds", "total_shots"))
    text = f"optimised in {rounds} rounds; {shots:,} shots with those and the calibration"
    return [["orbitals", text]] if found else []


def notes(points: Sequence[ScanPoint]) -> list[str]:
    """What the points' own notes say, in short."""
    texts = []
    if any(getattr(point, name) for point in points for name in ("mcpdft", "nevpt2", *_SPECTRA)):
        texts.append(
            "MC-PDFT, NEVPT2 and the spectra are not linear in the RDMs, so noise biases them. "
            "Each point's own notes are in the JSON."
        )
    if any(point.tccsd or point.afqmc for point in points):
        texts.append(
            "The error bars leave out tailored CCSD's own error, and the bias of AFQMC's phaseless "
            "approximation and time step."
        )
    for name, label in _SPECTRA.items():
        dropped = [getattr(point, name).dropped for point in points if getattr(point, name)]
        if any(dropped):
            texts.append(
                f"Directions whose norm is within the noise were dropped from the {label} "
                f"subspace, at most {max(dropped)} at one point. That can raise the levels."
            )
    return texts


def _by_level(arrays: list[Any]) -> list[list[Estimate[float] | None]]:
    """From each point's array of estimates, or None, to each level's estimates at all points."""
    sizes = [0 if array is None else len(array.value) for array in arrays]
    return [
        [
            Estimate(float(array.value[k]), float(array.stderr[k])) if k < size else None
            for array, size in zip(arrays, sizes, strict=True)
        ]
        for k in range(max(sizes, default=0))
    ]


def _cells(column: list[Any], part: str, scale: float, style: str) -> list[str]:
    return ["" if e is None else format(scale * getattr(e, part), style) for e in column]
