"""``shadowchem ingest``."""

from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.output import computing, show


@click.command()
@click.argument("manifest", metavar="FOLDER")
@click.argument("counts", nargs=-1, required=True)
@click.option(
    "--bit-order",
    type=click.Choice(["q0-first", "q0-last"]),
    help="Where the first qubit stands in an outcome: first (Cirq, Braket) or last (Qiskit). "
    "Needed unless the files are a provider's own results.",
)
@click.option("--out", metavar="RUN.h5", required=True, help="The run file to write.")
@click.option("--overwrite", is_flag=True, help="Replace another run in --out.")
@shared.output_options
def ingest(
    manifest: str, counts: tuple[str, ...], as_json: bool, quiet: bool, **options: Any
) -> None:
    """Read the counts of exported circuits into a run file, and give its result.

    FOLDER is what 'export' wrote. COUNTS are JSON files such as {"c00000": {"0110": 17}}, CSV
    files with the columns circuit, bits and count, results as Qiskit, Cirq, Braket or pytket save
    them, or folders of such files. Several files add up. The bit order is checked against the
    calibration circuits.
    """
    with computing() as messages:
        result = fsc.ingest_counts(manifest, counts, progress=not quiet, **options)
    show(result, messages, as_json)
