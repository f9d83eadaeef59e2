"""Results as tables, for a terminal and for a notebook."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.experiment.states import is_reference
from fermion_shadow_chem.protocols.registry import MITIGATIONS

_SHOWN_FIDELITIES = 4
_SHOWN_DETERMINANTS = 5
_WIDTH = 100


@dataclass(frozen=True)
class Report:
    """A title, tables whose first row is the header (if it has any text), and remarks."""

    title: str
    tables: list[list[list[str]]]
    remarks: list[str]


class Printable(ABC):
    """Prints as its report, in a terminal and in a notebook."""

    @abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        return as_text(self._report())

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return as_html(self._report())


def remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> list[str]:
    return [f"Note: {text}" for text in notes] + [f"Warning: {text}" for text in warnings]


def optimization_summary(optimization: Any) -> str:
    """An ``OrbitalOptimization`` in one line."""
    outcome = "converged" if optimization.converged else "not converged"
    rounds = f"{optimization.rounds} round{'s' * (optimization.rounds != 1)}"
    return f"{outcome} after {rounds}, with {optimization.total_shots:,} shots in all"


def as_text(report: Report) -> str:
    blocks = [report.title]
    for table in report.tables:
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        align = str.rjust if any(table[0]) else str.ljust
        lines = [
            "   ".join([row[0].ljust(widths[0]), *map(align, row[1:], widths[1:])]).rstrip()
            for row in table
            if any(row)
        ]
        blocks.append("\n".join(lines))
    if report.remarks:
        blocks.append(
            "\n".join(textwrap.fill(r, _WIDTH, subsequent_indent="  ") for r in report.remarks)
        )
    # A user's label must not reach the terminal as control characters.
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in "\n\n".join(blocks))


def as_html(report: Report) -> str:
    def escaped(text: str) -> str:
        return html.escape(text).replace("$", "<span>$</span>")  # or Jupyter reads it as maths

    parts = [f"<p><b>{escaped(report.title)}</b></p>"]
    for table in report.tables:
        style = "" if any(table[0]) else ' style="text-align: left"'
        rows = [
            "".join(f"<{tag}{style}>{escaped(cell)}</{tag}>" for cell in row)
            for row, tag in zip(table, ["th"] + ["td"] * len(table), strict=False)
            if any(row)
        ]
        parts.append("<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>")
    return "".join(parts + [f"<p>{escaped(remark)}</p>" for remark in report.remarks])


def _extrapolation_table(extrapolation: Any) -> list[list[str]]:
    points = zip(
        extrapolation.scales, extrapolation.energies, extrapolation.acceptance, strict=True
    )
    return [["noise scale", "energy / Ha", "± / mHa", "shots kept"]] + [
        [str(scale), f"{energy.value:.8f}", f"{1e3 * energy.stderr:.3f}", f"{kept.value:.1%}"]
        for scale, energy, kept in points
    ]


def determinant_table(determinants: Iterable[Any]) -> list[list[str]]:
    return [["determinant", "amplitude", "±"]] + [
        [term.occupation, f"{term.amplitude.value:+z.4f}", f"{term.amplitude.stderr:.4f}"]
        for term in determinants
    ]


def energy_report(result: Any) -> Report:
    """The report of an ``EnergyResult``."""
    molecule = result.molecule
    compared = "FCI" if result.fci_energy is not None else "exact"
    reference = result.fci_energy if result.fci_energy is not None else result.state_energy

    def row(label: str, value: float, stderr: float | None = None) -> list[str]:
        bar = "" if stderr is None else f"{1e3 * stderr:.3f}"
        return [
            label,
            f"{value:.8f}",
            bar,
            "" if reference is None else f"{1e3 * (value - reference):+.3f}",
        ]

    energies = [["", "energy / Ha", "± / mHa", f"− {compared} / mHa"]]
    energies.append(
        row("unmitigated", result.unmitigated_energy.value, result.unmitigated_energy.stderr)
    )
    if MITIGATIONS[result.mitigation].corrects:
        energies.append(row("mitigated", result.energy.value, result.energy.stderr))
    if (fitted := result.wavefunction) is not None:
        energies.append(row("upper bound", fitted.energy))
    if not is_reference(result.state) and result.state_energy is not None:
        energies.append(row("exact, this state", result.state_energy))
    determinant = "one determinant" if result.optimization else "Hartree–Fock"
    energies.append(row(determinant, result.hf_energy))
    if result.fci_energy is not None:
        energies.append([*row("FCI", result.fci_energy)[:-1], ""])

    repeated = f" in {result.settings:,} circuits" if result.settings != result.shots else ""
    facts = [
        ["", ""],
        ["state", result.state],
        [
            "noise",
            ", ".join(result.noise)
            or ("the sampler's own" if result.backend == "sampler" else "none"),
        ],
        ["ensemble", f"{result.ensemble} ({result.ensemble_reason})"],
        ["estimator", result.estimator],
        ["mitigation", result.mitigation],
        ["shots", f"{result.shots:,}{repeated}, and {result.calibration_shots:,} for calibration"],
        ["backend", result.backend],
        ["seed", str(result.seed)],
    ]
    if (circuit := result.circuit) is not None:
        gates = (
            f"{circuit.state_cz} for the state, and up to {circuit.measurement_cz} to measure it"
        )
        facts.insert(2, ["CZs", gates])
    tables = [energies, facts]
    if result.extrapolation is not None:
        tables.insert(1, _extrapolation_table(result.extrapolation))
        allowance = 1e3 * result.extrapolation.bias_allowance
        facts[-4][1] += f", with {allowance:.3f} mHa of the error bar allowing for its bias"
    if fitted is not None:
        tables.insert(1, determinant_table(fitted.determinants[:_SHOWN_DETERMINANTS]))
        allowance = 1e3 * fitted.bias_allowance
        facts[-4][1] += f", with {allowance:.3f} mHa of the error bar allowing for its bias"
        summary = (
            f"{len(fitted.determinants):,} determinants explain {fitted.weight.value:.0%} of the "
            f"{fitted.acceptance:.0%} of shots that were kept"
        )
        facts.insert(-2, ["fit", summary])
    if result.optimization is not None:
        facts.insert(-2, ["orbitals", optimization_summary(result.optimization)])
    if shown := result.fidelities[1 : 1 + _SHOWN_FIDELITIES]:
        header = ["k", *(str(k + 1) for k in range(len(shown)))]
        values = ["B_k", *(f"{fidelity.value:.5f}" for fidelity in shown)]
        tables.insert(1, [header, values, ["±", *(f"{fidelity.stderr:.5f}" for fidelity in shown)]])
    title = (
        f"{molecule.name}: {molecule.n_alpha} α and {molecule.n_beta} β electrons on "
        f"{result.n_qubits} qubits"
    )
    return Report(title, tables, remarks(result.notes, result.warnings))
