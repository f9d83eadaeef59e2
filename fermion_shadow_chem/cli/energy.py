"""``shadowchem energy``."""

from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.extras import extra_options, take_extras
from fermion_shadow_chem.cli.output import cluster, computing, show


@click.command()
@click.argument("molecule")
@shared.molecule_options
@shared.simulation_options
@shared.design_options
@shared.estimator_option
@shared.shot_options
@shared.target_option
@click.option(
    "--out", metavar="RUN.h5", help="Save the run as it goes. The same command resumes it."
)
@click.option("--overwrite", is_flag=True, help="Replace another run, or a finished one, in --out.")
@extra_options
@shared.output_options
def energy(
    molecule: str, scheduler: str | None, as_json: bool, quiet: bool, **options: Any
) -> None:
    """Measure a molecule's energy and RDMs, mitigate the noise, and compare with FCI.

    MOLECULE is a name (h2, lih, h4, beh2, h2o, nh3, n2), a file (XYZ, Z-matrix, FCIDUMP,
    MolecularData) or a geometry such as "Li 0 0 0; H 0 0 1.595".
    """
    extras = take_extras(options)
    with computing() as messages, cluster(scheduler) as client:
        if options["out"] is not None:
            from fermion_shadow_chem.runs.saving import check_output

            check_output(options["out"])
        loaded = shared.take_molecule(molecule, options)
        result = fsc.estimate_energy(
            loaded, client=client, progress=not quiet, **shared.given(options)
        )
        data, text = extras.work_out(result)
    show(result, messages, as_json, data, text)
