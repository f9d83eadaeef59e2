"""``shadowchem recover``."""

import click

import fermion_shadow_chem as fsc


@click.command()
@click.argument("run", metavar="DAMAGED.h5")
@click.option("--out", metavar="RUN.h5", required=True, help="The run file to write.")
def recover(run: str, out: str) -> None:
    """Copy the whole chunks of a truncated or damaged run file into a readable one.

    'analyze' reads the copy, and the command that began the run measures the rest.
    """
    click.echo(f"Saved {fsc.recover_run(run, out):,} shots in {out}.")
