"""``shadowchem plan``."""

from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.output import cluster, computing, show


@click.command()
@click.argument("molecule")
@click.option("--target", type=float, help="The error bar to reach, in hartree.  [default: 1.6e-3]")
@click.option("--pilot-shots", type=shared.COUNT, help="Shots of the pilot run.  [default: 2e5]")
@click.option("--failure-probability", type=float, help="For the rigorous bound.  [default: 0.05]")
@shared.molecule_options
@shared.simulation_options
@shared.design_options
@shared.estimator_option
@shared.output_options
def plan(molecule: str, scheduler: str | None, as_json: bool, quiet: bool, **options: Any) -> None:
    """Say how many shots an error bar takes: in practice, and by the paper's rigorous bound."""
    with computing() as messages, cluster(scheduler) as client:
        loaded = shared.take_molecule(molecule, options)
        result = fsc.plan(loaded, client=client, progress=not quiet, **shared.given(options))
    show(result, messages, as_json)
