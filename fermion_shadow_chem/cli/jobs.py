"""``shadowchem submit``, ``status`` and ``retrieve``."""

import json
from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.output import computing, show
from fermion_shadow_chem.cli.samplers import sampler_option


@click.command()
@click.argument("molecule")
@click.option("--out", metavar="RUN.h5", required=True, help="Keeps the settings and the job ids.")
@click.option("--overwrite", is_flag=True, help="Replace another run, or a finished one, in --out.")
@click.option("--rdm-order", type=int, help="4 measures the 3- and 4-RDMs too.  [default: 2]")
@shared.molecule_options
@shared.job_options
@shared.design_options
@shared.estimator_option
@shared.shot_options
@shared.output_options
def submit(molecule: str, as_json: bool, quiet: bool, **options: Any) -> None:
    """Send a run's jobs to a sampler, and return once they are queued.

    'retrieve' fetches the results. The same command sends only what is missing.
    """
    with computing() as messages:
        loaded = shared.take_molecule(molecule, options)
        found = fsc.submit(loaded, progress=not quiet, **shared.given(options))
    _show_status(found, messages, as_json)


@click.command()
@click.argument("run", metavar="RUN.h5")
@sampler_option
@shared.output_options
def status(run: str, sampler: Any, as_json: bool, quiet: bool) -> None:
    """Say how far a run's jobs have come. Without --sampler, only the file is read."""
    with computing() as messages:
        found = fsc.status(run, sampler=sampler)
    _show_status(found, messages, as_json)


@click.command()
@click.argument("run", metavar="RUN.h5")
@sampler_option
@click.option("--wait", is_flag=True, help="Wait for the jobs that are not done.")
@shared.output_options
def retrieve(run: str, sampler: Any, wait: bool, as_json: bool, quiet: bool) -> None:
    """Fetch the results of a run's jobs, and give the energy of those that are done."""
    with computing() as messages:
        result = fsc.retrieve(run, sampler=sampler, wait=wait, progress=not quiet)
    show(result, messages, as_json)


def _show_status(found: Any, messages: list[str], as_json: bool) -> None:
    click.echo(json.dumps(found.to_dict() | {"warnings": messages}, indent=2) if as_json else found)
    for message in messages:
        click.echo(f"Warning: {message}", err=True)
