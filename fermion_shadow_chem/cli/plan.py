"""``shadowchem plan``."""

from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.output import cluster, computing, show


@click.command()
@click.argument("molecule")
@click.option(
    "--target",
    type=float,
    multiple=True,
    help="The error bar to reach, in hartree. Repeatable.  [default: 1.6e-3]",
)
@click.option("--optimize-orbitals", is_flag=True, help="Include the cost of the orbital rounds.")
@click.option("--scan", is_flag=True, help="Plan a scan over the geometries in MOLECULE.")
@click.option("--values", metavar="START:STOP:STEP", help="Plan a scan with these values.")
@click.option("--pilot-shots", type=shared.COUNT, help="Shots of the pilot run.  [default: 2e5]")
@click.option("--failure-probability", type=float, help="For the rigorous bound.  [default: 0.05]")
@shared.molecule_options
@shared.simulation_options
@shared.design_options
@shared.estimator_option
@shared.output_options
def plan(molecule: str, scheduler: str | None, as_json: bool, quiet: bool, **options: Any) -> None:
    """Say how many shots an error bar takes, and what they cost. No job is sent to a service.

    With --max-device-seconds, it also says what error bar that time buys.
    """
    values, is_scan = options.pop("values"), options.pop("scan")
    own = {name: options.pop(name) for name in ("target", "max_device_seconds")}
    with computing() as messages, cluster(scheduler) as client:
        source = molecule
        if is_scan or values is not None:
            own["scan"] = {"values": values, **shared.take_molecule_options(options)}
        else:
            source = shared.take_molecule(molecule, options)
        result = fsc.plan(source, client=client, progress=not quiet, **shared.given(options | own))
    show(result, messages, as_json)
