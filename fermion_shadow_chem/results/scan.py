"""A potential-energy curve, as a table, as JSON and as CSV."""

import csv
import io
import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.linear import Estimate
from fermion_shadow_chem.results import report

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


@dataclass(frozen=True)
class ScanPoint:
    """One geometry's outcome. Attributes not listed here are those of ``EnergyResult``.

    Attributes:
        point: Its place in the scan, counted from 1 as frames are.
        label: "r = 0.74" for a template, or the comment line of a frame.
        coordinate: Its value; ``point`` if the scan has no values.
        seed: With this seed, ``estimate_energy`` repeats the point and gives its RDMs too.
        error: Why it has no energies, or None if it has.
    """

    point: int
    label: str
    coordinate: float
    seed: int
    energy: Estimate | None = None
    unmitigated_energy: Estimate | None = None
    fci_energy: float | None = None
    hf_energy: float | None = None
    state_energy: float | None = None
    shots: int | None = None
    calibration_shots: int | None = None
    ensemble: str | None = None
    reliable: bool | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True, repr=False)
class ScanResult:
    """Every point of a scan, in the order given, with the failed ones among them.

    Attributes:
        name: The file's name, or the molecule's.
        variable: The name of the template's placeholder, or None.
        points: One ``ScanPoint`` for each geometry.
        seed: The seed from which those of the points derive.
        interrupted: Whether Ctrl-C ended the scan. Points that had not run have an ``error``.
        notes: What was decided on the user's behalf.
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

    @property
    def warnings(self) -> tuple[str, ...]:
        """The points' failures and warnings, each once, with the points that it concerns."""
        places: dict[str, list[int]] = {}
        for point in self.points:
            for text in [f"No energy. {point.error}"] if point.error else point.warnings:
                places.setdefault(text, []).append(point.point)
        return tuple(f"{_spans(numbers)}: {text}" for text, numbers in places.items())

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain numbers, strings and lists."""
        data = asdict(self)
        return data | {
            "points": [point | {"warnings": list(point["warnings"])} for point in data["points"]],
            **{name: list(getattr(self, name)) for name in ("noise", "notes", "warnings")},
        }

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """One row a point, in UTF-8. Text that a spreadsheet would calculate gets a leading '."""
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
        writer.writeheader()
        for point in self.points:
            row: dict[str, Any] = vars(point) | {"warnings": " ".join(point.warnings)}
            for name in ("energy", "unmitigated_energy"):
                if (estimate := row[name]) is not None:
                    row |= {name: estimate.value, f"{name}_stderr": estimate.stderr}
            writer.writerow({k: _inert(v) if isinstance(v, str) else v for k, v in row.items()})
        try:
            Path(path).write_text(text.getvalue(), encoding="utf-8", newline="")
        except OSError as error:
            reason = error.strerror
            raise InputError(f"Cannot write {path}: {reason}. Choose another path.") from error

    def _report(self) -> report.Report:
        columns = ["point", "label", "FCI / Ha", "Hartree–Fock", "unmitigated"]
        columns += ["mitigated"] * (self.mitigation != "none") + ["± / mHa", "− FCI / mHa"]
        table = [columns]
        for point in self.points:
            label = point.label
            row = [str(point.point), label[: _LABEL_WIDTH - 1] + "…" * (len(label) >= _LABEL_WIDTH)]
            if point.energy is None or point.unmitigated_energy is None:
                table.append([*row, "no energy", *[""] * (len(columns) - 3)])
                continue
            energies = [point.fci_energy, point.hf_energy, point.unmitigated_energy.value]
            energies += [point.energy.value] * (self.mitigation != "none")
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
            ["seed", str(self.seed)],
        ]
        remarks = [f"Note: {text}" for text in self.notes]
        remarks += [f"Warning: {text}" for text in self.warnings]
        title = f"{self.name or 'Scan'}: {len(done)} of {len(self.points)} points"
        return report.Report(title, [table, facts], remarks)

    def __repr__(self) -> str:
        return report.as_text(self._report())

    def _repr_html_(self) -> str:
        return report.as_html(self._report())


def _spans(numbers: list[int]) -> str:
    """ "Point 2", or "Points 1–3, 7"."""
    known = set(numbers)
    firsts = [n for n in numbers if n - 1 not in known]
    lasts = [n for n in numbers if n + 1 not in known]
    spans = (str(a) if a == b else f"{a}–{b}" for a, b in zip(firsts, lasts, strict=True))
    return f"Point{'s' * (len(numbers) > 1)} {', '.join(spans)}"


def _inert(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    # Where the decimal mark is a comma, spreadsheets also start a cell after a semicolon.
    return re.sub(r"""(^|;)(?=[\s"]*[-+=@])""", r"\1'", text)
