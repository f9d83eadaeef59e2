"""A potential-energy curve, as a table, as JSON and as CSV."""

import csv
import io
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from fermion_shadow_chem.correlation.diatomic import MAX_DEGREE, fit_curve
from fermion_shadow_chem.errors import InputError, ShadowWarning
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.protocols.registry import MITIGATIONS
from fermion_shadow_chem.results import report, scan_points
from fermion_shadow_chem.results.constants import SpectroscopicConstants, constants_of
from fermion_shadow_chem.results.correlated import plain
from fermion_shadow_chem.results.scan_points import RelativeEnergies, ScanPoint

__all__ = ["ScanPoint", "ScanResult"]

_COLUMNS = (
    "point",
    "label",
    "coordinate",
    "energy",
    "energy_stderr",
    "unmitigated_energy",
    "unmitigated_energy_stderr",
    "fci_energy",
    "hf_energy",
    "state_energy",
    "shots",
    "calibration_shots",
    "ensemble",
    "seed",
    "reliable",
    "warnings",
    "error",
)
_LABEL_WIDTH = 24
_MeasuredCurve = Literal["energy", "mcpdft", "nevpt2", "tccsd", "afqmc", "unmitigated_energy"]
Curve = Literal[_MeasuredCurve, "fci_energy", "hf_energy", "state_energy"]
_ON_REQUEST = (
    "optimization",
    "mcpdft",
    "nevpt2",
    "ionization_energies",
    "excitation_energies",
    "tccsd",
    "afqmc",
)


