"""The ``shadowchem`` command. Heavy libraries are imported only once a command runs."""

from fermion_shadow_chem.cli.program import main

__all__ = ["main"]
