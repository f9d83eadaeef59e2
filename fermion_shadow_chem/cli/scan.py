"""``shadowchem scan``."""

import os
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.extras import (
    correlation_options,
    orbital_options,
    run_jobs,
    tabulated,
)
from fermion_shadow_chem.cli.output import cluster, computing, show
from fermion_shadow_chem.cli.paths import OUTPUT, check_outputs
from fermion_shadow_chem.errors import InputError

_PLOT_FORMATS = (".png", ".pdf", ".svg")


@click.command()
@click.argument("source")
@click.option(
    "--values",
    metavar="START:STOP:STEP",
    help="What the placeholder takes: a range with its end, a list such as 0.5,0.74,1, or both.",
)
@click.option("--out", metavar="FOLDER", help="Save each point's run. The same command resumes.")
@click.option(
    "--overwrite", is_flag=True, help="Replace another scan, or a finished one, in --out."
)
@click.option("--csv", type=OUTPUT, metavar="FILE", help="Save the table, after every point.")
@click.option("--plot", type=OUTPUT, metavar="FILE", help="Save the plot as .png, .pdf or .svg.")
@shared.molecule_options
@shared.simulation_options
@shared.design_options
@shared.estimator_option
@shared.shot_options
@shared.target_option
@orbital_options
@correlation_options
@click.option("--constants", is_flag=True, help="Fit a diatomic's spectroscopic constants.")
@click.option(
    "--relative-to",
    metavar="POINT",
    help="Also give energies relative to this point, or to 'lowest'.",
)
@click.option(
    "--energy-unit",
    metavar="UNIT",
    help="For --relative-to: kJ/mol, eV, cm-1, mHa or Ha.  [default: kcal/mol]",
)
@shared.output_options
def scan(
    source: str,
    values: str | None,
    csv: Path | None,
    plot: Path | None,
    constants: bool,
    relative_to: Any,
    energy_unit: str | None,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Measure a potential-energy curve. Shots and targets count for each point.

    SOURCE is a file of several geometries, or a template with one placeholder, such as
    "H 0 0 0; H 0 0 {r}" or "O; H 1 0.96; H 1 0.96 2 {angle}", as text or in a file.
    """
    check_outputs("csv", "plot")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(
            f"--plot takes a name that ends in {', '.join(_PLOT_FORMATS)}; got {plot}."
        )

    if energy_unit is not None and relative_to is None:
        raise InputError("--energy-unit applies to --relative-to. Give that too.")
    unit = "kcal/mol" if energy_unit is None else energy_unit

    def checkpoint(so_far: Any) -> None:
        # A pipe cannot be written anew. A full disk is reported at the end, after the table.
        rewritable = csv and (csv.is_file() or not csv.exists())
        if rewritable and any(point.error is None for point in so_far.points):
            with suppress(InputError):
                so_far.write_csv(csv)

    with computing() as messages, cluster(scheduler) as client:
        if relative_to is not None:
            _check_relative(source, values, relative_to, unit)
        result = fsc.scan(
            source,
            values,
            client=client,
            progress=not quiet,
            callback=checkpoint,
            **shared.given(options),
        )
        further = ("mcpdft", "nevpt2", "tccsd", "afqmc")
        curves: list[Any] = ["energy", *(name for name in further if options[name])]
        fits, text = run_jobs(
            ("--constants", name, partial(tabulated, partial(result.spectroscopic_constants, name)))
            for name in curves * (constants and not result.interrupted)
        )
        job = partial(tabulated, partial(result.relative, relative_to, unit))
        data, tables = run_jobs([("--relative-to", "relative", job)] * (relative_to is not None))
        relative = result.relative(relative_to, unit) if tables else None
    show(
        result, messages, as_json, data | ({"constants": fits} if constants else {}), tables + text
    )
    if csv:
        result.write_csv(csv, relative)
    if plot:
        with computing():
            _save_plot(result, plot, relative)
    if result.interrupted:
        raise click.Abort


# A scan runs every frame, and its sources are geometries.
scan.params = [item for item in scan.params if item.name not in ("frame", "electrons")]


def _check_relative(source: str, values: str | None, point: str, unit: str) -> None:
    from fermion_shadow_chem.api.scan_inputs import scan_inputs
    from fermion_shadow_chem.results.scan_points import reference_point
    from fermion_shadow_chem.support.estimate import energy_unit

    energy_unit(unit)
    # A pipe can be read only once.
    is_pipe = os.path.exists(source) and not os.path.isfile(source)
    reference_point(point, sys.maxsize if is_pipe else len(scan_inputs(source, values)[2]))


def _save_plot(result: Any, path: Path, relative: Any) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 6), layout="constrained")
    fsc.plotting.plot_scan(
        result, figure.subplots(2, sharex=True, height_ratios=(2, 1)), relative=relative
    )
    figure.savefig(path, dpi=150)