@dataclass(frozen=True, repr=False)
class ScanResult(report.Printable):
    """Every point of a scan, in the order given, with the failed ones among them.

    Attributes:
        name: The file's name, or the molecule's.
        variable: The name of the template's placeholder, or None.
        points: One ``ScanPoint`` for each geometry.
        seed: The seed from which those of the points derive.
        interrupted: Whether Ctrl-C ended the scan. Points that had not run have an ``error``.
        notes: What was decided on the user's behalf.
        unit: "Å", "bohr" or "degrees", if every coordinate is such a measure of its geometry.
        masses: For a diatomic molecule, those of its commonest isotopes, in daltons.
    """

    name: str
    variable: str | None
    points: tuple[ScanPoint, ...]
    seed: int
    state: str | None
    noise: tuple[str, ...]
    estimator: str
    mitigation: str
    interrupted: bool
    notes: tuple[str, ...]
    unit: str | None = None
    masses: tuple[float, ...] | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The points' failures and warnings, each once, with the points that it concerns."""
        places: dict[str, list[int]] = {}
        for point in self.points:
            for text in [f"No energy. {point.error}"] if point.error else point.warnings:
                places.setdefault(text, []).append(point.point)
        return tuple(f"{_spans(numbers)}: {text}" for text, numbers in places.items())

    @property
    def mitigated(self) -> bool:
        """Whether the mitigation changes the energies."""
        return MITIGATIONS[self.mitigation].corrects

    def relative(
        self, point: int | Literal["lowest"] = "lowest", unit: str = "kcal/mol"
    ) -> RelativeEnergies:
        """Each curve minus its own value at one point, as a table.

        Args:
            point: Its number, counted from 1, or "lowest" for that of the lowest ``energy``.
            unit: As for ``Estimate.to``.

        Returns:
            ``.curves["energy"]`` and the others, with an estimate or None for each point.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> curve = fsc.scan("H 0 0 0; H 0 0 {r}", [0.7, 1.4], seed=1)
            >>> print(f"{curve.relative(1, 'eV').curves['energy'][1].value:.1f}")
            3.3
        """
        return scan_points.relative_energies(self.points, point, unit)

    def spectroscopic_constants(
        self,
        curve: Curve = "energy",
        *,
        within: tuple[float, float] | None = None,
        degree: int | None = None,
        masses: tuple[float, float] | None = None,
    ) -> SpectroscopicConstants:
        """The bond length, frequency and further constants of a diatomic molecule.

        Args:
            curve: The attribute of the points to fit: "energy", "mcpdft", "nevpt2", "tccsd",
                "afqmc", "unmitigated_energy", "fci_energy", "hf_energy" or "state_energy".
            within: Fit only the bond lengths in this range, in ångström.
            degree: Of the polynomial in 1/r. By default the lowest, from 4, that fits the points.
            masses: In daltons, for other isotopes.

        Returns:
            r_e, ω_e, ω_e x_e, B_e and α_e, each with ``.value`` and ``.stderr``.

        Example:
            >>> import fermion_shadow_chem as fsc
            >>> scan = fsc.scan("H 0 0 0; H 0 0 {r}", "0.6:1:0.1", seed=1)
            >>> print(f"{scan.spectroscopic_constants().r_e.value:.1f}")
            0.7
        """
        if curve not in get_args(Curve):
            raise InputError(f"curve must be one of {', '.join(get_args(Curve))}; got {curve!r}.")
        if self.masses is None:
            raise InputError(
                "Spectroscopic constants need a scan over geometries of one diatomic molecule."
            )
        atoms = self.masses if masses is None else _positive_pair(masses, "masses")
        low, high = (0, np.inf) if within is None else sorted(_positive_pair(within, "within"))
        known = [(p.bond_length, getattr(p, curve)) for p in self.points if p.bond_length]
        if all(energy is None for _, energy in known):
            remedy = f" Scan with that option (--{curve})." if curve in _ON_REQUEST else ""
            raise InputError(f"No point has {curve}.{remedy}")
        rows = [
            (r, getattr(energy, "value", energy), getattr(energy, "stderr", 0.0))
            for r, energy in known
            if energy is not None and low - 1e-9 <= r <= high + 1e-9
        ]
        lengths, energies, stderr = np.reshape(rows, (-1, 3)).T
        degree = None if degree is None else whole(degree, "degree", 3, MAX_DEGREE)
        fit = fit_curve(lengths, energies, stderr, np.prod(atoms) / sum(atoms), degree)
        result = constants_of(fit, curve, atoms, len(rows), curve in get_args(_MeasuredCurve))
        for message in result.warnings:
            warnings.warn(message, ShadowWarning, stacklevel=2)
        return result

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain numbers, strings and lists."""
        data = plain(self) | {"warnings": list(self.warnings)}
        for name in _ON_REQUEST:
            if all(point[name] is None for point in data["points"]):
                for point in data["points"]:
                    del point[name]
        return data

    def write_csv(
        self, path: str | os.PathLike[str], relative: RelativeEnergies | None = None
    ) -> None:
        """Write one row for each point, in UTF-8.

        Text that a spreadsheet would take for a formula gets a leading '.

        Args:
            path: The file, which is replaced if it exists.
            relative: What `relative` returned, to add its columns.
        """
        text, further = io.StringIO(), scan_points.further_columns(self.points)
        further |= scan_points.relative_columns(relative) if relative else {}
        writer = csv.DictWriter(text, [*_COLUMNS, *further], lineterminator="\n")
        writer.writeheader()
        for i, point in enumerate(self.points):
            row = {name: getattr(point, name, None) for name in _COLUMNS}
            row |= {"warnings": " ".join(point.warnings)}
            row |= {name: column[i] for name, column in further.items()}
            for name in ("energy", "unmitigated_energy"):
                if (estimate := row[name]) is not None:
                    row |= {name: estimate.value, f"{name}_stderr": estimate.stderr}
            writer.writerow(
                {k: _escape_formula(v) if isinstance(v, str) else v for k, v in row.items()}
            )
        try:
            Path(path).write_text(text.getvalue(), encoding="utf-8", newline="")
        except OSError as error:
            reason = error.strerror
            raise InputError(f"Cannot write {path}: {reason}. Choose another path.") from error

    def _report(self) -> report.Report:
        optimized = any(point.optimization for point in self.points)
        determinant = "one determinant" if optimized else "Hartree–Fock"
        columns = ["point", "label", "FCI / Ha", determinant, "unmitigated"]
        columns += ["mitigated"] * self.mitigated + ["± / mHa", "− FCI / mHa"]
        table = [columns]
        for point in self.points:
            label = point.label
            row = [str(point.point), label[: _LABEL_WIDTH - 1] + "…" * (len(label) >= _LABEL_WIDTH)]
            if point.energy is None or point.unmitigated_energy is None:
                table.append([*row, "no energy", *[""] * (len(columns) - 3)])
                continue
            energies = [point.fci_energy, point.hf_energy, point.unmitigated_energy.value]
            energies += [point.energy.value] * self.mitigated
            row += ["" if value is None else f"{value:.6f}" for value in energies]
            gap = None if point.fci_energy is None else point.energy.value - point.fci_energy
            row += [f"{1e3 * point.energy.stderr:.3f}", "" if gap is None else f"{1e3 * gap:+.3f}"]
            table.append(row)
        done = [point for point in self.points if point.error is None]
        shots = sum(point.shots or 0 for point in done)
        calibration = sum(point.calibration_shots or 0 for point in done)
        facts = [
            ["", ""],
            ["state", self.state or ""],
            ["noise", ", ".join(self.noise) or "none added"],
            ["ensemble", ", ".join(dict.fromkeys(str(point.ensemble) for point in done))],
            ["estimator", self.estimator],
            ["mitigation", self.mitigation],
            ["shots", f"{shots:,} in all, and {calibration:,} for calibration"],
            *scan_points.optimization_facts(done),
            ["seed", str(self.seed)],
        ]
        remarks = report.remarks([*self.notes, *scan_points.notes(done)], self.warnings)
        title = f"{self.name or 'Scan'}: {len(done)} of {len(self.points)} points"
        return report.Report(title, [table, *scan_points.further_tables(done), facts], remarks)


def _positive_pair(given: Any, name: str) -> tuple[float, ...]:
    try:
        pair = np.asarray(given, float)
    except (TypeError, ValueError):
        pair = np.zeros(0)
    if pair.shape != (2,) or not np.all((pair > 0) & np.isfinite(pair)):
        raise InputError(f"{name} must be two positive numbers, got {given!r}.")
    return tuple(pair.tolist())


def _spans(numbers: list[int]) -> str:
    """ "Point 2", or "Points 1–3, 7"."""
    known = set(numbers)
    firsts = [n for n in numbers if n - 1 not in known]
    lasts = [n for n in numbers if n + 1 not in known]
    spans = (str(a) if a == b else f"{a}–{b}" for a, b in zip(firsts, lasts, strict=True))
    return f"Point{'s' * (len(numbers) > 1)} {', '.join(spans)}"


def _escape_formula(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    # Where the decimal mark is a comma, spreadsheets also start a cell after a semicolon.
    return re.sub(r"""(^|;)(?=[\s"]*[-+=@])""", r"\1'", text)
