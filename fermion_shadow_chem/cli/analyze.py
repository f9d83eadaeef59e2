"""``shadowchem analyze``."""

from typing import Any

import click

import fermion_shadow_chem as fsc
from fermion_shadow_chem.choices import EstimatorName, MitigationName
from fermion_shadow_chem.cli import options as shared
from fermion_shadow_chem.cli.extras import extra_options, take_extras
from fermion_shadow_chem.cli.output import computing, show


@click.command()
@click.argument("runs", metavar="RUN.h5...", nargs=-1, required=True)
@shared.choice("--estimator", EstimatorName, "[default: the run's]")
@shared.choice(
    "--mitigation",
    MitigationName,
    "The run's own, none, or symmetry where the shots allow it.  [default: the run's]",
)
@click.option(
    "--provenance",
    is_flag=True,
    help="Also give each run's record: circuit, date, versions, back end, calibration, job ids.",
)
@extra_options
@shared.output_options
def analyze(
    runs: tuple[str, ...], provenance: bool, as_json: bool, quiet: bool, **options: Any
) -> None:
    """Give the result of a stored run again, or merge several runs of one experiment.

    Each RUN.h5 comes from 'energy --out' or from 'ingest'. An unfinished run gives what it has.
    """
    extras = take_extras(options)
    with computing() as messages:
        keywords = extras.requests.run_options(shared.given(options))
        result = fsc.analyze(runs, progress=not quiet, **keywords)
        data, text = extras.work_out(result)
        if provenance:
            records = [fsc.provenance(run) for run in runs]
            data["provenance"] = [record.to_dict() for record in records]
            text += map(str, records)
    show(result, messages, as_json, data, text)
