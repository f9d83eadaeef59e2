"""The command group, and the one place where errors become messages."""

import sys
from collections.abc import Sequence

import click

from fermion_shadow_chem import __version__
from fermion_shadow_chem.cli.analyze import analyze
from fermion_shadow_chem.cli.energy import energy
from fermion_shadow_chem.cli.export import export
from fermion_shadow_chem.cli.ingest import ingest
from fermion_shadow_chem.cli.jobs import retrieve, status, submit
from fermion_shadow_chem.cli.plan import plan
from fermion_shadow_chem.cli.recover import recover
from fermion_shadow_chem.cli.scan import scan
from fermion_shadow_chem.errors import ShadowChemError


@click.group(
    commands=[energy, plan, scan, submit, status, retrieve, analyze, export, ingest, recover],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def shadowchem() -> None:
    """Molecular energies and reduced density matrices from noisy quantum computers."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and one message; Ctrl-C with 130."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # Tables hold α and ±; not every locale does.
    try:
        sys.exit(shadowchem.main(arguments, "shadowchem", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        click.echo(f"Error: {error.format_message()}", err=True)
    except (ShadowChemError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
    except MemoryError:
        click.echo("Error: Out of memory. Use fewer orbitals, with --active.", err=True)
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        sys.exit(130)
    sys.exit(2)
