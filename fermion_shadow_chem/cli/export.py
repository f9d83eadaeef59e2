"""``shadowchem export``."""

import inspect
import json
import shlex
from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.output import computing


@click.command()
@click.argument("molecule")
@click.option("--out", metavar="FOLDER", required=True, help="Where to write the circuits.")
@click.option(
    "--format",
    type=click.Choice(["qasm", "qasm3", "braket", "cirq-json"]),
    help="OpenQASM 2 or 3, a Braket device's own gates, or Cirq JSON.  [default: qasm]",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier export in --out.")
@shared.molecule_options
@shared.design_options
@shared.shot_options
@shared.cost_options
@shared.output_options
def export(molecule: str, as_json: bool, quiet: bool, **options: Any) -> None:
    """Write the circuits of a run to files, with a manifest, to run them elsewhere.

    Estimation and calibration circuits are interleaved against drift, so run them in the order of
    their names. The limit is 100,000 circuits in all. 'ingest' reads the counts back.
    """
    default = inspect.signature(fsc.export_circuits).parameters["state"].default
    options["state"] = options["state"] or default
    with computing() as messages:
        loaded = shared.take_molecule(molecule, options)
        path = fsc.export_circuits(loaded, progress=not quiet, **shared.given(options))
    summary = json.loads(path.read_text(encoding="ascii"))
    for key in ("format", "format_version", "circuits"):
        del summary[key]
    summary |= {"manifest": str(path), "warnings": messages}
    click.echo(json.dumps(summary, indent=2) if as_json else _text(summary, options["out"]))
    for message in messages:
        click.echo(f"Warning: {message}", err=True)


for _parameter in export.params:
    if isinstance(_parameter, click.Option) and _parameter.name == "state":
        _parameter.help = "uccsd, compact, hf, or a Cirq JSON or OpenQASM file.  [default: uccsd]"


def _text(summary: dict[str, Any], folder: str) -> str:
    from fermion_shadow_chem.results.report import Report, as_text

    counts = (summary["estimation_circuits"], summary["calibration_circuits"])
    gates = (summary["mean_two_qubit_gates"], summary["max_two_qubit_gates"])
    repetitions = f"{summary['repetitions']:,} of each"
    if summary["calibration_repetitions"] != summary["repetitions"]:
        repetitions += f", and {summary['calibration_repetitions']:,} for calibration"
    facts = [
        ["", ""],
        ["state", summary["state"]],
        ["ensemble", f"{summary['ensemble']} ({summary['ensemble_reason']})"],
        ["mitigation", summary["mitigation"]],
        ["qubits", ", ".join(summary["qubits"])],
        ["circuits", f"{counts[0]:,}, and {counts[1]:,} for calibration"],
        ["repetitions", repetitions],
        ["shots", f"{summary['total_shots']:,} in all"],
        ["two-qubit gates", f"{gates[0]:g} a circuit on average, at most {gates[1]:,}"],
        ["depth", f"at most {summary['max_depth']:,} layers of two-qubit gates"],
        ["seed", str(summary["seed"])],
        ["manifest", summary["manifest"]],
    ]
    title = f"{summary['molecule']}: {sum(counts):,} circuits on {len(summary['qubits'])} qubits"
    cost = f"Cost: {fsc.Cost(**summary['cost'])}."
    report = Report(title, [facts], [cost, *(f"Note: {note}" for note in summary["notes"])])
    return (
        f"{as_text(report)}\n\nRun them in the order of their names. Then:\n  shadowchem ingest "
        f"{shlex.quote(folder)} COUNTS --bit-order q0-first|q0-last --out RUN.h5"
    )
