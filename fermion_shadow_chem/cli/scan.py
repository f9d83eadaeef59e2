"""``shadowchem scan``."""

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
@shared.output_options
def scan(
    source: str,
    values: str | None,
    csv: Path | None,
    plot: Path | None,
    constants: bool,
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

    def checkpoint(so_far: Any) -> None:
        # A pipe cannot be written anew. A full disk is reported at the end, after the table.
        rewritable = csv and (csv.is_file() or not csv.exists())
        if rewritable and any(point.error is None for point in so_far.points):
            with suppress(InputError):
                so_far.write_csv(csv)

    with computing() as messages, cluster(scheduler) as client:
        result = fsc.scan(
            source,
            values,
            client=client,
            progress=not quiet,
            callback=checkpoint,
            **shared.given(options),
        )
        curves: list[Any] = ["energy", *(name for name in ("mcpdft", "nevpt2") if options[name])]
        fits, text = run_jobs(
            ("--constants", name, partial(tabulated, partial(result.spectroscopic_constants, name)))
            for name in curves * (constants and not result.interrupted)
        )
    show(result, messages, as_json, {"constants": fits} if constants else None, text)
    if csv:
        result.write_csv(csv)
    if plot:
        with computing():
            _save_plot(result, plot)
    if result.interrupted:
        raise click.Abort


# A scan runs every frame, and its sources are geometries.
scan.params = [item for item in scan.params if item.name not in ("frame", "electrons")]


def _save_plot(result: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 6), layout="constrained")
    fsc.plotting.plot_scan(result, figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    figure.savefig(path, dpi=150)
