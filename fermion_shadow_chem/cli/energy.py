"""``shadowchem energy``."""

from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.extras import extra_options, orbital_options, take_extras
from fermion_shadow_chem.cli.output import cluster, computing, show
from fermion_shadow_chem.errors import InputError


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
@click.option(
    "--rdm-order",
    type=int,
    help="4 measures the 3- and 4-RDMs too, as --nevpt2 does.  [default: 2]",
)
@orbital_options
@extra_options
@shared.output_options
def energy(
    molecule: str, scheduler: str | None, as_json: bool, quiet: bool, **options: Any
) -> None:
    """Measure a molecule's energy and RDMs, mitigate the noise, and compare with FCI.

    MOLECULE is a name (h2, lih, h4, beh2, h2o, nh3, n2), a file (XYZ, Z-matrix, FCIDUMP,
    MolecularData) or a geometry such as "Li 0 0 0; H 0 0 1.595".
    """
    extras, optimize = take_extras(options), options.pop("optimize_orbitals")
    if not optimize and any(options[name] is not None for name in ("round_shots", "max_rounds")):
        raise InputError(
            "--round-shots and --max-rounds apply to --optimize-orbitals. Give that too."
        )
    with computing() as messages, cluster(scheduler) as client:
        if options["out"] is not None:
            from fermion_shadow_chem.runs.saving import check_output

            check_output(options["out"])
        keywords = extras.run_options(shared.given(options))
        loaded = shared.take_molecule(molecule, keywords)
        extras.check(loaded, keywords)
        run = fsc.optimize_orbitals if optimize else fsc.estimate_energy
        result = run(loaded, client=client, progress=not quiet, **keywords)
        data, text = extras.work_out(result)
    rounds = [str(result.optimization)] if result.optimization else []
    show(result, messages, as_json, data, rounds + text)
